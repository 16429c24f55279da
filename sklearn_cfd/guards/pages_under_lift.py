"""A log with no curve may run on across pages, until a lift or a rank metric fits one."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.impressions import count_spans, describe_pages
from sklearn_cfd.views import View


class PagesUnderLift(Guard):
    check = DATA
    scope = "rows"

    def applies(self, context: Context) -> bool:
        return context.borrows_curve and context.schema.position_gaps == "ignore"

    def measure(self, view: View) -> Sums:
        has_curve = view.with_curve().exposure is not None
        return {"spans": count_spans(view.contents.impressions) if has_curve else {}}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if found := describe_pages(sums["spans"]):
            yield Finding(
                "pages_run_on",
                found[0],
                "Subtract each page's offset from its positions, or pass position_curve='fit' with "
                'the page\'s column as layout=. If they share one page, waive="pages_run_on" '
                "silences this.",
            )
