"""Team-draft interleaving of two rankers."""

from collections.abc import Hashable

import numpy as np

from sklearn_cfd._kernels import _loggers
from sklearn_cfd._typing import Bools, Floats, Ints, Served
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._helpers import check_names, rank_preference, ranked, ranks_run_past


class TeamDraft(Policy):
    """Each round a coin says which of two rankers picks first. Each takes its best unused product.

    Once a ranker has run out, the other fills the page. A fresh draw is any draft that picks the
    shown set. Missing ranks may leave it open whether a ranker ran out. If any banner shows that
    one did, the draws keep to orders whose odds do not depend on that. If no banner does, it is
    assumed that none ran out.

    Parameters
    ----------
    rank_a, rank_b : column name
        Each shown product's place in a ranker's full order, as in :class:`ABTest`.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> data = {"banner": [1, 1], "position": [0, 1], "click": [1, 0], "a": [0, 5], "b": [3, 0]}
    >>> BannerLog(data, policy=TeamDraft("a", "b")).n_pairs
    1
    """

    def __init__(self, rank_a: Hashable, rank_b: Hashable) -> None:
        self.columns = check_names([rank_a, rank_b])

    @property
    def policy_tags(self) -> PolicyTags:
        return PolicyTags(rank_columns=self.columns)

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        return _loggers.draft_marginals(*_lists(banners), rank, -1)

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        coins = rng.random((len(banners) * size, (banners.n_shown + 1) // 2))
        draws = _loggers.draft_draws(*_lists(banners), coins)
        return draws.reshape(len(banners), size, -1)

    def product_probabilities(self, banners: Banners, product: int) -> Floats:
        return _loggers.draft_marginals(*_lists(banners), -1, product)

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        return _loggers.draft_prefix(*_lists(banners), rank)

    def could_have_shown(self, banners: Banners) -> Bools:
        return self.prefix_probabilities(banners, banners.n_shown - 1) > 0

    def had_more_candidates(self, banners: Banners) -> Bools:
        return ranks_run_past(banners, ("a", "b"))

    def product_preferences(self, banners: Banners) -> Floats:
        return rank_preference(banners["a"])

    def record_columns(self, table: SortedTable) -> Recorded:
        a, b = table.ranks(self.columns, may_run_out=True)
        firsts = table.starts[:-1]
        # With a row for every candidate, each ranker's last product is known.
        ending = np.full(len(firsts), _loggers.ANY_ENDING, dtype=np.intc)
        if not table.with_candidates:
            if not table.anywhere("a ranker ran out", _ran_out(table, a) or _ran_out(table, b)):
                return Recorded({"a": a, "b": b})
            ending = _loggers.draft_endings(a, b, firsts, table.n_shown)
        return Recorded({"a": a, "b": b}, {"ending": ending})

    def serve_requests(self, requests: Requests) -> Served:
        ranks = np.array([ranked(requests.score(k))[1] for k in (0, 1)])
        slot = np.full(ranks.shape[1:], ranks.shape[2])
        each = np.arange(ranks.shape[1])
        coins = requests.rng.integers(2, size=(requests.n_shown.max(), len(each)))
        for turn in range(len(coins)):
            side = coins[turn // 2] ^ turn % 2
            slot[each, np.where(slot < turn, np.inf, ranks[side, each]).argmin(axis=1)] = turn
        return np.argsort(slot, axis=1, kind="stable"), dict(zip(self.columns, ranks, strict=True))

    def __repr__(self) -> str:
        return f"TeamDraft({self.columns[0]!r}, {self.columns[1]!r})"


def _ran_out(table: SortedTable, rank: Ints) -> bool:
    """Whether some banner's last whole round holds no product of the ranker's."""
    firsts = table.starts[:-1] + table.n_shown // 2 * 2 - 2
    own = np.flatnonzero(table.governed & (table.n_shown > 1))
    return bool((np.minimum(rank[firsts[own]], rank[firsts[own] + 1]) == table.ABSENT).any())


def _lists(banners: Banners) -> tuple[Ints, Ints, np.ndarray, int]:
    """The first arguments of each kernel."""
    if "ending" in banners.recorded.per_banner:
        ending = banners["ending"]
    else:
        ending = np.full(len(banners), _loggers.NEVER_RUNS_OUT, dtype=np.intc)
    return banners["a"], banners["b"], ending, banners.n_shown
