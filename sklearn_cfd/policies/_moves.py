"""Random permutations of a banner's slots. A permutation lists the base rank shown at each rank."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.policies._helpers import choose


@dataclass(frozen=True)
class Move(ABC):
    """Made in a ``share`` of the banners. The others keep the base order."""

    share: float

    def matrix(self, n: int) -> Floats:
        return self.share * self._matrix(n) + (1 - self.share) * np.eye(n)

    def prefix(self, top: Ints, n: int) -> Floats:
        """The chance of a permutation that starts as each row of ``top``."""
        return self.share * self._prefix(top, n) + (1 - self.share) * _starts_as(top, np.arange(n))

    def draw(self, n: int, size: int, rng: np.random.Generator) -> Ints:
        return np.where(rng.random((size, 1)) < self.share, self._draw(n, size, rng), np.arange(n))

    @abstractmethod
    def _matrix(self, n: int) -> Floats: ...

    @abstractmethod
    def _prefix(self, top: Ints, n: int) -> Floats: ...

    @abstractmethod
    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Ints: ...


def _starts_as(top: Ints, permutation: Ints) -> np.ndarray:
    return (top == permutation[: top.shape[1]]).all(axis=1)


@dataclass(frozen=True)
class ShuffledTop(Move):
    k: int

    def _matrix(self, n: int) -> Floats:
        matrix = np.eye(n)
        matrix[: self.k, : self.k] = 1 / min(self.k, n)
        return matrix

    def _prefix(self, top: Ints, n: int) -> Floats:
        k = min(self.k, n)
        fits = (top[:, :k] < k).all(axis=1) & _starts_as(top[:, k:], np.arange(k, n))
        return fits * np.prod(1 / (k - np.arange(min(k, top.shape[1]))))

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Ints:
        draws = np.tile(np.arange(n), (size, 1))
        draws[:, : self.k] = rng.permuted(draws[:, : self.k], axis=1)
        return draws


@dataclass(frozen=True)
class OneSwap(Move):
    """The pivot with another slot, or without a pivot, any two neighbours."""

    pivot: int | None

    def _permutations(self, n: int) -> Ints:
        if n < 2 or (self.pivot or 0) >= n:
            return np.arange(n)[None]
        each = np.arange(n - 1)
        swaps = np.tile(np.arange(n), (n - 1, 1))
        a, b = (each, each + 1) if self.pivot is None else (self.pivot, each + (each >= self.pivot))
        swaps[each, a], swaps[each, b] = b, a
        return swaps

    def _matrix(self, n: int) -> Floats:
        swaps = self._permutations(n)
        return np.bincount((swaps * n + np.arange(n)).ravel(), minlength=n * n).reshape(n, n) / len(
            swaps
        )

    def _prefix(self, top: Ints, n: int) -> Floats:
        swaps = self._permutations(n)
        moved = (top != np.arange(top.shape[1])).any(axis=1)
        chance = np.full(len(top), _starts_as(swaps[:, : top.shape[1]], np.arange(n)).mean())
        others = top[moved]
        chance[moved] = sum(_starts_as(others, swap) for swap in swaps) / len(swaps)
        return chance

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Ints:
        return rng.choice(self._permutations(n), size)


@dataclass(frozen=True)
class FairPairs(Move):
    def _partners(self, n: int) -> Ints:
        """Each slot's partner, or itself, where pairs start at the first slot and at the second."""
        first = np.arange(2)[:, None]
        partner = ((np.arange(n) - first) ^ 1) + first
        return np.where((partner >= 0) & (partner < n), partner, np.arange(n))

    def _matrix(self, n: int) -> Floats:
        return np.eye(n) / 2 + np.eye(n)[self._partners(n)].sum(axis=0) / 4

    def _prefix(self, top: Ints, n: int) -> Floats:
        own = np.arange(top.shape[1])
        chance = np.zeros(len(top))
        for partner in self._partners(n)[:, own]:
            chance += ((top == own) | (top == partner)).all(axis=1) * 0.5 ** (
                1 + (partner > own).sum()
            )
        return chance

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Ints:
        partner = rng.choice(self._partners(n), size)
        coin = np.take_along_axis(rng.random((size, n)), np.minimum(partner, np.arange(n)), axis=1)
        return np.where(coin < 0.5, partner, np.arange(n))


def draw_from_matrix(matrix: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Draws from one of the many laws with these marginals: Birkhoff's decomposition."""
    left = matrix.T.copy()
    permutations = []
    weights = []
    while left.sum() > 1e-5 * len(left):
        cells = linear_sum_assignment(np.log(np.maximum(left, 1e-300)), maximize=True)
        if not (weight := left[cells].min()) > 0:
            break
        left[cells] -= weight
        permutations.append(cells[1])
        weights.append(weight)
    return np.array(permutations)[choose(np.array([weights]), size, rng)[0]]
