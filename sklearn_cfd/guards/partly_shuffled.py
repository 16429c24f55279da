"""A uniform policy claims that every banner was shuffled, which the shuffled column may deny."""

from collections.abc import Iterator

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.views import View
from sklearn_cfd.weighting import sample_evenly

_SAMPLE = 200  # clicks


class PartlyShuffled(Guard):
    check = POLICY
    scope = "slice"

    def applies(self, context: Context) -> bool:
        # A policy that reads columns can find in them that the chances were even.
        return context.schema.shuffled is not None and not len(context.schema.policy.columns)

    def measure(self, view: View) -> Sums:
        drawing = view.contents.drawing
        banner = view.pairs.banner
        unshuffled = np.flatnonzero(~drawing.shuffled[banner] & (view.n_shown[banner] > 1))
        asked = sample_evenly(unshuffled, _SAMPLE)
        rank = view.pairs.rank[asked]
        is_uneven = any(
            np.ptp(view.law.column(batch, int(rank[places[0]]))) > drawing.noise + 1e-9
            for places, batch in view.law.batches(banner[asked], rank)
        )
        return {"clicks": len(banner), "unshuffled": len(unshuffled), "uneven": int(is_uneven)}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if sums["unshuffled"] and not sums["uneven"]:
            yield Finding(
                "partly_shuffled",
                f"{context.schema.policy!r} says that every banner was shuffled, but the shuffled "
                f"column says that {sums['unshuffled'] / sums['clicks']:.0%} of the clicks are on "
                "banners that were not. Those keep their full position bias.",
                "Declare the policy that ordered them, such as Deterministic(), or keep only the "
                "shuffled banners.",
            )
