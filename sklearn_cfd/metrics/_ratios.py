"""Ratios of sums over clicks, whose errors include the noise of the curve."""

from collections.abc import Hashable, Mapping

import numpy as np

from sklearn_cfd._statistics import Moments
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.curve import Fit, Term
from sklearn_cfd.views import View


def sum_terms(view: View, terms: Mapping[Hashable, Term]) -> Sums:
    """The sums behind ``Ratios``."""
    return sum_groups(view, terms, np.zeros(len(view.clicks), dtype=np.int64), 1)[0]


def sum_groups(
    view: View, terms: Mapping[Hashable, Term], group: Ints, n_groups: int
) -> list[Sums]:
    """The same for each group of clicks."""
    exposure = view.exposure
    residuals = None if exposure is None else exposure.residuals(view.pairs.number)
    values = {name: term.values for name, term in terms.items()}
    rows = Moments.of(view.pairs.banner, values, residuals)
    sums: list[Sums] = [
        {"moments": rows if n_groups == 1 else rows.take(np.flatnonzero(group == number))}
        for number in range(n_groups)
    ]
    if exposure is not None:
        # The last column holds the curvature.
        gradient = np.zeros((n_groups, len(terms), len(exposure.by_cell) + 1))
        for number, term in enumerate(terms.values()):
            if term.gradient is not None:
                gradient[:, number, :-1] = term.gradient(group, n_groups)
            if term.curvature is not None:
                gradient[:, number, -1] = np.bincount(group, term.curvature, n_groups)
        for own, part in zip(sums, gradient, strict=True):
            own["gradient"] = part
    return sums


class Ratios:
    """An *influence* is linear in its estimate, so that of a difference is a difference."""

    def __init__(self, sums: Sums, fit: Fit | None, widening: float = 1) -> None:
        self._widening = widening
        self.moments: Moments = sums["moments"]
        self._gradient = sums.get("gradient")
        self._fit = None if self._gradient is None else fit

    def influence(self, top: Hashable, bottom: Hashable) -> Floats:
        """The clusters' part; the gradient against the curve; and the covariance with the curve."""
        own = self.moments.influence(top, bottom)
        if self._fit is None or self._gradient is None:
            return own
        gradient = self.moments.linearised(self._gradient, top, bottom)
        covariance = gradient[:-1] @ self._fit.curve.covariance
        if self._fit.response is not None:  # the same clicks moved the curve
            cross = self.moments.linearised(self.moments.cross, top, bottom)
            covariance += 2 * self.moments.correction * cross @ self._fit.response
        # For a standard normal z, the variance of curvature * z**2 / 2 is curvature**2 / 2.
        return np.concatenate([own, gradient, covariance, gradient[-1:] / 2])

    def std_error(self, influence: Floats) -> Floats:
        n = len(self.moments.factor)
        gradient, covariance = np.split(influence[..., n:], 2, axis=-1)
        variance = (influence[..., :n] ** 2).sum(axis=-1) + (gradient * covariance).sum(axis=-1)
        return self._widening * np.sqrt(np.maximum(variance, 0))

    def effective_clusters(self, weight: Hashable) -> float:
        count = self.moments.effective_clusters(weight)
        if self._fit is not None and self._fit.response is None:
            return min(count, self._fit.curve.effective_clusters)  # another log's may rest on fewer
        return count
