"""An interval knows only the values that were clicked. Unclicked rows may show larger ones."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.views import View

_N_LEVELS = 2100  # a power of 2 each, for the whole range of floats
# A count of 0 does not rule out a mean of this many.
_PLAUSIBLE = 3


class RareValues(Guard):
    check = DATA
    scope = "slice"
    waivers: ClassVar = {"rare_values": "The largest values, which got no click, never would."}

    def applies(self, context: Context) -> bool:
        return context.schema.value is not None

    def measure(self, view: View) -> Sums:
        assert view.contents.impressions.value is not None
        value = view.take(view.contents.impressions.value)
        level = np.where(value > 0, np.frexp(value)[1] + 1074, 0)
        return {
            "rows": np.bincount(level[view.shown], minlength=_N_LEVELS),
            "clicks": np.bincount(level[view.click], minlength=_N_LEVELS),
        }

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        rows = sums["rows"]
        clicks = sums["clicks"]
        if not clicks[1:].any():
            return
        top = np.flatnonzero(clicks)[-1]
        worth = 2.0 ** np.minimum(np.arange(_N_LEVELS) - top, 100)  # against the largest clicked
        above = np.arange(_N_LEVELS) > top + 1
        n_rows = rows[above].sum()
        # Any long tail has a few unclicked rows at its end. These are a kind of their own.
        if n_rows * clicks.sum() / rows.sum() < 10:
            return
        share = _PLAUSIBLE * np.average(worth, weights=rows * above) / (worth @ clicks)
        if share > 0.05:
            yield Finding(
                "rare_values",
                f"{n_rows:,} shown rows have a far larger {context.schema.value!r} than any click. "
                f"Just {_PLAUSIBLE} clicks on them would add about {share:.0%} to the total, and "
                "no interval allows for that.",
                "Use a longer log, or cap the values. If those rows can never earn their value, "
                'waive="rare_values" silences this.',
            )
