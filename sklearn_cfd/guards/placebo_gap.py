"""A bias too small to hold against one model can still be the whole of its lead over another."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from scipy import sparse

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import is_clear
from sklearn_cfd._sums import ByCluster, Sums, number_keys
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.guards._base import LEAK, POLICY, Context, Guard
from sklearn_cfd.guards._placebo import IF_TRAINED_HERE, all_clicked
from sklearn_cfd.policies import contexts_of
from sklearn_cfd.views import Scored
from sklearn_cfd.weighting import NEGLIGIBLE


class PlaceboGap(Guard):
    check = LEAK
    scope = "models"

    def applies(self, context: Context) -> bool:
        return context.n_models > 1

    def measure(self, models: Sequence[Scored]) -> Sums:
        placebo = models[0].view.placebo
        number = number_keys(placebo.pairs.banner)
        banners = np.empty(number.max(initial=-1) + 1, dtype=np.int64)
        banners[number] = placebo.pairs.banner
        whole = 1 / (placebo.pairs.rank + 1)
        by_banner = np.empty((len(models), len(banners)))
        totals = []
        for own, model in zip(by_banner, models, strict=True):
            above, tied, below = model.view.placebo_sums(model.score)
            weight = above + tied + below
            lean = (above - below) / 2
            own[:] = np.bincount(number, lean)
            on_placebo = lean.sum(), weight.sum(), lean @ (whole - weight)
            totals.append([*on_placebo, *model.sides @ model.weight])
        names = "lean", "weight", "swing", "above", "tied", "below"
        return dict(zip(names, np.transpose(totals), strict=True)) | {
            "products": ByCluster(_products, banners, {"lean": by_banner.T}),
            "on clicked banners": weight @ placebo.clicked_banner,
            "banners": np.count_nonzero(by_banner.any(axis=0)),
            "clicks": len(model.weight),
        }

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        weight = sums["weight"]
        clicked = sums["above"] + sums["tied"] + sums["below"]
        if context.found.get(POLICY) or context.found.get(LEAK):
            return
        # Among clicked banners alone, the better model leads on the placebo too.
        if all_clicked(sums, weight[-1]) or not min(*weight, *clicked) > NEGLIGIBLE:
            return
        first, second = np.triu_indices(context.n_models, 1)
        real = (sums["above"] - sums["below"]) / (2 * clicked)
        gap, bias, swing = (
            each[first] - each[second]
            for each in (real, sums["lean"] / weight, sums["swing"] / weight**2)
        )
        products = sums["products"] / np.outer(weight, weight)
        variance = products[first, first] + products[second, second] - 2 * products[first, second]
        # Where swaps are rare a sample may show no spread, so the law's own sets a floor.
        error = np.sqrt(np.maximum(variance, 2 * np.abs(swing)) + 1e-18)
        # A bias within the noise of the real clicks does not matter, however clear it is.
        noise = error * np.sqrt(sums["banners"] / sums["clicks"])
        matters = np.abs(bias) > np.maximum(np.abs(gap) / 2, noise)
        k = np.argmax(matters * np.abs(bias) / error)
        if matters[k] and is_clear(bias[k], error[k], np.inf, len(gap)):
            yield Finding(
                "placebo_gap",
                f"The gap between {context.labels[first[k]]} and {context.labels[second[k]]} may "
                f"be position bias. Their disagreements differ by {abs(gap[k]):.2g}, but by "
                f"{abs(bias[k]):.2g} on placebo clicks, which depend on position alone.",
                "Drop features that reveal the position. If there are none, the declared policy is "
                "slightly off: pass each model's scores to check_policy."
                + (f" {IF_TRAINED_HERE}" if contexts_of(context.schema.policy) else ""),
            )


def _products(cluster: Ints, columns: dict[Hashable, Floats]) -> Floats:
    """[model, model], over the clusters' sums."""
    lean = columns["lean"]
    if len(cluster) > cluster.max(initial=-1) + 1:
        lean = sparse.csr_array((np.ones(len(cluster)), (cluster, np.arange(len(cluster))))) @ lean
    return lean.T @ lean
