"""A law asks the right policy about each batch of a log's banners, and checks the answers."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.impressions import Lineup, refuse
from sklearn_cfd.policies._base import BATCH_CELLS, Banners, Policy, Recorded, checked_draws
from sklearn_cfd.policies._rules import rules_of, split_recorded
from sklearn_cfd.policies._tags import author, tags_of

_OWN, _SKIPPED, _SHUFFLED = range(3)
_FEW_DRAWS = 20


@dataclass(frozen=True)
class Batch:
    """Banners of one size and one kind."""

    banners: Ints
    entries: Ints  # (banners, products)
    n_shown: int


class Law:
    """What a fresh draw would do. Each method answers for a batch's products, in display order."""

    def __init__(
        self,
        policy: Policy,
        lineup: Lineup,
        recorded: Recorded,
        shuffled: Bools,
        skipped: Bools | None,
        with_candidates: bool,
        n_jobs: int | None,
        tol: float,
    ) -> None:
        self.lineup = lineup
        self.with_candidates = with_candidates
        # Per banner, how many products a fresh draw chooses among.
        self.n_products = np.diff(lineup.starts) if with_candidates else lineup.n_shown
        self.rules = rules_of(policy)
        self.rule_of = np.zeros(len(shuffled), dtype=np.int8)  # per banner
        self._recorded = [recorded]
        self._renumbering = None
        if tags_of(policy).switch is not None:
            self.rule_of = recorded.per_banner["rule"]
            self._recorded = split_recorded(recorded, len(self.rules))
            self._renumbering = recorded.per_banner["number"], recorded.per_banner["shift"]
        self._kind = shuffled * np.int8(_SHUFFLED) + (False if skipped is None else skipped)
        self._batched_by: list[np.ndarray] = [lineup.n_shown] if with_candidates else []
        self._batched_by += [each for each in (self.rule_of, self._kind) if each.any()]
        self._settings = n_jobs, tol
        self._agrees: dict[Any, bool] = {}
        self._max_draws: int | None = None

    def roughly(self) -> "Law":
        """With few draws from a sampler. Their noise averages out over many banners."""
        rough = copy(self)
        rough._max_draws = _FEW_DRAWS
        return rough

    def column(self, batch: Batch, rank: int) -> Floats:
        """q(., rank), of shape (banners, products)."""
        answer = self._policy(batch).rank_probabilities(self._banners(batch), rank)
        q = self._shaped(batch, "rank_probabilities", answer, batch.entries.shape)
        bad = ~(np.abs(np.einsum("ij->i", q) - 1) < 1e-4)
        if not q.min() >= 0:
            bad |= (q < 0).any(axis=1)
        refuse(
            self.lineup.ids,
            batch.banners[bad],
            f"{self._name(batch, 'rank_probabilities')} returned values that are negative or do "
            "not sum to 1",
            "Return each product's probability at the rank, given the products in the batch.",
        )
        return q

    def draws(self, batch: Batch, size: int, rng: np.random.Generator) -> Ints:
        """The product at each rank, of shape (banners, size, n_shown)."""
        return checked_draws(self._policy(batch), self._banners(batch), size, rng)

    def preference(self, batch: Batch) -> Floats:
        """How much the policy favours each product, whatever order was displayed."""
        if self._kind[batch.banners[0]] != _OWN:
            return np.zeros(batch.entries.shape)
        answer = self._policy(batch).product_preferences(self._banners(batch))
        return self._shaped(batch, "product_preferences", answer, batch.entries.shape)

    def row(self, batch: Batch, product: int) -> Floats:
        """q(product, .), of shape (banners, n_shown)."""
        if tags_of(policy := self._policy(batch)).is_conditional:
            raise ValueError(
                f"{type(policy).__name__} does not say where else a product could have been shown, "
                "so it cannot use a position curve. Leave position_curve out."
            )
        row = self._optional("product_probabilities", batch, (batch.n_shown,), product)
        if row is None:
            return np.stack([self.column(batch, r)[:, product] for r in range(batch.n_shown)], 1)
        return row

    def wide_row(self, batch: Batch, product: int) -> Floats | None:
        """The same without conditioning on the shown set, if the policy can tell."""
        return self._optional("unconditional_probabilities", batch, (batch.n_shown,), product)

    def prefix(self, batch: Batch, rank: int) -> Floats | None:
        """The chance of the displayed order down to ``rank``, if the policy can tell."""
        return self._optional("prefix_probabilities", batch, (), rank)

    def histories(self, batch: Batch) -> Ints | None:
        """A number for each shown product in its context, if the policy tells them."""
        if (answer := self._policy(batch).product_histories(self._banners(batch))) is None:
            return None
        ids = self._shaped(batch, "product_histories", answer, (len(batch.banners), batch.n_shown))
        if not ((ids >= 0) & (ids < 2**31) & (ids == np.floor(ids))).all():
            raise ValueError(
                f"{self._name(batch, 'product_histories')} must return whole numbers from 0 to "
                "2**31."
            )
        return ids.astype(np.int64)

    def had_more(self, batch: Batch) -> Bools:
        """Whether the policy's columns show that products were left off."""
        rule = self.rules[self.rule_of[batch.banners[0]]]
        if (more := rule.had_more_candidates(self._banners(batch))) is not None:
            return self._shaped(batch, "had_more_candidates", more, batch.banners.shape) > 0
        # Was the last product left out at other times? A user's policy may know only the clicks.
        with suppress(Exception):
            if (row := self.wide_row(batch, batch.n_shown - 1)) is not None:
                return row.sum(axis=1) < 0.9
        return np.zeros(len(batch.banners), dtype=bool)

    def rules_out(self, batch: Batch) -> Bools | bool:
        possible = self._optional("could_have_shown", batch, ())
        return possible is not None and possible == 0

    def skips(self, batch: Batch) -> bool:
        """Whether these banners give no pairs."""
        return bool(self._kind[batch.banners[0]] == _SKIPPED)

    def batches(
        self, banners: Ints, also_by: Ints | None = None, cost: int = 1
    ) -> Iterator[tuple[Ints, Batch]]:
        """Split ``banners`` into batches, and give each with its places there."""
        if not len(banners):
            return
        key = self.n_products[banners]
        for part in (*(each[banners] for each in self._batched_by), also_by):
            if part is not None and (span := int(part.max()) + 1) > 1:
                key = key * span + part
        # NumPy sorts narrow integers by radix, and one long banner must not widen them.
        key = pd.factorize(key, sort=True)[0] if key.max() >= 2**16 else key
        order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
            n = int(self.n_products[banners[places[0]]])
            n_shown = int(self.lineup.n_shown[banners[places[0]]])
            step = max(1, BATCH_CELLS // (8 * n * cost))
            for first in range(0, len(places), step):
                part = places[first : first + step]
                entries = self.lineup.starts[banners[part], None] + np.arange(n)
                yield part, Batch(banners[part], entries, n_shown)

    def holds(self, rule: int, name: str, tol: float = 1e-12) -> bool:
        """Whether a member of a rule was written for the probabilities that it gives here.

        An override of ``rank_probabilities`` may change nothing, or only a few banners. So it is
        compared with that of the class that wrote the member, on every banner.
        """
        policy = self.rules[rule]
        if (original := overridden(policy, name)) is None:
            return True
        if (rule, original, tol) not in self._agrees:
            own = np.flatnonzero((self._kind == _OWN) & (self.rule_of == rule))
            batches = (self._banners(batch) for _, batch in self.batches(own))
            self._agrees[rule, original, tol] = all(
                np.allclose(policy.rank_probabilities(b, r), original(policy, b, r), 0, tol)
                for b in batches
                for r in range(b.n_shown)
            )
        return self._agrees[rule, original, tol]

    def _policy(self, batch: Batch) -> Policy:
        rule = self.rules[self.rule_of[batch.banners[0]]]
        return (rule, _Skipped(), _Shuffled(rule))[self._kind[batch.banners[0]]]

    def _banners(self, batch: Batch) -> Banners:
        numbers = batch.banners
        entries = batch.entries
        if self._renumbering is not None:
            numbers, shift = (each[numbers] for each in self._renumbering)
            entries = entries - shift[:, None]
        recorded = self._recorded[self.rule_of[batch.banners[0]]]
        banners = Banners(recorded, numbers, entries, batch.n_shown, *self._settings)
        banners._max_draws = self._max_draws
        return banners

    def _name(self, batch: Batch, method: str) -> str:
        return f"{type(self.rules[self.rule_of[batch.banners[0]]]).__name__}.{method}"

    def _shaped(self, batch: Batch, method: str, answer: Any, shape: tuple[int, ...]) -> Floats:
        values = np.asarray(answer, dtype=np.float64)
        if values.shape != shape:
            raise ValueError(
                f"{self._name(batch, method)} must return shape {shape}, got {values.shape}."
            )
        return values

    def _optional(
        self, method: str, batch: Batch, shape: tuple[int, ...], *arguments: int
    ) -> Floats | None:
        """The probabilities from a method that may have none, with ``shape`` for each banner."""
        policy = self._policy(batch)
        first = batch.banners[0]
        if self._kind[first] == _OWN and not self.holds(int(self.rule_of[first]), method):
            return None
        if (answer := getattr(policy, method)(self._banners(batch), *arguments)) is None:
            return None
        values = self._shaped(batch, method, answer, (len(batch.banners), *shape))
        if not (values.min() > -1e-4 and values.max() < 1 + 1e-4):
            raise ValueError(f"{self._name(batch, method)} must return values from 0 to 1.")
        return np.require(values, requirements="W")


def overridden(policy: Policy, name: str) -> Callable[..., Floats] | None:
    """The ``rank_probabilities`` that a member was written for, if a subclass has replaced it."""
    original = getattr(author(policy, name), "rank_probabilities", Policy.rank_probabilities)
    unchanged = type(policy).rank_probabilities, Policy.rank_probabilities
    return None if original in unchanged else original


class _Shuffled(Policy):
    """A uniform shuffle of the shown products. Among candidates, ``inner`` picks those afresh."""

    def __init__(self, inner: Policy) -> None:
        self.inner = inner

    def _picks(self, banners: Banners) -> bool:
        return banners.n_shown < banners.shape[1] and not tags_of(self.inner).is_conditional

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        n = banners.n_shown
        if self._picks(banners):
            return np.mean([self.inner.rank_probabilities(banners, r) for r in range(n)], axis=0)
        return np.tile((np.arange(banners.shape[1]) < n) / n, (len(banners), 1))

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        picker = self.inner if self._picks(banners) else _Skipped()
        return rng.permuted(checked_draws(picker, banners, size, rng), axis=2)

    def product_probabilities(self, banners: Banners, product: int) -> Floats:
        return np.repeat(self.rank_probabilities(banners, 0)[:, [product]], banners.n_shown, axis=1)

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats | None:
        chance = np.prod(1 / (banners.n_shown - np.arange(rank + 1)))
        return None if self._picks(banners) else np.full(len(banners), chance)


class _Skipped(Policy):
    """For banners that the policy could not have shown: nothing is known to move."""

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        return np.tile(np.eye(1, banners.shape[1], rank), (len(banners), 1))

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        return np.tile(np.arange(banners.n_shown), (len(banners), size, 1))

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        return np.ones(len(banners))
