"""A report's segments must not depend on the order that was drawn, as an A/B test's arms do."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import LEAK, POLICY, Context, Guard
from sklearn_cfd.guards._placebo import is_off, measure_placebo
from sklearn_cfd.views import Scored


class SegmentOrder(Guard):
    check = LEAK
    scope = "model"

    def applies(self, context: Context) -> bool:
        return context.has_segments

    def measure(self, model: Scored) -> Sums:
        view = model.view
        assert view.segments is not None
        segment, labels = view.segments
        group = segment[view.placebo.pairs.banner]
        sides = view.placebo_sums(model.score)
        sums = {}
        for number, label in enumerate(labels):
            above, tied, below = sides * (group == number)
            sums[label] = measure_placebo(view.placebo, above, below, above + tied + below)
        return sums

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        # A leak in the whole log shows in its segments too.
        if context.found.get(POLICY) or context.found.get(LEAK):
            return
        n_tests = 10 * context.n_models * len(sums)
        if off := [label for label, own in sums.items() if is_off(own, n_tests)]:
            yield Finding(
                "segment_follows_order",
                f"Within segment {off[0]!r}, the displayed order is not what the policy would "
                "draw, so that segment's figures are biased.",
                "Segment by something known before the draw, such as the device, and not by the "
                "arm or by what the user did. If you did, declare the rule that served it.",
            )
