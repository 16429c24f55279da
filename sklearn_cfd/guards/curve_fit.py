"""What the fit of the log's curve found."""

from collections.abc import Iterator
from typing import ClassVar

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import CURVE, Context, Guard
from sklearn_cfd.views import View


class CurveFit(Guard):
    check = CURVE
    waivers: ClassVar = {"curve_rises": "Users really look at a lower slot far more than the top."}

    def applies(self, context: Context) -> bool:
        return context.schema.position_curve is not None

    def measure(self, view: View) -> Sums:
        return {}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        assert context.fit is not None
        yield from context.fit.findings
