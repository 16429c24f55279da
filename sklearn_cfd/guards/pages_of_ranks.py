"""Epsilon-greedy can show any banner, so only a count tells that some are later pages."""

from collections.abc import Iterator

import numpy as np

from sklearn_cfd._errors import Finding, counted
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.views import View


class PagesOfRanks(Guard):
    check = POLICY

    def measure(self, view: View) -> Sums:
        counts = np.zeros(3)
        for missed, chance in view.contents.drawing.missed_favourites():
            counts += len(missed), missed.sum(), chance.sum()
        return {"counts": counts}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        n_banners, missed, expected = sums["counts"]
        if missed > 1.5 * expected + 20 + 0.005 * n_banners:
            yield Finding(
                "ranks_run_on",
                f"The ranker's top product is missing from {counted(int(missed), 'banner')}, where "
                f"EpsilonGreedy would leave it off about {expected:,.0f}. So it is when ranks run "
                "on across pages, and the probabilities on later pages are then wrong.",
                "Keep only the first pages. If there are no others, check the ranks and epsilon.",
            )
