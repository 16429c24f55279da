"""A policy that is estimated from the displayed orders needs the unclicked banners too."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.views import View


class OnlyClicked(Guard):
    check = DATA
    waivers: ClassVar = {"only_clicked": "No banner was dropped for lack of a click."}

    def measure(self, view: View) -> Sums:
        drawing = view.contents.drawing
        among = drawing.recorded.estimated
        if among is None:
            return {}
        if not isinstance(view.schema.position_curve, str):
            among = among & ~drawing.fixed  # only a fitted curve would rest on their orders
        pairs = view.pairs
        banner = pairs.banner[among[pairs.banner]]
        return {
            "banners": np.count_nonzero(among),
            "clicked": np.count_nonzero(np.bincount(banner)),
            "by rank": dict(enumerate(np.bincount(pairs.rank[among[pairs.banner]]))),
        }

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if not (n := sums.get("banners")):
            return
        # Where clicks are so many that few banners would lack one, dropping those does no harm.
        expected = n * np.prod([1 - clicks / n for clicks in sums["by rank"].values()])
        if expected >= max(20, 0.03 * n) and n - sums["clicked"] < min(0.01 * n, expected / 20):
            yield Finding(
                "only_clicked",
                f"{sums['clicked'] / n:.0%} of the banners have a click, so the others seem to "
                "have been dropped. The policy is estimated from the orders in the log, and good "
                "orders are clicked more often, so the metric and the curve are biased.",
                "Keep the banners with no click. If users must always pick a product, pass "
                "waive='only_clicked'.",
            )
