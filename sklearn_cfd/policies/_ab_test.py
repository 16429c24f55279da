"""An A/B test of fixed rankers."""

from collections.abc import Hashable, Mapping

import numpy as np

from sklearn_cfd._errors import check_number
from sklearn_cfd._typing import Bools, Floats, Ints, Served
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._helpers import (
    ARMS_ONLY,
    check_names,
    choose,
    rank_preference,
    ranked,
    ranks_run_past,
)


class ABTest(Policy):
    """Each banner comes from one of several fixed rankers, by known shares.

    A fresh draw is any arm whose top products are the shown set. The arms disagree on few pairs,
    so pass ``position_curve="fit"``. If users stay in one arm, pass ``cluster=`` too.

    Parameters
    ----------
    shares : dict
        From each arm's rank column to its share of the traffic. A rank column holds every shown
        product's place in that arm's full order, whichever arm served the banner. It counts from
        the same number as the position, and is missing where the arm left a product out.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog, datasets
    >>> policy = ABTest({"rank_a": 0.7, "rank_b": 0.3})
    >>> df = datasets.make_banner_log(2000, logger=policy, random_state=0)
    >>> BannerLog(df, policy=policy, position_curve="fit").n_banners
    2000
    """

    def __init__(self, shares: Mapping[Hashable, float]) -> None:
        if not isinstance(shares, Mapping):
            raise ValueError(
                f"ABTest takes each rank column's share, as in {{'a': 0.7, 'b': 0.3}}. {ARMS_ONLY}"
            )
        self.shares = {
            name: check_number(f"The share of {name!r}", s, 0) for name, s in shares.items()
        }
        if not abs((total := sum(self.shares.values())) - 1) < 1e-6:
            raise ValueError(
                f"The shares must sum to 1, but sum to {total:g}. Divide them by that."
            )
        self.columns = check_names(list(shares))

    @property
    def policy_tags(self) -> PolicyTags:
        return PolicyTags(rank_columns=self.columns)

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        ranks, chance = self._arms(banners)
        return np.einsum("ab,abj->bj", chance, ranks == rank)

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        ranks, chance = self._arms(banners)
        orders = np.argsort(ranks, axis=2)[:, :, : banners.n_shown]
        return orders[choose(chance.T, size, rng), np.arange(len(banners))[:, None]]

    def _arms(self, banners: Banners) -> tuple[Ints, Floats]:
        """The ranks as [arm, banner, product], and each arm's chance given the products."""
        ranks = np.array([banners[name] for name in self.shares])
        # NumPy reduces a short last axis slowly, and einsum does not.
        fits = np.einsum("abj->ab", ranks < banners.n_shown, dtype=np.intp) == banners.n_shown
        chance = fits * np.array(list(self.shares.values()))[:, None]
        return ranks, chance / np.maximum(chance.sum(axis=0), 1e-300)

    def product_probabilities(self, banners: Banners, product: int) -> Floats:
        ranks, chance = self._arms(banners)
        return np.einsum("ab,abr->br", chance, ranks[:, :, [product]] == np.arange(banners.n_shown))

    def unconditional_probabilities(self, banners: Banners, product: int) -> Floats:
        slots = np.arange(banners.n_shown)
        return np.sum(
            [share * (banners[name][:, [product]] == slots) for name, share in self.shares.items()],
            axis=0,
        )

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        ranks, chance = self._arms(banners)
        agree = np.einsum("abj->ab", ranks[:, :, : rank + 1] == np.arange(rank + 1), dtype=np.intp)
        return (chance * (agree > rank)).sum(axis=0)

    def could_have_shown(self, banners: Banners) -> Bools:
        return self.prefix_probabilities(banners, banners.n_shown - 1) > 0

    def had_more_candidates(self, banners: Banners) -> Bools:
        return ranks_run_past(banners, self.columns)

    def product_preferences(self, banners: Banners) -> Floats:
        return rank_preference(banners[self.columns[0]])

    def record_columns(self, table: SortedTable) -> Recorded:
        ranks = [rank.astype(np.uint32) for rank in table.ranks(self.columns)]
        return Recorded(dict(zip(self.columns, ranks, strict=True)))

    def serve_requests(self, requests: Requests) -> Served:
        orders, ranks = np.stack(
            [ranked(requests.score(k)) for k in range(len(self.shares))], axis=1
        )
        arm = choose(np.array([list(self.shares.values())]), len(requests.n_shown), requests.rng)[0]
        return orders[arm, np.arange(len(arm))], dict(zip(self.shares, ranks, strict=True))

    def __repr__(self) -> str:
        return f"ABTest({self.shares!r})"
