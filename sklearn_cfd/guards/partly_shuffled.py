"""Uniform() claims that every banner was shuffled, which the shuffled column may deny."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.policies import Uniform
from sklearn_cfd.views import View


class PartlyShuffled(Guard):
    check = POLICY
    scope = "slice"

    def applies(self, context: Context) -> bool:
        return type(context.schema.policy) is Uniform and context.schema.shuffled is not None

    def measure(self, view: View) -> Sums:
        shuffled = view.contents.drawing.shuffled[view.pairs.banner]
        return {"clicks": len(shuffled), "unshuffled": int((~shuffled).sum())}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if sums["unshuffled"]:
            yield Finding(
                "partly_shuffled",
                "Uniform() says that every banner was shuffled, but the shuffled column says that "
                f"{sums['unshuffled'] / sums['clicks']:.0%} of the clicks are on banners that were "
                "not. Those keep their full position bias.",
                "Declare the policy that ordered them, such as Deterministic(), or keep only the "
                "shuffled banners.",
            )
