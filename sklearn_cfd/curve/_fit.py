"""Fit log exposures by Newton's method, smoothed as far as the clicks allow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import effective_count
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats
from sklearn_cfd.curve._curve import PositionCurve
from sklearn_cfd.curve._evidence import Evidence
from sklearn_cfd.curve._findings import NOISY, loose_cells, rises, unsound
from sklearn_cfd.curve._forwards import centring, with_forward
from sklearn_cfd.curve._given import read_curve
from sklearn_cfd.curve._slots import Slots
from sklearn_cfd.curve._unknowns import Unknowns

# Calls a method of Evidence on every partition, with this argument, and gives the total.
Reduce = Callable[[Callable[[Evidence, Any], Sums], Any], Sums]


@dataclass(frozen=True)
class Fit:
    """The curve of a whole log, fitted to it or given."""

    curve: PositionCurve
    # How the flattened log exposures move with the clicks' residuals. None for a given curve.
    response: Floats | None = None
    findings: tuple[Finding, ...] = ()
    centring: sparse.csr_array | None = None  # of the forward sums, for ``Evidence.centred``


def find_curve(given: Any, slots: Slots, has_gaps: bool, reduce: Reduce) -> Fit:
    """``given`` is a log's ``position_curve``.

    For None a fit is tried. If that fails the curve is a guess, with a finding that says why: it
    still shows which slots the log reaches, and whether any click depends on a curve at all.
    """
    if given is not None and not isinstance(given, str):
        curve = read_curve(given, slots, has_gaps)
        return Fit(curve, None, tuple(rises(slots, curve, is_given=True)))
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
    guess = np.where(slots.used, -slots.depth / 2, np.nan).ravel()
    sums = reduce(Evidence.likelihood, guess)
    # A common level would seem to tie all the slots together, so this centring has none.
    forward = _forward_covariance(reduce, guess, centring(slots)) if "forward" in sums else None
    loose = loose_cells(slots, sums["information"], forward)
    borrowed = loose & slots.negligible
    while True:
        unknowns = Unknowns(slots, borrowed)
        values, penalty, state = _solve(reduce, unknowns)
        inverse = np.linalg.inv(state["information"] + penalty)
        basis = unknowns.basis
        error = np.sqrt((basis @ inverse * basis).sum(axis=1)).reshape(borrowed.shape)
        noisy = unknowns.fitted & slots.negligible & (error > NOISY)
        if not noisy.any():
            break
        borrowed = borrowed | noisy

    theta = unknowns.log_exposure(values)
    centre = state.get("centring")
    noise = reduce(Evidence.noise, theta if centre is None else (theta, centre))["noise"]
    # The gradient is the sum of the clicks' residuals, times this.
    mixing = np.vstack([basis, state["mixing"]]) if "mixing" in state else basis
    variance = mixing.T @ noise["gram"] @ mixing + penalty  # with what smoothing leaves unsure
    curve = PositionCurve(
        slots.positions,
        slots.layouts,
        theta.reshape(slots.used.shape),
        unknowns.covariance(inverse @ variance @ inverse),
        slots.click_rate,
        effective_count(noise["weight"], noise["square"]),
    )
    findings = (*rises(slots, curve, is_given=False), *unsound(slots, loose, error))
    return Fit(curve, mixing @ inverse @ basis.T, findings, centre)


def _forward_covariance(reduce: Reduce, log_exposure: Floats, centre: sparse.csr_array) -> Floats:
    return reduce(partial(Evidence.forward_covariance, centring=centre), log_exposure)["covariance"]


def _solve(reduce: Reduce, unknowns: Unknowns) -> tuple[Floats, Floats, Sums]:
    """The values at the peak, the penalty that was chosen, and the likelihood there."""
    method = partial(Evidence.likelihood, basis=unknowns.basis)

    def likelihood(values: Floats, weight: Floats | None) -> Sums:
        at = unknowns.log_exposure(values)
        covariance = partial(_forward_covariance, reduce, at)
        return with_forward(reduce(method, at), unknowns.slots, unknowns.basis, weight, covariance)

    def climb(penalty: Floats, values: Floats, state: Sums) -> tuple[Floats, Sums]:
        return _climb(partial(likelihood, weight=state.get("weight")), penalty, values, state)

    start = unknowns.start
    values, state = climb(unknowns.loose_penalty, start, likelihood(start, None))
    if "weight" in state:  # that of the forward sums was taken at a guess
        state = likelihood(values, None)
    penalty = unknowns.choose_penalty(values, state)
    values, state = climb(penalty, values, state)
    if "weight" in state:
        # A smooth curve cannot zero every forward sum. Higher exposures shrink the noise that is
        # left in them, which draws the fit up. Each click's product with itself tells how far.
        inverse = np.linalg.inv(state["information"] + penalty)
        left = state["weight"] - state["mixing"] @ inverse @ state["mixing"].T
        bias = partial(Evidence.forward_bias, centring=state["centring"], form=left)
        sums = reduce(bias, unknowns.log_exposure(values))
        values = values - inverse @ (sums["bias"] @ unknowns.basis)
    return values, penalty, state


def _climb(
    likelihood: Callable[[Floats], Sums], penalty: Floats, values: Floats, state: Sums
) -> tuple[Floats, Sums]:
    def height(at: Floats, state: Sums) -> float:
        return float(state["value"] - at @ penalty @ at / 2)

    for _ in range(100):
        gradient = state["gradient"] - penalty @ values
        step = np.linalg.solve(state["information"] + penalty, gradient)
        if gradient @ step < 1e-6:  # the squared distance to the peak, in standard errors
            return values + step, state
        step /= max(1, np.abs(step).max() / 2)
        floor = height(values, state) - 1e-11 * (1 + abs(state["value"]))  # less any rounding
        # Insist on a real gain, or the steps could leap from side to side of the peak for ever.
        while True:
            state = likelihood(values + step)
            if not height(values + step, state) < floor + gradient @ step / 4:
                break
            step /= 2
        values = values + step
    raise ArithmeticError(
        "The position curve did not converge. The lists may be cut at the last click: log every "
        "served slot. Or too few products change places, as once a retraining ranker has settled: "
        "randomise a little, or give a curve as position_curve."
    )
