"""One curve must not be fitted across a page break."""

from collections.abc import Iterator
from typing import ClassVar

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.impressions import count_spans, describe_pages
from sklearn_cfd.views import View


class PagesRunOn(Guard):
    check = DATA
    waivers: ClassVar = {"pages_run_on": "Banners that start further down are on the same page."}

    def applies(self, context: Context) -> bool:
        schema = context.schema
        return schema.position_gaps == "ignore" and isinstance(schema.position_curve, str)

    def measure(self, view: View) -> Sums:
        return {"spans": count_spans(view.contents.impressions)}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if found := describe_pages(sums["spans"]):
            cause, fix = found
            waive = 'If they share one page, waive="pages_run_on" silences this.'
            yield Finding("pages_run_on", cause, f"{fix} {waive}")
