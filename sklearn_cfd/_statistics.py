"""Ratios of sums with cluster-robust standard errors, and the tests and intervals on them."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from sklearn_cfd._sums import ByCluster
from sklearn_cfd._typing import Floats, Ints

# Below this many effective clusters the normal approximation is rough.
FEW_CLUSTERS = 50
_CHUNK_CELLS = 2**15
_RESIDUALS = "residuals"


@dataclass(frozen=True)
class Moments:
    """A summary of a matrix with one row a cluster and one named column a sum."""

    names: dict[Hashable, int]
    n_clusters: int
    totals: Floats
    # R from the matrix's QR factorisation. Unlike the Gram matrix, it keeps the precision of a
    # difference between two nearly equal models.
    factor: Floats
    # Each column's product with the clusters' residuals of a curve that was fitted to them.
    cross: Floats

    @staticmethod
    def of(
        banner: Ints, columns: dict[Any, Floats], residuals: sparse.csr_array | None = None
    ) -> ByCluster:
        """Rows that settle into moments."""
        extra = {} if residuals is None else {_RESIDUALS: residuals}
        return ByCluster(_moments, banner, columns | extra)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.names,
            self.n_clusters + other.n_clusters,
            self.totals + other.totals,
            _triangle(self.factor, other.factor),
            self.cross + other.cross,
        )

    def total(self, name: Hashable) -> float:
        return float(self.totals[self.names[name]])

    def ratio(self, top: Hashable, bottom: Hashable) -> float:
        return self.total(top) / self.total(bottom)

    def linearised(self, by_column: Floats, top: Hashable, bottom: Hashable) -> Floats:
        """The delta method: how the ratio moves, where its sums move by rows of ``by_column``."""
        moved = by_column[self.names[top]] - self.ratio(top, bottom) * by_column[self.names[bottom]]
        return moved / self.total(bottom)

    @property
    def correction(self) -> float:
        """For the degree of freedom that a ratio uses. One cluster gives no error at all."""
        return np.sqrt(self.n_clusters / (self.n_clusters - 1)) if self.n_clusters > 1 else np.nan

    def influence(self, top: Hashable, bottom: Hashable) -> Floats:
        """A vector as long as the ratio's standard error. Subtract two for a difference."""
        return self.linearised(self.factor.T, top, bottom) * self.correction

    def std_error(self, top: Hashable, bottom: Hashable) -> float:
        return float(np.linalg.norm(self.influence(top, bottom)))

    def effective_clusters(self, weight: Hashable) -> float:
        column = self.factor[:, self.names[weight]]
        return effective_count(self.total(weight), float(column @ column))


def _moments(cluster: Ints, columns: dict[Hashable, Any]) -> Moments:
    names = [name for name in columns if name != _RESIDUALS]
    matrix = np.zeros((len(names), cluster.max(initial=-1) + 1))
    for row, name in zip(matrix, names, strict=True):
        row += np.bincount(cluster, columns[name])
    cross = np.zeros((len(names), 0))
    if _RESIDUALS in columns:
        cross = (columns[_RESIDUALS].T @ np.ascontiguousarray(matrix.T)[cluster]).T
    step = max(4 * len(names), _CHUNK_CELLS // len(names))
    factor = np.zeros((0, len(names)))
    for first in range(0, matrix.shape[1], step):
        factor = _triangle(factor, matrix[:, first : first + step].T)
    numbers = {name: number for number, name in enumerate(names)}
    return Moments(numbers, int(matrix.any(axis=0).sum()), matrix.sum(axis=1), factor, cross)


def _triangle(top: Floats, bottom: Floats) -> Floats:
    stacked = np.hstack([top.T, bottom.T]).T
    return np.asarray(np.linalg.qr(stacked, mode="r")) if len(stacked) else stacked


def effective_count(total: float, square: float) -> float:
    """Kish's count of equal weights, from the sum of some weights and that of their squares."""
    return float(total**2 / square) if square > 0 else 0.0


def t_quantile(confidence_level: float, n_effective: float) -> float:
    """How many standard errors an interval reaches to each side."""
    return float(special.stdtrit(_freedom(n_effective), (1 + confidence_level) / 2))


def two_sided_p(difference: Any, std_error: Any, n_effective: float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        p = 2 * special.stdtr(_freedom(n_effective), -np.abs(difference) / std_error)
    # Models that order every pair alike differ by rounding alone.
    return np.where((np.abs(difference) < 1e-13) & (std_error < 1e-13), 1.0, p)


def _freedom(n_effective: float) -> float:
    return float(np.clip(n_effective - 1, 1, 1e15))


def holm(p: Floats) -> Floats:
    """P-values adjusted for being tried together."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def exceeds(count: Ints | int, other: Ints | int, ratio: np.ndarray | float) -> bool:
    """Whether counts are clearly more than ``ratio`` times the others, over one or more strata."""
    total = np.add(count, other)
    share = ratio / (1 + ratio)
    excess = np.sum(count - total * share) - 0.5
    return bool(excess > 4 * np.sqrt(np.sum(total * share * (1 - share))))


def is_clear(difference: float, std_error: float, n_effective: float, n_tests: int = 1) -> bool:
    """Clear enough of noise for a warning: a whole search of right models must stay quiet."""
    return bool(two_sided_p(difference, std_error, n_effective) < 5e-5 / max(n_tests / 10, 1))
