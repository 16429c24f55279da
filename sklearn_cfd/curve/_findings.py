"""What can be wrong with a curve."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from sklearn_cfd._errors import Finding
from sklearn_cfd._typing import Bools, Floats
from sklearn_cfd.curve._curve import PositionCurve
from sklearn_cfd.curve._slots import Slots

# The largest standard error of a log exposure under which intervals hold.
NOISY = 0.5
# The least information, in clicks, that ties two slots together.
_TIED = 0.01
# In a grid, or at the end of a list, a slot may be seen somewhat more than the first.
_RISE = 1.5


def loose_cells(slots: Slots, information: Floats, forward: Floats | None) -> Bools:
    """Those that no click ties to the largest group of their layout's slots.

    ``forward`` is the covariance of the forward sums, if there are any.
    """
    ties = -information
    cause = "no clicked product could have been shown in another slot"
    if forward is not None:
        ties += np.abs(forward)
        cause = "no clicked product changed its slot and was then shown at a later time"
        cause += ", which takes three values of time=. If the times are coarse, give finer ones"
    loose = np.zeros_like(slots.used)
    for layout, used in enumerate(slots.used):
        cells = np.flatnonzero(used) + layout * len(used)
        _, group = connected_components(ties[np.ix_(cells, cells)] > _TIED)
        sizes = np.bincount(group)
        loose[layout, used] = group != sizes.argmax()
        if sizes.max() == 1 and (loose[layout] & ~slots.negligible[layout]).any():
            raise ValueError(
                f"There is nothing to fit a position curve from in {slots.name(layout)}: "
                f"{cause}. Shuffle a slice of the traffic and mark it with shuffled=, or pass "
                "known exposures as position_curve."
            )
    return loose


def unsound(slots: Slots, loose: Bools, error: Floats) -> Iterator[Finding]:
    """Of a fit. Both arrays are by layout and position."""
    for layout, material in enumerate(slots.used & ~slots.negligible):
        name = slots.name(layout)
        if positions := slots.positions[loose[layout] & material].tolist():
            yield Finding(
                "curve_extrapolated",
                f"In {name}, no click ties positions {positions} to the others, so their exposure "
                "is extrapolated from the curve's shape.",
                "If they are pinned, drop their rows and pass position_gaps='ignore'. Otherwise "
                "randomise them, or give a curve.",
            )
        elif (largest := error[layout, material].max(initial=0)) > NOISY:
            yield Finding(
                "curve_noisy",
                f"The position curve of {name} is too noisy for its intervals to hold: an "
                f"exposure is known only to a factor of {np.exp(2 * largest):.0f}.",
                "Use a longer log or fewer layouts, or give a curve.",
            )


def rises(slots: Slots, curve: PositionCurve, is_given: bool) -> Iterator[Finding]:
    """Whether a curve clearly climbs far above its top slot."""
    error = np.sqrt(curve.covariance.diagonal()).reshape(slots.used.shape)
    clear = slots.used & ~slots.negligible & (curve.log_exposure - 3 * error > np.log(_RISE))
    for layout in np.flatnonzero(clear.any(axis=1)).tolist():
        place = np.where(clear[layout], curve.log_exposure[layout], 0).argmax()
        inverse = "These may be inverse weights, given as exposures. Or, where it was fitted, lists"
        yield Finding(
            "curve_rises",
            f"The position curve of {slots.name(layout)} rises: position {slots.positions[place]} "
            f"is seen {np.exp(curve.log_exposure[layout, place]):.3g} times as much as the top. "
            f"{inverse if is_given else 'Lists'} may have been cut at the last click, or clicks "
            "shifted by a slot.",
            f"{'Give 1 / weight for each slot. Or log' if is_given else 'Log'} every served row, "
            "with clicks and positions that count from the same number. If users really look "
            "there most, give position_curve with waive='curve_rises'.",
        )
