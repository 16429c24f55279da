"""The placebo cannot see a model that memorised real clicks. Our rankers and searches can tell."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import LEAK, Context, Guard
from sklearn_cfd.views import Scored


class SeenRows(Guard):
    check = LEAK
    scope = "model"

    def measure(self, model: Scored) -> Sums:
        n_clicks = len(model.view.clicks)
        how, share = model.seen or ("fitted", 0)
        return {"clicks": n_clicks, "seen": {how: share * n_clicks}}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        how, seen = max(sums["seen"].items(), key=lambda item: item[1])
        # A split by time can leave a few banners on both sides.
        if seen > 0.01 * sums["clicks"]:
            yield Finding(
                "training_rows",
                f"{context.model[0].upper()}{context.model[1:]} was "
                f"{'chosen or fitted' if how == 'chosen' else how} on about "
                f"{seen / sums['clicks']:.0%} of the clicks that it is judged on, which flatters "
                "it.",
                "Judge it on other traffic, or give make_report cv=, which fits it out of fold.",
            )
