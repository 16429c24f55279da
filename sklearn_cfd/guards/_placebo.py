"""Score the placebo clicks, and say whether a score is off."""

import numpy as np

from sklearn_cfd._statistics import Moments, is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats
from sklearn_cfd.weighting import NEGLIGIBLE, Placebo

# A placebo this close to 0.5 leaves too little bias to matter. Dropping the unclicked banners
# moves that of a right log, so there the bar is higher.
MATTERS = 0.01
MATTERS_IF_ALL_CLICKED = 0.04
# A pooling policy's probabilities come from all the log's banners, training ones too.
IF_TRAINED_HERE = "If a model learned from the log's other rows, build a log of the test rows."


def measure_placebo(placebo: Placebo, above: Floats, below: Floats, weight: Floats) -> Sums:
    """From each placebo click's pair weight: that scored above it, below it, and in all."""
    # In a fold, or under one rule of several, most clicks have no weight.
    has_weight = weight > 0
    kept = np.flatnonzero(has_weight) if np.count_nonzero(has_weight) < len(weight) / 2 else ...
    above = above[kept]
    below = below[kept]
    weight = weight[kept]
    lean = (above - below) / 2
    unclicked = ~placebo.real[kept]
    stays = np.maximum(1 / (placebo.pairs.rank[kept] + 1) - weight, 0)
    return {
        "moments": Moments.of(placebo.pairs.banner[kept], {"lean": lean, "weight": weight}),
        "variance": stays @ (above + below) / 4,
        "on clicked banners": weight @ placebo.clicked_banner[kept],
        "unclicked lean": lean @ unclicked,
        "unclicked weight": weight @ unclicked,
    }


def placebo_value(sums: Sums) -> float:
    moments = sums["moments"]
    return 0.5 + moments.ratio("lean", "weight") if moments.total("weight") > NEGLIGIBLE else np.nan


def all_clicked(sums: Sums, weight: float) -> bool:
    """Whether the unclicked banners seem to have been dropped."""
    return bool(sums["on clicked banners"] > 0.99 * weight)


def is_off(sums: Sums, n_scores: int = 1) -> bool:
    """Whether a placebo is off by more than noise, and by enough to matter."""
    moments = sums["moments"]
    weight = moments.total("weight")
    bias = placebo_value(sums) - 0.5
    if not abs(bias) >= MATTERS:
        return False
    if all_clicked(sums, weight):
        # Among clicked banners a good score looks biased, but only where the clicks are.
        elsewhere = np.sign(bias) * sums["unclicked lean"] > MATTERS * sums["unclicked weight"]
        if abs(bias) < MATTERS_IF_ALL_CLICKED or not elsewhere:
            return False
    # Where swaps are rare a sample may show no spread, so the law's own sets a floor.
    error = max(moments.std_error("lean", "weight"), np.sqrt(sums["variance"]) / weight)
    return is_clear(bias, error, moments.effective_clusters("weight"), n_scores)
