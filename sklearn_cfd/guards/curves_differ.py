"""The products that a model scores high must follow the same curve as those it scores low."""

from collections.abc import Iterator

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import Moments, is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import CURVE, LEAK, Context, Guard
from sklearn_cfd.guards.segment_curves import MATTERS, widest_gap
from sklearn_cfd.views import Scored


class CurvesDiffer(Guard):
    check = CURVE
    scope = "model"

    def applies(self, context: Context) -> bool:
        return context.rests_on_curve or context.with_lift

    def measure(self, model: Scored) -> Sums:
        view = model.view
        if view.exposure is None:
            return {}
        tilt, variance = view.exposure.tilt[:, view.clicks]
        above, _, below = model.sides
        columns: Sums = {}
        for side, own in (("high", below > above), ("low", below < above)):
            columns |= {side: tilt * own, f"{side} variance": variance * own}
        return {"moments": Moments.of(view.pairs.banner, columns)}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        # Scores that know the order tilt the clicks too, and that finding names the real cause.
        if context.found.get(LEAK):
            return
        if context.rests_on_curve and (gap := _gap(sums, context.n_models)):
            yield Finding(
                "curves_differ",
                "One position curve does not fit all products. From the first slot to the fourth, "
                f"those that {context.model} scores high keep {4**gap:.2f} times the share of "
                "their clicks that those it scores low keep. Users may trust the top slots.",
                "Check the verdict on a log built without position_curve, which does not assume "
                "one curve.",
            )


def tilted_models(sums: Sums) -> list[bool]:
    """For each model, whether one curve fails to fit its clicks. From ``measure_models``."""
    by_model = sums["curves_differ"]
    by_size = widest_gap(sums["segment_curves"]["sizes"])
    return [bool(by_size or _gap(own, len(by_model))) for own in by_model.values()]


def _gap(sums: Sums, n_models: int) -> float:
    """The difference in the curves' powers, or 0 unless it is clear and matters."""
    moments = sums.get("moments")
    high = ("high", "high variance")
    low = ("low", "low variance")
    if moments is None or not min(moments.total(high[1]), moments.total(low[1])) > 1:
        return 0
    gap = moments.ratio(*high) - moments.ratio(*low)
    error = max(
        np.linalg.norm(moments.influence(*high) - moments.influence(*low)),
        np.sqrt(1 / moments.total(high[1]) + 1 / moments.total(low[1])),
    )
    n_effective = min(moments.effective_clusters(high[1]), moments.effective_clusters(low[1]))
    return gap if abs(gap) >= MATTERS and is_clear(gap, float(error), n_effective, n_models) else 0
