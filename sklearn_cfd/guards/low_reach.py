"""Without a curve, models are judged only on the pairs that the logger could have swapped."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import REACH, Context, Guard
from sklearn_cfd.views import View
from sklearn_cfd.weighting import reach

_LOW = 0.1


class LowReach(Guard):
    check = REACH
    scope = "rows"

    def applies(self, context: Context) -> bool:
        return context.metric is not None and not context.rests_on_curve

    def measure(self, view: View) -> Sums:
        # The whole log's reach is known, and only where it is low can that of a part be higher.
        whole = view.contents.reach_sums
        return {"reach": view.reach_sums if reach(whole) < _LOW else whole}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if (share := reach(sums["reach"])) < _LOW:
            yield Finding(
                "low_reach",
                f"The verdict covers few pairs: the log's reach is {share:.3f}, against 1 for "
                "shuffled traffic. Models are judged only on the products that the logger could "
                "have swapped, and a worse model can win.",
                "Build the log with position_curve='fit', or randomise more.",
            )
