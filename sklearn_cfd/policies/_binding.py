"""Bind a policy to a table, and serve it as a law."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_cfd._tables import Table
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.impressions import Impressions, Lineup, refuse
from sklearn_cfd.policies._base import Banners, Policy, Recorded, Scene, Served, checked_draws
from sklearn_cfd.policies._law import Batch, Law, Shuffled, Skipped, Split
from sklearn_cfd.policies._source import Source, Survey


@dataclass(frozen=True)
class Drawing:
    """How a log's banners were drawn."""

    policy: Policy
    lineup: Lineup
    recorded: Recorded
    shuffled: Bools  # per banner
    skipped: Bools | None  # per banner: the policy could not have shown it
    with_candidates: bool
    n_jobs: int | None
    tol: float

    @property
    def is_custom(self) -> bool:
        """Whether a user's code gives the probabilities."""
        module = type(self.policy).rank_probabilities.__module__
        return self.is_sampled or not module.startswith("sklearn_cfd.")

    @property
    def is_sampled(self) -> bool:
        return type(self.policy).rank_probabilities is Policy.rank_probabilities

    @property
    def is_fixed(self) -> bool:
        return _hooks(self.policy)._is_fixed and not self.is_custom

    @property
    def is_conditional(self) -> bool:
        return _hooks(self.policy)._is_conditional

    @property
    def cost(self) -> float:
        """The time of a column of q, against that of Plackett-Luce."""
        return _hooks(self.policy)._cost

    @property
    def random(self) -> Bools:
        """The banners whose order could have been another."""
        random = (self.law.n_products > 1) & (self.shuffled | (not self.is_fixed))
        return random if self.skipped is None else random & ~self.skipped

    @property
    def strata(self) -> Ints:
        """Per banner: 0 if the policy ordered it, 1 if it was shuffled, 2 if it is skipped."""
        return self.shuffled + 2 * (0 if self.skipped is None else self.skipped)

    @cached_property
    def law(self) -> Law:
        shape = self.lineup, self.with_candidates
        law: Law = _PolicyLaw(self)
        if self.shuffled.any():
            law = Split(law, Shuffled(*shape, None if self.is_conditional else law), self.shuffled)
        return law if self.skipped is None else Split(law, Skipped(*shape), self.skipped)


def _hooks(policy: Policy) -> Policy:
    """A user's own class may have given our private names another meaning."""
    ours = [kind for kind in type(policy).__mro__ if kind.__module__.startswith("sklearn_cfd.")]
    return policy if len(ours) > 1 else Policy()


def contexts_of(policy: Policy) -> list[Hashable]:
    """The columns by which the policy needs banners to be read together."""
    return list(_hooks(policy)._contexts)


def rank_columns_of(policy: Policy) -> list[Hashable]:
    return list(policy.columns)[_hooks(policy)._ranked]


def serve(policy: Policy, scene: Scene) -> tuple[Served, bool]:
    """Run a policy's rule in a simulation. Also says whether its log needs the unshown rows."""
    return _hooks(policy)._serve(scene), _hooks(policy)._needs_unshown


def record(
    policy: Policy,
    table: Table,
    impressions: Impressions,
    shuffled: Hashable | None,
    resample: str,
    impossible: str,
    n_jobs: int | None,
    tol: float,
    survey: Survey | None,
) -> Drawing:
    lineup, with_candidates = impressions.lineup, resample == "banner"
    flags = np.zeros(len(lineup.ids), dtype=bool)
    if shuffled is not None:
        flag = table.numbers(shuffled)
        fix = "Mark every row of a shuffled banner True, and every other row False."
        invalid = lineup.shown & (flag != 0) & (flag != 1)
        lineup.refuse_rows(invalid, f"Column {shuffled!r} is missing or not a boolean", fix)
        flags = lineup.per_banner(flag == 1, shuffled, fix)
    recorded = policy._record(Source(table, impressions, flags, with_candidates, survey))
    drawing = Drawing(policy, lineup, recorded, flags, None, with_candidates, n_jobs, tol)
    ruled_out = np.zeros(len(flags), dtype=bool)
    if not drawing.is_custom and policy._is_strict:
        law = _PolicyLaw(drawing)
        for _, batch in law.batches(np.flatnonzero(~flags)):
            ruled_out[batch.banners] = ~policy._allows(law._banners(batch))
    if impossible == "raise":
        refuse(
            lineup.ids,
            np.flatnonzero(ruled_out),
            f"{policy!r} could not have shown a banner",
            "Check its columns, and that ranks count from the same number as the positions. If "
            "another rule served a few banners, pass impossible='skip'.",
        )
    return replace(drawing, skipped=ruled_out) if ruled_out.any() else drawing


class _PolicyLaw(Law):
    """Asks a policy, which may be a user's, and checks its answers."""

    def __init__(self, drawing: Drawing) -> None:
        super().__init__(drawing.lineup, drawing.with_candidates)
        self.policy, self.recorded = drawing.policy, drawing.recorded
        self.settings = drawing.n_jobs, drawing.tol
        # A built-in's shortcuts do not hold for a subclass that changes its probabilities.
        self.shortcuts = Policy() if drawing.is_custom else self.policy

    def _banners(self, batch: Batch) -> Banners:
        return Banners(self.recorded, batch.banners, batch.entries, batch.n_shown, *self.settings)

    def column(self, batch: Batch, rank: int) -> Floats:
        q = np.asarray(self.policy.rank_probabilities(self._banners(batch), rank), dtype=np.float64)
        name = f"{type(self.policy).__name__}.rank_probabilities"
        if q.shape != batch.entries.shape:
            raise ValueError(f"{name} must return shape {batch.entries.shape}, got {q.shape}.")
        bad = ~(np.abs(np.einsum("ij->i", q) - 1) < 1e-4)
        if not q.min() >= 0:
            bad |= (q < 0).any(axis=1)
        refuse(
            self.lineup.ids,
            batch.banners[bad],
            f"{name} returned values that are negative or do not sum to 1",
            "Return each product's probability at the rank, given the products in the batch.",
        )
        return q

    def draws(self, batch: Batch, size: int, rng: np.random.Generator) -> Ints:
        return checked_draws(self.policy, self._banners(batch), size, rng)

    def preference(self, batch: Batch) -> Floats:
        return self.policy._preference(self._banners(batch))

    def row(self, batch: Batch, product: int) -> Floats:
        row = self.shortcuts._row(self._banners(batch), product)
        return super().row(batch, product) if row is None else row

    def wide_row(self, batch: Batch, product: int) -> Floats | None:
        return self.shortcuts._wide_row(self._banners(batch), product)

    def prefix(self, batch: Batch, rank: int) -> Floats | None:
        return self.shortcuts._prefix(self._banners(batch), rank)
