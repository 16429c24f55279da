"""Which log exposures are fitted, and how the others follow from them."""

import numpy as np
from scipy import linalg

from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Bools, Floats
from sklearn_cfd.curve._slots import Slots
from sklearn_cfd.curve._smoothing import Smoothing

# How far the true slope of log exposure against log slot may lie from a borrowed one.
_BORROWED_SLOPE = 0.6


class Unknowns:
    """The flattened log exposures are ``basis @ values``. Each layout's top one is 0.

    A ``borrowed`` cell has no value of its own. From the nearest fitted slot above it, it follows
    the commonest layout's curve, which stays level past its end. So it is never extreme.
    """

    def __init__(self, slots: Slots, borrowed: Bools) -> None:
        self.slots = slots
        self.borrowed = borrowed
        self.fitted = slots.used & ~borrowed
        places = [np.flatnonzero(row) for row in self.fitted]
        ends = np.cumsum([len(own) - 1 for own in places])
        self._parts = [slice(*pair) for pair in zip([0, *ends[:-1]], ends, strict=True)]
        self._smoothings = [Smoothing(slots.depth[own]) for own in places]
        self.start = np.concatenate([slots.depth[own[0]] - slots.depth[own[1:]] for own in places])
        self.start /= 2

        n_layouts, width = borrowed.shape
        basis = np.zeros((n_layouts, width, ends[-1]))
        anchor = np.zeros(borrowed.shape, dtype=np.int64)
        for layout, (own, part) in enumerate(zip(places, self._parts, strict=True)):
            basis[layout, own[1:], np.arange(part.start, part.stop)] = 1
            above = np.searchsorted(own, np.arange(width), side="right") - 1
            anchor[layout] = own[np.maximum(above, 0)]
        level = basis[np.arange(n_layouts)[:, None], anchor]
        common = level[slots.banners.max(axis=1).argmax()]
        basis = level + common[np.maximum(np.arange(width), anchor)] - common[anchor]
        self.basis = (basis * slots.used[:, :, None]).reshape(borrowed.size, -1)
        self._distance = (slots.depth - slots.depth[anchor]) * borrowed

    def log_exposure(self, values: Floats) -> Floats:
        return np.where(self.slots.used.ravel(), self.basis @ values, np.nan)

    @property
    def loose_penalty(self) -> Floats:
        return linalg.block_diag(*(smoothing.loose for smoothing in self._smoothings))

    def choose_penalty(self, values: Floats, state: Sums) -> Floats:
        blocks = [
            smoothing.choose(values[own], state["gradient"][own], state["information"][own, own])
            for smoothing, own in zip(self._smoothings, self._parts, strict=True)
        ]
        return linalg.block_diag(*blocks)

    def covariance(self, of_values: Floats) -> Floats:
        """That of the log exposures, with the doubt about the borrowed ones."""
        doubts = [np.outer(own, own) for own in _BORROWED_SLOPE * self._distance]
        return self.basis @ of_values @ self.basis.T + linalg.block_diag(*doubts)
