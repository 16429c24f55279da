"""Clicks that were joined on positions with another base leave an end slot without any."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import exceeds
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.views import View


class ShiftedClicks(Guard):
    check = DATA
    waivers: ClassVar = {
        "shifted_clicks": "Each click is on its own row, though an end slot gets almost none."
    }

    def measure(self, view: View) -> Sums:
        return view.by_layout_and_size

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        for layout in sorted(sums, key=str):
            rows = [own["clicks"] for own in sums[layout].values()]
            where = "" if layout is None else f" in layout {layout!r}"
            top, second = sum((row[:2] for row in rows if len(row) > 1), np.zeros(2, dtype=int))
            if top <= 0.1 * second and exceeds(second, top, 1.5):
                counts = f"the top slot has {top:,} of them and the second has {second:,}"
                yield _shifted(f"down{where}: {counts}")
                return
            third, above, last = sum((r[-3:] for r in rows if len(r) > 2), np.zeros(3, dtype=int))
            # Where clicks fall steeply already, the last slot may well have none.
            fall = max((third + 1) / (above + 1), 1)
            if last * fall <= 0.02 * above and exceeds(above, last, 1.5 * fall):
                counts = f"the last slot has {last:,} of them and the one above has {above:,}"
                yield _shifted(f"up{where}: {counts}")
                return


def _shifted(how: str) -> Finding:
    return Finding(
        "shifted_clicks",
        f"The clicks seem to be shifted one slot {how}. That happens when clicks and impressions "
        "count positions from different numbers, and it credits each click to a neighbour.",
        "Join the clicks on the product's id, or on positions with one base. If that slot cannot "
        "be clicked, drop its rows and pass position_gaps='ignore'. If users just pass it over, "
        'waive="shifted_clicks" silences this.',
    )
