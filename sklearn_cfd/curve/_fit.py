"""Fit log exposures by Newton's method, smoothed as far as the clicks allow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import effective_count
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats
from sklearn_cfd.curve._curve import PositionCurve
from sklearn_cfd.curve._evidence import Evidence
from sklearn_cfd.curve._given import read_curve
from sklearn_cfd.curve._slots import Slots

# Calls a method of Evidence on every partition, with these log exposures, and gives the total.
Reduce = Callable[[Callable[[Evidence, Floats], Sums], Floats], Sums]

# The prior: against log slot, the slope of log exposure wanders as Brownian motion does. Its
# spread is chosen among these by the marginal likelihood. A smaller one would straighten a curve
# that a few clicks cannot prove bent, and the intervals would then miss it.
_SPREADS = np.geomspace(0.8, 20, 15)
_LOOSE = 20.0
_ANY_SLOPE = 5.0
# A change of slope this many standard errors from 0 is a real step, and is not smoothed.
_STEP = 3.5
# The least information, in clicks, that ties two slots together.
_TIED = 0.01
_NOISY = 0.5


@dataclass(frozen=True)
class Fit:
    """The curve of a whole log, fitted to it or given."""

    curve: PositionCurve
    # How the flattened log exposures move with the clicks' residuals. None for a given curve.
    response: Floats | None = None
    findings: tuple[Finding, ...] = ()


class _Layout:
    """One layout's unknowns: its log exposures below the top one."""

    def __init__(self, slots: Slots, number: int) -> None:
        used = np.flatnonzero(slots.used[number])
        self.name = slots.name(number)
        self.positions = slots.positions[used]
        self.cells = used + number * len(slots.positions)
        self.free = self.cells[1:]
        self.block = np.ix_(self.free, self.free)
        self.depth = np.log1p(self.positions - min(slots.positions[0], 1))
        steps = np.diff(np.eye(len(used)), axis=0)[:, 1:]
        self.slopes = steps / np.diff(self.depth)[:, None]
        spans = (self.depth[2:] - self.depth[:-2]) / 2
        self.curvature = np.diff(self.slopes, axis=0) / np.sqrt(spans)[:, None]
        self.penalty = self._penalty(np.full(len(self.curvature), _LOOSE))

    def _penalty(self, spread: Floats) -> Floats:
        rows = np.vstack([self.slopes[:1] / _ANY_SLOPE, self.curvature / spread[:, None]])
        return rows.T @ rows

    def choose_smoothing(self, theta: Floats, state: Sums) -> None:
        """Near its peak the likelihood is normal, so this needs no pass over the clicks."""
        information = state["information"][self.block]
        target = information @ theta[self.free] + state["gradient"][self.free]
        loose = np.linalg.inv(information + self.penalty)
        error = np.sqrt((self.curvature @ loose * self.curvature).sum(axis=1))
        is_step = np.abs(self.curvature @ theta[self.free]) > _STEP * error

        def marginal_likelihood(spread: float) -> float:
            spreads = np.where(is_step, _LOOSE, spread)
            precision = information + self._penalty(spreads)
            fit = target @ np.linalg.solve(precision, target) - np.linalg.slogdet(precision)[1]
            return float(fit / 2 - np.log(spreads).sum())

        weight = np.array([marginal_likelihood(spread) for spread in _SPREADS])
        weight = np.exp(weight - weight.max())
        spread = np.exp(weight @ np.log(_SPREADS) / weight.sum())
        self.penalty = self._penalty(np.where(is_step, _LOOSE, spread))

    def loose_positions(self, information: Floats) -> list[int]:
        """Those that no click ties to the largest group of slots."""
        _, group = connected_components(-information[np.ix_(self.cells, self.cells)] > _TIED)
        if len(group) > 1 and np.bincount(group).max() == 1:
            raise ValueError(
                f"There is nothing to fit a position curve from in {self.name}: no clicked product "
                "could have been shown in another slot. Shuffle a slice of the traffic and mark "
                "it with shuffled=, or pass known exposures as position_curve."
            )
        return self.positions[group != np.bincount(group).argmax()].tolist()

    def findings(self, loose: list[int], covariance: Floats) -> list[Finding]:
        if loose:
            cause = (
                f"In {self.name}, no click ties positions {loose} to the others, so their exposure "
                "is extrapolated from the curve's shape."
            )
            fix = (
                "If they are pinned, drop their rows and pass position_gaps='ignore'. Otherwise "
                "randomise them, or give a curve."
            )
            return [Finding("curve_extrapolated", cause, fix)]
        error = np.sqrt(covariance.diagonal().max(initial=0))
        if error <= _NOISY:
            return []
        cause = (
            f"The position curve of {self.name} is too noisy for its intervals to hold: an "
            f"exposure is known only to a factor of {np.exp(2 * error):.0f}."
        )
        return [
            Finding("curve_noisy", cause, "Use a longer log or fewer layouts, or give a curve.")
        ]


