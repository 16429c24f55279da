"""The policy's own preference must score 0.5 on the placebo clicks."""

from collections.abc import Iterator

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.guards._placebo import is_off, measure_placebo, placebo_value
from sklearn_cfd.views import View

# Under epsilon-greedy the errors at different gaps in preference cancel, so each band between
# these gaps is scored on its own too.
_BANDS = (0.75, 1.5, 2.5, 4)


class WrongPolicy(Guard):
    check = POLICY

    def measure(self, view: View) -> Sums:
        pairs = view.placebo.pairs
        sides = view.placebo.bands(view.contents.drawing.tie_tolerance, *_BANDS)
        weight = sides.sum(axis=(0, 1))
        sides[0] = sides[1:].sum(axis=0)  # the ties make way for the whole preference
        sums = {k: measure_placebo(view.placebo, s[0], s[1], weight) for k, s in enumerate(sides)}
        if len(view.law.rules) > 1:  # the errors of several rules can cancel too
            rule = view.law.rule_of[pairs.banner]
            for k in np.unique(rule).tolist():
                above, below, own = np.array([*sides[0], weight]) * (rule == k)
                sums[-1 - k] = measure_placebo(view.placebo, above, below, own)
        return sums

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        for band, own in sums.items():
            if is_off(own):
                yield (_wrong_shape if band > 0 else wrong_policy)(placebo_value(own))
                return


def wrong_policy(placebo: float) -> Finding:
    causes = (
        "more than declared. The ranker may sort by score, be epsilon-greedy, or run colder"
        if placebo < 0.5
        else "less than declared. The unshown weight may be too small, some banners shuffled, or "
        "the ranker warmer"
    )
    return Finding(
        "wrong_policy",
        "The declared policy did not make this log. On placebo clicks, which depend on position "
        f"alone, its own preference scores {placebo:.3f} where 0.5 is right, so a model's "
        f"disagreement can be off by {abs(placebo - 0.5):.3f}. The log favours the policy's "
        f"favourites {causes}.",
        "Declare the logger that really ran; check_policy shows the misfit.",
    )


def _wrong_shape(placebo: float) -> Finding:
    return Finding(
        "wrong_policy",
        "The declared policy did not make this log. On placebo clicks, which depend on position "
        f"alone, a score built from its weights gets {placebo:.3f} where 0.5 is right, so a "
        f"model's disagreement can be off by {abs(placebo - 0.5):.3f}. The logger may be "
        "epsilon-greedy, or rescore at every slot.",
        "Declare the logger that really ran, such as EpsilonGreedy or SlotProbabilities.",
    )
