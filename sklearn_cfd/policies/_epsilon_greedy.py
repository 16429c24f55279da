"""Epsilon-greedy, slot by slot."""

from collections.abc import Callable, Hashable
from numbers import Real

import numpy as np
import pandas as pd

from sklearn_cfd._errors import check_integer, check_number
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._helpers import (
    Served,
    check_names,
    rank_preference,
    ranked,
    refuse_long,
)

MAX_PRODUCTS = 2000
# The most states that one walk should hold.
_CELLS = 2**20


class EpsilonGreedy(Policy):
    """Each slot takes the best candidate left or, with chance epsilon, any of those left.

    The best one left may be unshown: its rank is then one that no shown product holds.

    Parameters
    ----------
    rank : column name
        Each shown product's place in the ranker's full order, counted from the same number as
        the position.
    epsilon : float or column name
        With m candidates left, each gets ``epsilon / m``, and the best also ``1 - epsilon``.
    n_candidates : int or column name
        How many there were for the first slot.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog, datasets
    >>> policy = EpsilonGreedy("rank", epsilon=0.2, n_candidates=20)
    >>> df = datasets.make_banner_log(2000, logger=policy, random_state=0)
    >>> BannerLog(df, policy=policy, position_curve="fit").n_banners
    2000
    """

    def __init__(
        self, rank: Hashable, *, epsilon: float | Hashable, n_candidates: int | Hashable
    ) -> None:
        if isinstance(epsilon, Real):
            check_number("epsilon", epsilon, 0, 1)
        if isinstance(n_candidates, Real):
            check_integer("n_candidates", n_candidates, 1)
        self.epsilon = epsilon
        self.n_candidates = n_candidates
        self.columns = check_names(
            [rank, *(v for v in (epsilon, n_candidates) if not isinstance(v, Real))]
        )

    @property
    def policy_tags(self) -> PolicyTags:
        return PolicyTags(rank_columns=self.columns[:1])

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        table, place = _by_kind(banners, lambda walk, _: walk.column(rank))
        return np.take_along_axis(table, place, axis=1)

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        steps, place = _by_kind(banners, lambda walk, _: walk.steps(banners.n_shown))
        each, leaders = np.arange(len(banners))[:, None], _leaders(banners)[:, None, None]
        left = np.repeat(place[:, None], size, axis=1).astype(np.float64)
        draws = np.empty((len(banners), size, banners.n_shown), dtype=np.int64)
        strays: Ints = np.zeros((len(banners), size), dtype=np.int64)
        for slot in range(banners.n_shown):
            best, leader, stray = np.moveaxis(steps[each, slot, strays][..., None], 2, 0)
            is_best = (left == left.min(axis=2, keepdims=True)) & (left < leaders)
            chance = np.where(left < leaders, leader, stray) * np.isfinite(left) + best * is_best
            pick = draws[:, :, slot] = (chance / rng.exponential(size=chance.shape)).argmax(axis=2)
            strays += place[each, pick] >= leaders[:, :, 0]
            np.put_along_axis(left, pick[..., None], np.inf, axis=2)
        return draws

    def product_probabilities(self, banners: Banners, product: int) -> Floats:
        def rows(walk: _Walk, place: Ints) -> Floats:
            columns = np.stack([walk.column(rank) for rank in range(banners.n_shown)], axis=2)
            return columns[np.arange(len(place)), place]

        return _by_kind(banners, rows, product)[0]

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        steps, place = _by_kind(banners, lambda walk, _: walk.steps(rank + 1))
        is_leader = place[:, : rank + 1] < _leaders(banners)[:, None]
        strays: Ints = np.cumsum(~is_leader, axis=1) - ~is_leader
        best, leader, stray = np.moveaxis(
            steps[np.arange(len(place))[:, None], np.arange(rank + 1), strays], 2, 0
        )
        is_best = (place == np.minimum.accumulate(place[:, ::-1], axis=1)[:, ::-1])[:, : rank + 1]
        return np.where(is_leader, leader + best * is_best, stray).prod(axis=1)

    def could_have_shown(self, banners: Banners) -> Bools:
        in_order = banners["rank"][:, : banners.n_shown] == np.arange(banners.n_shown)
        return (banners["epsilon"] > 0) | in_order.all(axis=1)

    def product_preferences(self, banners: Banners) -> Floats:
        return rank_preference(banners["rank"])

    def record_columns(self, table: SortedTable) -> Recorded:
        refuse_long(table, MAX_PRODUCTS if table.with_candidates else 256)
        (rank,) = table.ranks(self.columns[:1])
        epsilon = table.per_banner(
            self.epsilon, lambda x: (x >= 0) & (x <= 1), "missing or outside [0, 1]"
        )
        count = table.per_banner(
            self.n_candidates, lambda x: (x >= 1) & (x % 1 == 0), "missing or not a count"
        )
        sizes = np.diff(table.starts)
        too_deep = np.logical_or.reduceat(
            (rank >= table.spread(count)) & (rank < table.ABSENT), table.starts[:-1]
        )
        table.refuse(
            table.governed & (too_deep | (count < table.n_shown)),
            "A banner has more products, or a deeper rank, than n_candidates allows",
            "Give the number of candidates for the first slot, shown ones included.",
        )
        if table.with_candidates:
            table.refuse(
                sizes != count,
                "resample='banner' needs every candidate, but the rows do not number n_candidates",
                "Add a row with no position for each unshown candidate, or use "
                "resample='ordering'.",
            )
        return Recorded({"rank": rank}, {"epsilon": epsilon, "n_candidates": count})

    def serve_requests(self, requests: Requests) -> Served:
        score = requests.score(0)
        rank, count = ranked(score)[1], np.isfinite(score).sum(axis=1, keepdims=True)
        if isinstance(self.n_candidates, Real) and (count != self.n_candidates).any():
            raise ValueError(
                "The logger's n_candidates is not the simulation's. Name a column for it."
            )
        epsilon = (
            float(self.epsilon)
            if isinstance(self.epsilon, Real)
            else requests.rng.uniform(0.1, 0.4, count.shape)
        )
        slot, each = np.full(rank.shape, rank.shape[1]), np.arange(len(rank))
        for turn in range(requests.n_shown.max()):
            key = np.where(
                requests.rng.random(count.shape) < epsilon, requests.rng.random(rank.shape), rank
            )
            slot[
                each,
                np.where(slot < turn, np.inf, np.where(rank < count, key, rank + 1)).argmin(axis=1),
            ] = turn
        columns = {self.columns[0]: rank, self.epsilon: epsilon, self.n_candidates: count}
        return np.argsort(slot, axis=1, kind="stable"), {
            name: np.asarray(columns[name]) for name in self.columns
        }

    def __repr__(self) -> str:
        options = f"epsilon={self.epsilon!r}, n_candidates={self.n_candidates!r}"
        return f"EpsilonGreedy({self.columns[0]!r}, {options})"


