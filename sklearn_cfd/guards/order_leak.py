"""A model must not know the displayed order, or the click."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import LEAK, POLICY, Context, Guard
from sklearn_cfd.guards._placebo import is_off, measure_placebo, placebo_value
from sklearn_cfd.views import Scored


class OrderLeak(Guard):
    check = LEAK
    scope = "model"

    def measure(self, model: Scored) -> Sums:
        above, tied, below = model.view.placebo_sums(model.score)
        sums = measure_placebo(model.view.placebo, above, below, above + tied + below)
        return sums | {"columns": set(model.leaked)}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        for column in sorted(sums["columns"], key=str):
            yield Finding(
                "leaked_column",
                f"The features include the log's column {column!r}, and the scores of "
                f"{context.model} change with it. A model that sees the displayed position or the "
                "click games the metric.",
                "Drop the column from X, or hold it constant when scoring.",
            )
        # Under a wrong policy honest models fail too, and that finding names the real cause.
        if sums["columns"] or context.found.get(POLICY) or not is_off(sums, context.n_models):
            return
        placebo = placebo_value(sums)
        yield Finding(
            "order_leak",
            f"The scores of {context.model} depend on the displayed order. On placebo clicks, "
            f"which depend on position alone, they get {placebo:.3f} where 0.5 is right, so the "
            f"disagreement is off by about {abs(placebo - 0.5):.3f}.",
            "Drop features that reveal the position or the click, and score rows that the model "
            "was not trained on. If neither applies, the declared policy did not make this log.",
        )


def placebos(sums: Sums) -> list[float]:
    """Each model's, from ``measure_models``."""
    return [placebo_value(own) for own in sums["order_leak"].values()]
