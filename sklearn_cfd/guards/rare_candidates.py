"""A curve cannot say what a model earns from candidates that the logger hardly ever shows."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import REACH, Context, Guard
from sklearn_cfd.views import Scored


class RareCandidates(Guard):
    check = REACH
    scope = "model"

    def applies(self, context: Context) -> bool:
        return context.metric == "clicks" and context.schema.resample == "banner"

    def measure(self, model: Scored) -> Sums:
        return model.count_rare()

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if (share := sums["rare"] / sums["slots"]) >= 0.01:
            yield Finding(
                "rare_candidates",
                f"The page of {context.model} would give {share:.0%} of its slots to candidates "
                "that the logger hardly ever shows, and their clicks are missing from its figure.",
                "Randomise more, or build the log with resample='ordering' to judge reordering.",
            )