def _leaders(banners: Banners) -> Ints:
    """How many listed products come before the best unlisted candidate."""
    return np.count_nonzero(np.sort(banners["rank"], axis=1) == np.arange(banners.shape[1]), axis=1)


def _by_kind(
    banners: Banners, compute: Callable[["_Walk", Ints], Floats], product: int | None = None
) -> tuple[Floats, Ints]:
    """``compute`` once for banners that are alike; and each product's place in its results."""
    leaders, epsilon, count = _leaders(banners), banners["epsilon"], banners["n_candidates"]
    n, place = banners.shape[1], np.minimum(banners["rank"], leaders[:, None])
    own = np.zeros_like(leaders) if product is None else place[:, product]
    kind = pd.factorize(
        (pd.factorize(epsilon + 1j * count)[0] * (n + 1) + leaders) * (n + 1) + own
    )[0]
    example = np.empty(kind.max() + 1, dtype=np.int64)
    example[kind] = np.arange(len(kind))
    table = None
    for g in np.unique(leaders).tolist():
        alike = np.flatnonzero(leaders[example] == g)
        for kinds in np.array_split(
            alike, min(len(alike), 1 + len(alike) * n * (n - g + 1) // _CELLS)
        ):
            at = example[kinds]
            part = compute(_Walk(n, g, epsilon[at], count[at]), own[at])
            table = np.zeros((len(example), *part.shape[1:])) if table is None else table
            table[kinds] = part
    assert table is not None
    return table[kind], place


class _Walk:
    """Placing n products, of which g *leaders* come before every unlisted candidate.

    Only a leader can be the best one left. The other products, the *strays*, are alike, so the
    state is the slot and the number of strays placed. The last axis of each array is the banner.
    """

    def __init__(self, n: int, g: int, epsilon: Floats, count: Floats) -> None:
        self.n, self.g = n, g
        self.strays_left = (n - g - np.arange(n - g + 1))[:, None]
        # The chance that the slot takes the best leader greedily, a given leader, a given stray.
        self.chances = np.zeros((n, 3, n - g + 1, len(epsilon)))
        finish = np.where(self.strays_left == 0, np.zeros(len(epsilon)), -np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            for slot in range(n - 1, -1, -1):
                # The logarithm of the chance to place all that are left, after each kind of pick.
                left, luck = self._leaders_left(slot), np.log(epsilon / (count - slot))
                after_leader = np.where(left > 0, finish, -np.inf)
                after_stray = np.vstack([finish[1:], np.full(len(epsilon), -np.inf)])
                ways = np.array(
                    [np.log1p(-epsilon) + after_leader, luck + after_leader, luck + after_stray]
                )
                top = np.maximum(ways.max(axis=0), -1e300)
                ways = np.exp(ways - top)
                total = ways[0] + left * ways[1] + self.strays_left * ways[2]
                self.chances[slot], finish = ways / np.maximum(total, 1e-300), top + np.log(total)

    def _leaders_left(self, slot: int) -> Ints:
        return np.maximum(self.n - slot - self.strays_left, 0)

    def steps(self, n_slots: int) -> Floats:
        """The chances as [banner, slot, strays placed, kind of pick], for up to ``n_slots``."""
        steps = np.zeros((self.chances.shape[3], n_slots, n_slots, 3))
        known = self.chances[:n_slots, :, :n_slots].transpose(3, 0, 2, 1)
        steps[:, :, : known.shape[2]] = known
        return steps

    def column(self, rank: int) -> Floats:
        """[banner, place]: q of each leader in order, and then of any stray."""
        place, g = np.arange(self.g)[:, None, None], self.g
        # value[x, s]: the chance that the rank goes to the leader that is now x-th best.
        best, leader, _ = self.chances[rank]
        value = (leader + best * (place == 0)) * (place < self._leaders_left(rank))
        for slot in range(rank - 1, -1, -1):
            best, leader, stray = self.chances[slot]
            earlier = value * (leader * np.maximum(self._leaders_left(slot) - 1 - place, 0))
            earlier[1:] += value[:-1] * (best + leader * place[1:])
            earlier[:, :-1] += value[:, 1:] * (stray * self.strays_left)[:-1]
            value = earlier
        q = np.zeros((value.shape[2], self.n + 1))
        q[:, :g] = value[:, 0].T
        q[:, g] = np.maximum(1 - q.sum(axis=1), 0) / max(self.n - g, 1)
        return q
