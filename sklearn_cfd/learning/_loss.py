"""The pair-weighted logistic loss."""

import numpy as np

from sklearn_cfd._kernels import _pairs, thread_count
from sklearn_cfd._typing import Floats
from sklearn_cfd.log import View
from sklearn_cfd.metrics import require_weight

_CLICKS_A_PIECE = 2048


class PairLoss:
    """The sum over pairs of ``weight * log(1 + exp(other's score - clicked product's score))``."""

    def __init__(self, log: View, click_weight: Floats | None) -> None:
        self.pairs = log.pairs.scaled(click_weight)
        self.total = float(self.pairs.weight.sum())
        largest = 1 if click_weight is None else click_weight.max(initial=0)
        require_weight(self.total / (largest or 1))
        self.n_jobs = log.schema.n_jobs
        banner = self.pairs.banner
        cuts = np.searchsorted(banner, banner[::_CLICKS_A_PIECE])
        self.pieces = np.append(np.unique(cuts), len(banner))

    def __call__(self, score: Floats, with_value: bool = True) -> tuple[float, Floats, Floats]:
        """The value, the gradient and the diagonal of the Hessian. ``score`` has one per row."""
        pairs = self.pairs
        return _pairs.logistic(
            pairs.clicked,
            pairs.starts,
            pairs.other,
            pairs.weight,
            self.pieces,
            score,
            with_value,
            thread_count(self.n_jobs),
        )
