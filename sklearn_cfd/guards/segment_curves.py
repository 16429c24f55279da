"""A report's segments must follow the one curve that they share."""

from collections.abc import Iterator

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import CURVE, Context, Guard
from sklearn_cfd.guards.curves_differ import MATTERS
from sklearn_cfd.views import View


class SegmentCurves(Guard):
    check = CURVE
    scope = "rows"

    def applies(self, context: Context) -> bool:
        return context.has_segments

    def measure(self, view: View) -> Sums:
        exposure = view.exposure
        if (
            exposure is None
            or view.segments is None
            or (view.borrows_curve and exposure.fit.findings)
        ):
            return {}
        segment, labels = view.segments
        group = segment[view.pairs.banner]
        columns = (*exposure.tilt[:, view.clicks], None)
        sums = np.transpose([np.bincount(group, column, len(labels)) for column in columns])
        return dict(zip(labels, sums, strict=True))

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        # A small segment cannot sway the verdict, and must not void it.
        least = 0.05 * sum(n_clicks for _, _, n_clicks in sums.values())
        power = {
            name: t / v for name, (t, v, n_clicks) in sums.items() if n_clicks > least and v > 1
        }
        if not power:
            return
        steep, flat = min(power, key=power.__getitem__), max(power, key=power.__getitem__)
        gap = power[flat] - power[steep]
        error = np.sqrt(1 / sums[steep][1] + 1 / sums[flat][1])
        if gap >= MATTERS and is_clear(gap, error, np.inf, len(power) ** 2):
            yield Finding(
                "segment_curves_differ",
                f"The segments share one position curve, but from the first slot to the fourth "
                f"{flat!r} keeps {4**gap:.2f} times the share of its clicks that {steep!r} keeps.",
                "Give each its own: build the log with position_curve='fit', and their column in "
                "layout=.",
            )
