"""A model must not know the displayed order, or the click."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import LEAK, POLICY, Context, Guard
from sklearn_cfd.guards._placebo import IF_TRAINED_HERE, is_off, measure_placebo, placebo_value
from sklearn_cfd.policies import contexts_of
from sklearn_cfd.views import Scored


class OrderLeak(Guard):
    check = LEAK
    scope = "model"

    def measure(self, model: Scored) -> Sums:
        above, tied, below = model.view.placebo_sums(model.score)
        sides = above, below, above + tied + below
        placebo = model.view.placebo
        sums = measure_placebo(placebo, *sides)
        if model.view.schema.shuffled is not None:
            marked = model.view.contents.drawing.shuffled[placebo.pairs.banner]
            sums["marked"] = measure_placebo(placebo, *marked * sides)
            sums["unmarked"] = measure_placebo(placebo, *~marked * sides)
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
        if sums["columns"] or context.found.get(POLICY):
            return
        n = context.n_models
        if "marked" in sums and is_off(sums["marked"], n) and not is_off(sums["unmarked"], n):
            yield _leak(
                placebo_value(sums["marked"]),
                f"{context.model} depend on the displayed order in the banners that column "
                f"{context.schema.shuffled!r} marks as shuffled",
                "they were not really shuffled, as when a cache serves the ranker's order: mark "
                "only those that were",
            )
        elif is_off(sums, n):
            otherwise = "the declared policy did not make this log"
            if not len(context.schema.policy.columns):
                otherwise += ": the banners were not all shuffled"
            if contexts_of(context.schema.policy):
                otherwise = (
                    "and this is the ranker's own logged score, use Repeated(..., feedback=True), "
                    "with time= and position_curve='fit'. To judge one period of a ranker that "
                    "changed, build it alone, with Deterministic() and the whole log's curve. "
                    + IF_TRAINED_HERE.rstrip(".")
                )
            subject = f"{context.model} depend on the displayed order"
            yield _leak(placebo_value(sums), subject, otherwise)


def _leak(placebo: float, subject: str, otherwise: str) -> Finding:
    return Finding(
        "order_leak",
        f"The scores of {subject}. On placebo clicks, which depend on position alone, they get "
        f"{placebo:.3f} where 0.5 is right, so the disagreement is off by about "
        f"{abs(placebo - 0.5):.3f}.",
        "Drop features that reveal the position or the click, and score rows that the model was "
        f"not trained on. If neither applies, {otherwise}.",
    )


def placebos(sums: Sums) -> list[float]:
    """Each model's, from ``measure_models``."""
    return [placebo_value(own) for own in sums["order_leak"].values()]