def find_curve(given: Any, slots: Slots, has_gaps: bool, reduce: Reduce) -> Fit:
    """``given`` is a log's ``position_curve``.

    For None a fit is tried. If that fails the curve is a guess, with a finding that says why: it
    still shows which slots the log reaches, and whether any click depends on a curve at all.
    """
    if given is not None and not isinstance(given, str):
        return Fit(read_curve(given, slots, has_gaps))
    try:
        return _fit(slots, reduce)
    except (ValueError, ArithmeticError) as error:
        if given is not None:
            raise
        guess = np.where(slots.used, -np.log1p(np.arange(len(slots.positions))), np.nan)
        noise = np.zeros((guess.size, guess.size))
        curve = PositionCurve(slots.positions, slots.layouts, guess, noise, slots.click_rate)
        return Fit(curve, None, (Finding("no_curve", str(error)),))


def _fit(slots: Slots, reduce: Reduce) -> Fit:
    layouts = [_Layout(slots, number) for number in range(len(slots.used))]
    theta = np.full(slots.used.size, np.nan)
    for layout in layouts:
        theta[layout.cells] = -0.5 * (layout.depth - layout.depth[0])
    state = reduce(Evidence.likelihood, theta)
    loose = [layout.loose_positions(state["information"]) for layout in layouts]
    theta, state = _climb(reduce, layouts, theta, state)
    for layout in layouts:
        layout.choose_smoothing(theta, state)
    theta, state = _climb(reduce, layouts, theta, state)

    response = np.zeros((theta.size, theta.size))
    noise = reduce(Evidence.noise, theta)["noise"]
    variance = noise["gram"].copy()
    findings: list[Finding] = []
    for layout, positions in zip(layouts, loose, strict=True):
        response[layout.block] = np.linalg.inv(state["information"][layout.block] + layout.penalty)
        variance[layout.block] += layout.penalty  # the uncertainty that smoothing leaves
        findings += layout.findings(positions, response[layout.block])
    curve = PositionCurve(
        slots.positions,
        slots.layouts,
        theta.reshape(slots.used.shape),
        response @ variance @ response,
        slots.click_rate,
        effective_count(noise["weight"], noise["square"]),
    )
    return Fit(curve, response, tuple(findings))


def _climb(
    reduce: Reduce, layouts: list[_Layout], theta: Floats, state: Sums
) -> tuple[Floats, Sums]:
    def height(at: Floats, state: Sums) -> float:
        costs = [at[layout.free] @ layout.penalty @ at[layout.free] for layout in layouts]
        return float(state["value"] - sum(costs) / 2)

    for _ in range(100):
        step = np.zeros_like(theta)
        gain = 0.0  # the squared distance to the peak, in standard errors
        for layout in layouts:
            gradient = state["gradient"][layout.free] - layout.penalty @ theta[layout.free]
            precision = state["information"][layout.block] + layout.penalty
            step[layout.free] = np.linalg.solve(precision, gradient)
            gain += gradient @ step[layout.free]
        if gain < 1e-6:
            return theta + step, state
        step /= max(1, np.abs(step).max() / 2)
        floor = height(theta, state) - 1e-3
        while height(theta + step, state := reduce(Evidence.likelihood, theta + step)) < floor:
            step /= 2
        theta = theta + step
    raise ArithmeticError("The position curve did not converge. Give one as position_curve.")
