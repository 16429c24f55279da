"""A ranker with no randomness."""

import numpy as np

from sklearn_cfd._typing import Floats, Ints, Served
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._helpers import ranked


class Deterministic(Policy):
    """A fixed ranker: a fresh draw would show the same order again.

    On its own it compares nothing. Mark a shuffled slice with the log's ``shuffled`` and pass
    ``position_curve="fit"``, so that every click counts; or give a known ``position_curve``.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog, counterfactual_disagreement
    >>> data = {"banner": [1, 1, 2, 2], "position": [0, 1, 0, 1], "click": [1, 0, 0, 1]}
    >>> log = BannerLog(data, policy=Deterministic(), position_curve=[1, 0.25])
    >>> counterfactual_disagreement(None, [1, 0, 1, 0], log=log)  # the lower click counts 4 times
    0.8
    """

    policy_tags = PolicyTags(is_fixed=True)

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        return (banners["rank"] == rank).astype(np.float64)

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        order = np.argsort(banners["rank"], axis=1)[:, None, : banners.n_shown]
        return np.repeat(order, size, axis=1)

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        return np.ones(len(banners))

    def serve_requests(self, requests: Requests) -> Served:
        return ranked(requests.score(0))[0], {}

    def record_columns(self, table: SortedTable) -> Recorded:
        return Recorded({"rank": table.rank})
