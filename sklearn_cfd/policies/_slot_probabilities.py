"""Any logger that fills one slot after another, and records each slot's whole distribution."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.special import softmax

from sklearn_cfd._typing import Bools, Floats, Ints, Served
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._helpers import check_names, choose

# Logged probabilities are often rounded.
_ROUNDING = 0.01


class SlotProbabilities(Policy):
    """Each slot's recorded distribution over all candidates, given the slots above it.

    This serves Vowpal Wabbit's CCB, and any other logger that rescores at every slot. It needs a
    row for every candidate, and ``resample="banner"``. The log does not say where else a product
    could have gone, so there is no position curve.

    Parameters
    ----------
    columns : list of column names
        One a slot, from the top. A missing value counts as 0.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> data = {"banner": [1, 1, 1], "position": [0, 1, None], "click": [0, 1, 0],
    ...         "p0": [0.8, 0.1, 0.1], "p1": [0, 0.9, 0.1]}
    >>> BannerLog(data, policy=SlotProbabilities(["p0", "p1"]), resample="banner").n_pairs
    1
    """

    policy_tags = PolicyTags(is_conditional=True, needs_unshown=True)

    def __init__(self, columns: Sequence[Hashable]) -> None:
        self.columns = check_names([columns] if isinstance(columns, str) else list(columns))

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        return banners[rank]

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        raise ValueError(
            "SlotProbabilities knows each slot only after the slots that were shown above it, so "
            "it cannot draw whole orderings. Use counterfactual_disagreement."
        )

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        return np.prod([banners[slot][:, slot] for slot in range(rank + 1)], axis=0)

    def could_have_shown(self, banners: Banners) -> Bools:
        return self.prefix_probabilities(banners, banners.n_shown - 1) > 0

    def product_preferences(self, banners: Banners) -> Floats:
        return np.log(np.maximum(banners[0], 1e-12))

    def record_columns(self, table: SortedTable) -> Recorded:
        if not table.with_candidates:
            raise ValueError(
                "SlotProbabilities gives each slot's chances over all candidates, not given the "
                "shown set. Pass resample='banner'."
            )
        random = ~table.shuffled
        table.refuse(
            random & (table.n_shown > len(self.columns)),
            f"A banner has more slots than the policy's {len(self.columns)} columns",
            "Give one column a slot.",
        )
        chances = {}
        for slot, column in enumerate(self.columns):
            chance = np.nan_to_num(table.numbers(column))
            used = random & (table.n_shown > slot)
            total = np.add.reduceat(chance, table.starts[:-1])
            wrong = np.logical_or.reduceat(
                (chance < 0) | ((chance > 0) & (table.rank < slot)), table.starts[:-1]
            )
            table.refuse(
                used & (wrong | ~(np.abs(total - 1) < _ROUNDING)),
                f"Column {column!r} is not a distribution over the candidates left for its slot",
                "It must sum to 1 over the banner's rows, with 0 for the products above. Add a row "
                "with no position for each unshown candidate.",
            )
            chances[slot] = chance / table.spread(np.where(used, total, 1))
        return Recorded(chances)

    def serve_requests(self, requests: Requests) -> Served:
        # A softmax that grows warmer down the banner.
        score = requests.score(0).copy()
        columns = {}
        if requests.n_shown.max() > len(self.columns):
            raise ValueError("The logger needs a column for each slot of the simulation.")
        slot = np.full(score.shape, score.shape[1])
        each = np.arange(len(score))
        for turn, column in enumerate(self.columns):
            live = requests.n_shown > turn
            chance = columns[column] = np.zeros(score.shape)
            chance[live] = softmax(score[live] * 2 / (turn + 1), axis=1)
            picks = each[live], choose(chance[live], 1, requests.rng)[:, 0]
            slot[picks] = turn
            score[picks] = -np.inf
        return np.argsort(slot, axis=1, kind="stable"), columns

    def __repr__(self) -> str:
        return f"SlotProbabilities({self.columns!r})"
