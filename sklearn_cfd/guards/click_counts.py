"""Any positive value in the click column is one click, which may not be what it means."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.views import View

_CAP = 30  # so that a few robots do not set the mean
_RAW = "Give one banner a showing; or keep the sums, with value= and a known position_curve."


class ClickCounts(Guard):
    check = DATA
    waivers: ClassVar = {
        "summed_clicks": "Each banner is one showing, and a count above 1 is a repeated click."
    }

    def measure(self, view: View) -> Sums:
        counts = view.contents.click_counts
        sums: Sums = {"fractions": 0, "by count": np.zeros((2, _CAP + 1), dtype=np.int64)}
        if counts is None:
            return sums
        if counts.dtype.kind == "f":
            sums["fractions"] = int((counts % 1 != 0).sum())
        pairs = view.pairs
        cell = np.where(pairs.rank > 0, _CAP + 2, 1)
        if counts.max(initial=0) > 1:
            own = counts[np.searchsorted(np.flatnonzero(view.click), pairs.clicked)]
            cell += np.clip(own, 1, _CAP).astype(np.int64) - 1
        # The clicked rows by their count: in the top slot, and below it.
        sums["by count"] = np.bincount(cell, minlength=2 * _CAP + 2).reshape(2, -1)
        return sums

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        schema = context.schema
        is_fitted = isinstance(schema.position_curve, str)
        top, lower = sums["by count"]
        if schema.value is not None:
            # Values may be large, as prices are. But a curve is fitted to the clicked rows alone.
            if is_fitted and not sums["fractions"] and _larger_on_top(top, lower, 1.5):
                yield _summed(top + lower, " in the fit, so the curve is too flat", _RAW)
        elif sums["fractions"]:
            yield Finding(
                "fractional_clicks",
                f"The click column holds fractions on {sums['fractions']:,} rows, and each counts "
                "as one whole click.",
                "If it is a reward, name it as value= too, so that each row counts with its size. "
                "Otherwise give a column of 0 and 1.",
            )
        elif _large(top + lower) or _larger_on_top(top, lower, 1.25):
            fix = f"Pass value={schema.click!r}, so that each row counts with its size."
            harm = ", so good products look no better than the rest"
            yield _summed(top + lower, harm, _RAW if is_fitted else fix)


def _summed(rows: Ints, harm: str, fix: str) -> Finding:
    return Finding(
        "summed_clicks",
        "The clicks seem to be summed over many showings: the count is above 1 on "
        f"{rows[2:].sum() / rows.sum():.0%} of the clicked rows. Each counts as one click{harm}.",
        f'{fix} If each banner is one showing, waive="summed_clicks" silences this.',
    )


def _large(rows: Ints) -> bool:
    """Double clicks are few a row. One count on every row is only a unit."""
    if np.count_nonzero(rows) < 2:
        return False
    mean, variance = _mean_and_variance(rows)
    return mean > 3 and is_clear(mean - 2, np.sqrt(variance / rows.sum()), rows.sum())


def _larger_on_top(top: Ints, lower: Ints, ratio: float) -> bool:
    """Double clicks are as common in any slot. Sums are largest at the top."""
    if not (top.any() and lower.any()):
        return False
    high = _mean_and_variance(top)[0]
    low = _mean_and_variance(lower)[0]
    error = np.sqrt(_mean_and_variance(top + lower)[1] * (1 / top.sum() + 1 / lower.sum()))
    return high > ratio * low and is_clear(high - low, error, min(top.sum(), lower.sum()))


def _mean_and_variance(rows: Ints) -> Floats:
    count = np.arange(len(rows))
    mean = np.average(count, weights=rows)
    return np.array([mean, np.average((count - mean) ** 2, weights=rows)])
