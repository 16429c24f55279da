"""Any positive value in the click column is one click, which may not be what it means."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.views import View


class ClickCounts(Guard):
    check = DATA

    def measure(self, view: View) -> Sums:
        counts = view.contents.click_counts
        if counts is None or counts.dtype.kind != "f" or view.schema.value is not None:
            return {"fractions": 0}
        return {"fractions": int((counts % 1 != 0).sum())}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if sums["fractions"]:
            yield Finding(
                "fractional_clicks",
                f"The click column holds fractions on {sums['fractions']:,} rows, and each counts "
                "as one whole click.",
                "If it is a reward, name it as value= too, so that each row counts with its size. "
                "Otherwise give a column of 0 and 1.",
            )
