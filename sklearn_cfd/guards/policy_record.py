"""What a policy saw for itself as it read the table."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.views import View


class PolicyRecord(Guard):
    check = POLICY

    def measure(self, view: View) -> Sums:
        drawing = view.contents.drawing
        marks = {"doubtful": drawing.recorded.doubtful, "skipped": drawing.skipped}
        banner = view.pairs.banner
        counts = {name: 0 if mark is None else mark[banner].sum() for name, mark in marks.items()}
        return counts | {"clicks": len(banner), "warnings": set(drawing.recorded.warnings)}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if (share := sums["doubtful"] / sums["clicks"]) > 0.01:
            yield Finding(
                "coarse_total",
                f"For {share:.0%} of the clicks, rounding in the total hides the weight of the "
                "unshown candidates, because a few products hold nearly all of it.",
                "Give the policy rest_weight or log_rest instead.",
            )
        if (share := sums["skipped"] / sums["clicks"]) > 0.1:
            yield Finding(
                "many_impossible",
                f"{share:.0%} of the clicks are on banners that the policy could not have shown. "
                "They are skipped, but so many suggest that it did not make the others either.",
                "Check the policy and its columns.",
            )
        for message in sorted(sums["warnings"]):
            yield Finding("policy_warning", message)
