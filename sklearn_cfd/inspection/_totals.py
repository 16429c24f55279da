"""Reduce scored clicks to the totals behind a comparison of models."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_cfd._statistics import Moments
from sklearn_cfd._typing import Floats, Ties
from sklearn_cfd.curve import PositionCurve, by_layout
from sklearn_cfd.log import View, tilt_columns
from sklearn_cfd.metrics import errors_and_weight

BREAKDOWNS = ("rank", "size")
SIDES = ("above", "tied", "below")


def describe_clicks(view: View, click_weight: Floats | None) -> dict[str, np.ndarray]:
    """The columns of a click table that do not depend on a model."""
    pairs = view.pairs.scaled(click_weight)
    columns = {
        "rank": pairs.rank,
        "size": view.n_shown[pairs.banner],
        "weight": pairs.per_click(pairs.weight),
        "square": pairs.per_click(pairs.weight**2),
    }
    if view.exposure is not None:
        columns |= view.exposure.noise_columns(pairs.number)
        columns["tilt"], columns["tilt_variance"] = view.exposure.tilt(pairs.number)
    return columns


def score_clicks(
    view: View, score: Floats, click_weight: Floats | None, model: int
) -> dict[str, Floats]:
    sums = view.pairs.sums(score)
    if click_weight is not None:
        sums *= click_weight
    return by_side(sums, model)


def by_side(sums: Floats, suffix: object) -> dict[str, Floats]:
    return {f"{side}{suffix}": column for side, column in zip(SIDES, sums, strict=True)}


@dataclass(frozen=True)
class Totals:
    """Column 0 of ``moments`` is the pair weight; 1 + 2m and 2 + 2m are model m's ratio.

    The residuals of a curve that was fitted to the log follow.
    """

    moments: Moments
    sides: Floats  # (models, 3): the weight above, tied and below
    square: float
    breakdowns: dict[str, Floats]  # see _break_down
    tilts: Moments | None  # under a curve, each model's tilt_columns

    @classmethod
    def of(
        cls,
        clicks: Mapping[Hashable, Any],
        cluster: np.ndarray,
        n_models: int,
        ties: Ties,
        curve: PositionCurve | None,
    ) -> "Totals":
        """``clicks`` must hold every click of each cluster that it touches."""
        codes, distinct = pd.factorize(cluster)
        sides = [[np.asarray(clicks[f"{side}{m}"]) for side in SIDES] for m in range(n_models)]
        ratios = [errors_and_weight(above, tied, below, ties) for above, tied, below in sides]
        columns = [np.asarray(clicks["weight"]), *(column for pair in ratios for column in pair)]
        shape = (0, 0) if curve is None else curve.log_exposure.shape
        columns += by_layout(clicks, "residual", shape)
        pulls, tilts = by_layout(clicks, "pull", shape), None
        if curve is not None:
            tilt = np.array([clicks["tilt"], clicks["tilt_variance"]])
            split = [column for model in sides for column in tilt_columns(tilt, np.array(model))]
            tilts = Moments.of(split, codes, len(distinct))
        return cls(
            Moments.of(columns, codes, len(distinct)),
            np.array([[column.sum() for column in model] for model in sides]),
            float(np.asarray(clicks["square"]).sum()),
            {
                name: _break_down(np.asarray(clicks[name]), codes, ratios, pulls)
                for name in BREAKDOWNS
            },
            tilts,
        )

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.moments + other.moments,
            self.sides + other.sides,
            self.square + other.square,
            {name: _add(sums, other.breakdowns[name]) for name, sums in self.breakdowns.items()},
            None if self.tilts is None or other.tilts is None else self.tilts + other.tilts,
        )


def _add(first: Floats, second: Floats) -> Floats:
    narrow, wide = sorted((first, second), key=lambda sums: sums.shape[2])
    total = wide.copy()
    total[:, :, : narrow.shape[2]] += narrow
    return total


def _break_down(
    key: np.ndarray, cluster: np.ndarray, ratios: list[tuple[Floats, Floats]], pulls: list[Floats]
) -> Floats:
    """Indexed [model, sum, key]. With e and w a cluster's errors and weight at a key, the sums
    are of the clicks, e, w, e^2, e w, w^2, and the clusters with any weight. The gradients
    of e, and then of w, against the curve follow.
    """
    width = int(key.max(initial=0)) + 1
    cell, cells = pd.factorize(cluster * width + key)
    key_of_cell, n_clicks = cells % width, np.bincount(key, minlength=width)
    blocks, places = [], np.arange(len(key))
    pulled = np.reshape(pulls, (len(pulls), len(key))).T
    for errors, weight in ratios:
        e, w = np.bincount(cell, errors), np.bincount(cell, weight)
        terms = (e, w, e * e, e * w, w * w, w > 0)
        blocks.append([n_clicks, *(np.bincount(key_of_cell, term, width) for term in terms)])
        for term in (errors, weight) if pulls else ():
            blocks[-1].extend(
                (sparse.csr_array((term, (key, places)), (width, len(key))) @ pulled).T
            )
    return np.array(blocks, dtype=np.float64)
