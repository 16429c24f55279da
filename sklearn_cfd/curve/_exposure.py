"""A curve at work in one log: what each click counts for, and how that moves with the curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sklearn_cfd._arrays import ranges
from sklearn_cfd._cache import cached
from sklearn_cfd._kernels import _clicks
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.curve._evidence import Evidence, exposure_of
from sklearn_cfd.curve._fit import Fit


@dataclass(frozen=True)
class Term:
    """A value for each click.

    Given each click's group and the number of groups, ``gradient`` returns that of each group's
    sum against the log exposures, of shape (groups, cells). It is None where the curve plays no
    part. ``curvature`` is each value's second difference along ``Exposure.swing``.
    """

    values: Floats
    gradient: Callable[[Ints, int], Floats] | None = None
    curvature: Floats | None = None

    def among(self, kept: Bools) -> "Term":
        """With nothing from the other clicks."""

        def gradient(group: Ints, n_groups: int) -> Floats:
            assert self.gradient is not None
            return self.gradient(np.where(kept, group, n_groups), n_groups + 1)[:-1]

        curvature = None if self.curvature is None else self.curvature * kept
        return Term(self.values * kept, self.gradient and gradient, curvature)


@dataclass(frozen=True)
class Exposure:
    """``clicks`` are always numbers of clicks in the whole log."""

    fit: Fit
    evidence: Evidence

    def __post_init__(self) -> None:
        object.__setattr__(self, "evidence", self.evidence.centred(self.fit.centring))

    @cached
    def by_cell(self) -> Floats:
        return exposure_of(self.fit.curve.log_exposure)

    @cached
    def expected(self) -> Floats:
        """The exposure that each clicked product could expect."""
        return np.asarray(self.evidence.given_set @ self.by_cell)

    @cached
    def chance(self) -> Floats:
        """The policy's chance of putting each clicked product where it was."""
        q = self.evidence.given_set
        return q.data[q.indices == np.repeat(self.evidence.cell, np.diff(q.indptr))]

    @cached
    def mean(self) -> Floats:
        """The mean exposure of each click's banner."""
        return np.asarray(self.evidence.shown @ self.by_cell)[self.evidence.kind]

    @cached
    def scale(self) -> Floats:
        """How much each click counts, so that the log stands for shuffled traffic."""
        return self.evidence.gate * self.mean / self.expected

    @cached
    def depends_on_curve(self) -> Bools:
        """Whether each click's ``scale`` does. It does not if all its slots were equally likely."""
        q = self.evidence.given_set
        sizes = np.diff(self.evidence.shown.indptr)[self.evidence.kind]
        spread = (q * q) @ np.ones(q.shape[1]) * sizes / (q @ np.ones(q.shape[1])) ** 2
        return (spread > 1 + 1e-9) & (self.evidence.gate > 0)

    @cached
    def _residuals(self) -> sparse.csr_array:
        return self.evidence.residuals(self.fit.curve.log_exposure)

    def residuals(self, clicks: Ints | None) -> sparse.csr_array | None:
        """How these clicks, or all, moved the curve. None unless it was fitted to them."""
        if self.fit.response is None:
            return None
        return self._residuals if clicks is None else self._residuals[clicks]

    @cached
    def _depth(self) -> Floats:
        """The log of each cell's slot, counted from 1."""
        return np.log1p(np.arange(len(self.by_cell)) % len(self.fit.curve.positions))

    @cached
    def tilt(self) -> Floats:
        """How much lower than expected each click fell, in log slots; and the variance of that."""
        depth = self._depth
        mean, square = (
            self.evidence.given_set @ (self.by_cell * depth**power) / self.expected
            for power in (1, 2)
        )
        return np.array([depth[self.evidence.cell] - mean, np.maximum(square - mean**2, 0)])

    @cached
    def swing(self) -> Floats | None:
        """How the log exposures move with one standard error of the slope. None if hardly."""
        moved = self.fit.curve.covariance @ self._depth
        error = np.sqrt(np.maximum(self._depth @ moved, 0))
        return moved / error if np.abs(moved).max() > 0.05 * error > 0 else None

    def scaled(self, clicks: Ints, values: Floats) -> Term:
        """The term of ``values`` that have ``scale`` as a factor."""
        weight = values / self.mean[clicks]
        return self._term(clicks, values, self.evidence.shown, self.evidence.kind[clicks], weight)

    def moved(self, clicks: Ints, above: Ints, level: Ints, value: Floats) -> Term:
        """What each click would be worth, had ``above`` products led its own and ``level`` tied."""
        shown = self.evidence.shown
        kind = self.evidence.kind[clicks]
        sizes = np.clip(np.diff(shown.indptr)[kind] - above, 0, level)
        cells = shown.indices[ranges(shown.indptr[kind] + above, sizes)]
        starts = np.append(0, np.cumsum(sizes)).astype(cells.dtype)
        shape = (len(clicks), shown.shape[1])
        new_slots = sparse.csr_array((np.repeat(1 / level, sizes), cells, starts), shape)
        weight = value / self.expected[clicks]
        values = weight * (new_slots @ self.by_cell)
        term = self._term(clicks, values, new_slots, np.arange(len(clicks)), weight)
        if self.swing is None:
            return term
        # Under a noisy curve, a gradient that happens to vanish must not close the interval.
        curves = self.by_cell[:, None] * np.exp(np.outer(self.swing, [-1, 1]))
        swung = (new_slots @ curves) / (self.evidence.given_set @ curves)[clicks]
        return replace(term, curvature=value * swung.sum(axis=1) - 2 * values)

    def _term(
        self, clicks: Ints, values: Floats, top: sparse.csr_array, rows: Ints, weight: Floats
    ) -> Term:
        """``values`` are ``weight`` times the exposure in ``top[rows]``, over ``expected``."""

        def gradient(group: Ints, n_groups: int) -> Floats:
            total = np.zeros((n_groups, len(self.by_cell)))
            _clicks.add_rows(top.indptr, top.indices, top.data, rows, weight, group, total)
            q = self.evidence.given_set
            inverse = -values / self.expected[clicks]
            _clicks.add_rows(q.indptr, q.indices, q.data, clicks, inverse, group, total)
            return total * self.by_cell

        return Term(values, gradient)
