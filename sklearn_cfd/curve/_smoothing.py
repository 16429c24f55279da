"""The prior: against log slot, the slope of log exposure wanders as Brownian motion does."""

import numpy as np

from sklearn_cfd._typing import Floats

# Its spread is chosen among these by the marginal likelihood. A smaller one would straighten a
# curve that a few clicks cannot prove bent, and the intervals would then miss it.
_SPREADS = np.geomspace(0.8, 20, 15)
_LOOSE = 20.0
_ANY_SLOPE = 5.0
# A change of slope this many standard errors from 0 is a real step, and is not smoothed.
_STEP = 3.5


class Smoothing:
    """For one layout's log exposures below the top one. ``depth`` includes the top's."""

    def __init__(self, depth: Floats) -> None:
        steps = np.diff(np.eye(len(depth)), axis=0)[:, 1:]
        self._slopes = steps / np.diff(depth)[:, None]
        spans = (depth[2:] - depth[:-2]) / 2
        self._curvature = np.diff(self._slopes, axis=0) / np.sqrt(spans)[:, None]
        self.loose = self._penalty(np.full(len(self._curvature), _LOOSE))

    def _penalty(self, spread: Floats) -> Floats:
        rows = np.vstack([self._slopes[:1] / _ANY_SLOPE, self._curvature / spread[:, None]])
        return rows.T @ rows

    def choose(self, values: Floats, gradient: Floats, information: Floats) -> Floats:
        """The penalty. Near its peak the likelihood is normal, so this needs no click."""
        target = information @ values + gradient
        loose = np.linalg.inv(information + self.loose)
        error = np.sqrt((self._curvature @ loose * self._curvature).sum(axis=1))
        is_step = np.abs(self._curvature @ values) > _STEP * error

        def marginal_likelihood(spread: float) -> float:
            spreads = np.where(is_step, _LOOSE, spread)
            precision = information + self._penalty(spreads)
            fit = target @ np.linalg.solve(precision, target) - np.linalg.slogdet(precision)[1]
            return float(fit / 2 - np.log(spreads).sum())

        weight = np.array([marginal_likelihood(spread) for spread in _SPREADS])
        weight = np.exp(weight - weight.max())
        spread = np.exp(weight @ np.log(_SPREADS) / weight.sum())
        return self._penalty(np.where(is_step, _LOOSE, spread))
