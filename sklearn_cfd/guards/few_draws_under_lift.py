"""A log with no curve may take few draws, until a lift or a rank metric divides by them."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import CURVE, Context, Guard
from sklearn_cfd.guards.few_draws import count_sampled, too_few_draws
from sklearn_cfd.views import View


class FewDrawsUnderLift(Guard):
    check = CURVE
    scope = "rows"

    def applies(self, context: Context) -> bool:
        return context.borrows_curve

    def measure(self, view: View) -> Sums:
        return count_sampled(view)

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        return too_few_draws(sums)
