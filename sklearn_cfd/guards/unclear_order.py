"""An array has no labels, so beside reordered features its order is anyone's guess."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.views import Scored


class UnclearOrder(Guard):
    check = DATA
    scope = "model"

    def measure(self, model: Scored) -> Sums:
        return {"unclear": model.unclear_order}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if sums["unclear"]:
            yield Finding(
                "unclear_order",
                f"The scores of {context.model} have no index, so they were read in the log's "
                "order. But X lists the rows in another.",
                "Pass them as a pandas Series, or pass the clicks of their rows as y_true.",
            )
