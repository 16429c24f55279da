"""Lists of different sizes, and a report's segments, must follow the one curve that they share."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Ints
from sklearn_cfd.guards._base import CURVE, Context, Guard
from sklearn_cfd.views import View

# Curves differ enough to matter where one is the other times the slot to this power.
MATTERS = 0.15


class SegmentCurves(Guard):
    check = CURVE
    scope = "rows"

    def applies(self, context: Context) -> bool:
        return context.rests_on_curve or context.with_lift

    def measure(self, view: View) -> Sums:
        sums: Sums = {"sizes": {}, "segments": {}}
        if view.exposure is None or (view.borrows_curve and view.exposure.fit.findings):
            return sums
        size = view.n_shown[view.pairs.banner]
        sums["sizes"] = _tilts(view, size, range(size.max(initial=0) + 1))
        if view.segments is not None:
            segment, labels = view.segments
            sums["segments"] = _tilts(view, segment[view.pairs.banner], labels)
        return sums

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if found := widest_gap(sums["segments"]):
            groups, name, column = "The segments", "{!r}", "their column"
        # Without a curve in the metric, the lift can turn to another method.
        elif context.rests_on_curve and (found := widest_gap(sums["sizes"])):
            groups, name, column = "Lists of all sizes", "a list of {}", "the device or the size"
        else:
            return
        flat, steep, gap = found
        yield Finding(
            "segment_curves_differ",
            f"{groups} share one position curve, but from the first slot to the fourth "
            f"{name.format(flat)} keeps {4**gap:.2f} times the share of its clicks that "
            f"{name.format(steep)} keeps.",
            f"Give each its own: build the log with position_curve='fit', and {column} in layout=.",
        )


def _tilts(view: View, group: Ints, labels: Sequence[Hashable]) -> Sums:
    """For each group that has clicks: their tilt, its variance, and their number."""
    assert view.exposure is not None
    columns = (*view.exposure.tilt[:, view.clicks], None)
    sums = np.transpose([np.bincount(group, column, len(labels)) for column in columns])
    return {labels[k]: sums[k] for k in np.flatnonzero(sums[:, 2]).tolist()}


def widest_gap(tilts: Sums) -> tuple[Hashable, Hashable, float] | None:
    """The flattest group, the steepest, and the gap in their powers, if it is clear and matters."""
    # A small group cannot sway the verdict, and must not void it.
    least = 0.05 * sum(n_clicks for _, _, n_clicks in tilts.values())
    power = {name: t / v for name, (t, v, n_clicks) in tilts.items() if n_clicks > least and v > 1}
    if not power:
        return None
    steep = min(power, key=power.__getitem__)
    flat = max(power, key=power.__getitem__)
    gap = power[flat] - power[steep]
    error = np.sqrt(1 / tilts[steep][1] + 1 / tilts[flat][1])
    is_found = gap >= MATTERS and is_clear(gap, error, np.inf, len(power) ** 2)
    return (flat, steep, gap) if is_found else None
