"""Every lift assumes that one click does not take the place of another."""

from collections.abc import Iterator

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import LIFT, Context, Guard
from sklearn_cfd.views import View


class ProductsCompete(Guard):
    """Compare the pairs of clicks in a banner with those that independent slots would bring."""

    check = LIFT
    scope = "rows"

    def applies(self, context: Context) -> bool:
        return context.with_lift or context.metric == "clicks"

    def measure(self, view: View) -> Sums:
        n_clicks = np.bincount(view.pairs.banner)
        return {
            "by size": view.by_size,
            "pairs": n_clicks @ (n_clicks - 1) / 2,
            "clicked": np.count_nonzero(n_clicks),
            "banners": len(view.banners),
        }

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        expected = sum(
            (own["clicks"].sum() ** 2 - own["clicks"] @ own["clicks"]) / 2 / own["banners"]
            for own in sums["by size"].values()
        )
        found = sums["pairs"]
        if not (found < 0.7 * expected and is_clear(expected - found, np.sqrt(expected), np.inf)):
            return
        if sums["clicked"] > 0.99 * sums["banners"]:
            yield Finding(
                "products_compete",
                "Every banner has a click, and few have a second. If users pick exactly one "
                "product, no order can add a click; and wherever products compete, a gain in "
                "clicks is overstated.",
                "If the unclicked banners were dropped, keep them, so that this can be tested. "
                "Otherwise compare models by disagreement or a rank metric.",
            )
        else:
            yield Finding(
                "products_compete",
                "Products compete, as when users stop after a click: second clicks are "
                f"{found / expected:.0%} as common as if slots were independent. A better order "
                "then moves clicks more than it adds them, so a gain in clicks is overstated.",
                "Confirm its size in an A/B test.",
            )
