"""Between a model and its near copy, the clicks that matter most may all be missing.

Lift a seldom seen product in a few banners, and the log holds the many small losses of the others
long before it holds the one large gain. The standard error then knows only the losses.
"""

from collections.abc import Sequence

import numpy as np

from sklearn_cfd._sums import Sums
from sklearn_cfd.views import Scored

# Beyond this share of the clicks, those that two models place differently are a fair sample.
_NEAR = 0.2
# A count of 0 allows a Poisson mean of 3.7, which is this many standard errors of 1.96.
_UNSEEN_CLICKS = 1.9


def measure_nearness(models: Sequence[Scored], baseline: Scored) -> Sums:
    view = baseline.view
    moved = [np.not_equal(model.places[:2], baseline.places[:2]).any(axis=0) for model in models]
    heaviest = {"value": [baseline.largest_shown_value], "lift": [1.0], "disagreement": [1.0]}
    if (exposure := view.exposure) is not None and len(view.clicks):
        heaviest["lift"] = [exposure.by_cell.max() / exposure.expected[view.clicks].min()]
        if not view.borrows_curve:
            heaviest["disagreement"] = [max(exposure.scale[view.clicks].max(), 1)]
    return {
        "clicks": len(view.clicks),
        "moved": np.count_nonzero(moved, axis=1),
        "reorders": np.array([model.differs_from(baseline) for model in models], np.int64),
        "heaviest": heaviest,
    }


def least_error(sums: Sums, m: int, measure: str, total: float) -> float:
    """A floor under the standard error of model m's difference, in a ratio over ``total``."""
    is_near = sums["reorders"][m] and sums["moved"][m] < _NEAR * sums["clicks"]
    heaviest = max(sums["heaviest"]["value"]) * max(sums["heaviest"][measure])
    return float(min(_UNSEEN_CLICKS * heaviest / total, 10)) if is_near else 0
