"""Epsilon-greedy, slot by slot."""

from collections.abc import Hashable
from numbers import Real

import numpy as np
import pandas as pd

from sklearn_cfd._errors import check_integer, check_number
from sklearn_cfd._kernels import _greedy
from sklearn_cfd._typing import Bools, Floats, Ints, Served
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._helpers import check_names, rank_preference, ranked, refuse_long

MAX_PRODUCTS = 2000
_PAGES = (
    "The ranker's top product is missing from far more banners than epsilon allows, as when ranks "
    "run on across pages. Keep only the first pages. If there are no others, check the ranks and "
    "epsilon."
)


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
        check_integer("rank", rank, 0, banners.shape[1] - 1)
        leaders, place = _places(banners)
        walk, kind, _ = _walk_each_kind(banners, leaders)
        return walk.columns(rank)[kind[:, None], place]

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        leaders, place = _places(banners)
        walk, kind, _ = _walk_each_kind(banners, leaders)
        steps = walk.steps(banners.n_shown)
        is_leader = place < leaders[:, None]
        left = np.repeat(place[:, None], size, axis=1).astype(np.float64)
        draws = np.empty((len(banners), size, banners.n_shown), dtype=np.int64)
        others: Ints = np.zeros((len(banners), size), dtype=np.int64)
        for slot in range(banners.n_shown):
            greedy, leader, other = np.moveaxis(steps[kind[:, None], slot, others][..., None], 2, 0)
            is_best = left == left.min(axis=2, keepdims=True)
            chance = np.where(is_leader[:, None], leader + greedy * is_best, other)
            chance *= np.isfinite(left)
            pick = draws[:, :, slot] = (chance / rng.exponential(size=chance.shape)).argmax(axis=2)
            others += ~np.take_along_axis(is_leader, pick, axis=1)
            np.put_along_axis(left, pick[..., None], np.inf, axis=2)
        return draws

    def product_probabilities(self, banners: Banners, product: int) -> Floats:
        leaders, place = _places(banners)
        walk, kind, example = _walk_each_kind(banners, leaders, place[:, product])
        return walk.rows(place[example, product], banners.n_shown)[kind]

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        check_integer("rank", rank, 0, banners.shape[1] - 1)
        leaders, place = _places(banners)
        walk, kind, _ = _walk_each_kind(banners, leaders)
        is_other = place[:, : rank + 1] == leaders[:, None]
        others: Ints = np.cumsum(is_other, axis=1) - is_other
        steps = walk.steps(rank + 1)[kind[:, None], np.arange(rank + 1), others]
        greedy, leader, other = np.moveaxis(steps, 2, 0)
        is_best = (place == np.minimum.accumulate(place[:, ::-1], axis=1)[:, ::-1])[:, : rank + 1]
        return np.where(is_other, other, leader + greedy * is_best).prod(axis=1)

    def could_have_shown(self, banners: Banners) -> Bools:
        in_order = banners["rank"][:, : banners.n_shown] == np.arange(banners.n_shown)
        return (banners["epsilon"] > 0) | in_order.all(axis=1)

    def had_more_candidates(self, banners: Banners) -> Bools:
        return banners["n_candidates"] > banners.n_shown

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
        warnings = [_PAGES] if _lacks_favourites(table, rank, epsilon) else []
        per_banner = {"epsilon": epsilon, "n_candidates": count}
        return Recorded({"rank": rank}, per_banner, warnings=warnings)

    def serve_requests(self, requests: Requests) -> Served:
        score = requests.score(0)
        rank = ranked(score)[1]
        count = np.isfinite(score).sum(axis=1, keepdims=True)
        if isinstance(self.n_candidates, Real) and (count != self.n_candidates).any():
            raise ValueError(
                "The logger's n_candidates is not the simulation's. Name a column for it."
            )
        epsilon = (
            float(self.epsilon)
            if isinstance(self.epsilon, Real)
            else requests.rng.uniform(0.1, 0.4, count.shape)
        )
        slot = np.full(rank.shape, rank.shape[1])
        each = np.arange(len(rank))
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


def _lacks_favourites(table: SortedTable, rank: Ints, epsilon: Floats) -> bool:
    """Any one banner is possible, but the top product stays off only if every slot explores."""
    missed = ~np.logical_or.reduceat((rank == 0) & table.shown, table.starts[:-1])
    own = ~table.shuffled
    at_most = (epsilon[own] ** table.n_shown[own]).sum()
    return bool(missed[own].sum() > 1.5 * at_most + 20 + 0.005 * own.sum())


def _places(banners: Banners) -> tuple[Ints, Ints]:
    """Count the leaders, which are ranked above every unlisted candidate, and number them.

    The other products are alike, so they share the place after the last leader.
    """
    rank = banners["rank"]
    n = banners.shape[1]
    leaders = np.count_nonzero(np.sort(rank, axis=1) == np.arange(n), axis=1)
    place = np.minimum(rank, leaders[:, None])
    # Where all candidates are listed, all lead. A missing rank is too deep to matter to a slot.
    unranked = (leaders < n) & (banners["n_candidates"] == n)
    place[unranked] = ranked(-rank[unranked])[1]
    leaders[unranked] = n
    return leaders, place


def _walk_each_kind(
    banners: Banners, leaders: Ints, place: Ints | int = 0
) -> tuple[_greedy.Walk, Ints, Ints]:
    """Banners that are alike share a walk. Also each banner's kind, and a banner of each kind."""
    epsilon = banners["epsilon"]
    count = banners["n_candidates"]
    n = banners.shape[1]
    setting = pd.factorize(epsilon + 1j * count)[0]
    kind = pd.factorize((setting * (n + 1) + leaders) * (n + 1) + place)[0]
    example = np.empty(kind.max() + 1, dtype=np.int64)
    example[kind] = np.arange(len(kind))
    return _greedy.Walk(n, leaders[example], epsilon[example], count[example]), kind, example
