"""A metric by clicked rank, or by banner size."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sklearn_cfd._sums import ByCluster, Sums, number_keys
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.curve import Fit, Term
from sklearn_cfd.inspection._task import two_levels
from sklearn_cfd.metrics import Metric

Keys = Sequence[tuple[Hashable, Hashable]]  # of each model's numerator and denominator


def measure_breakdown(banner: Ints, level: Ints, terms: dict[Hashable, Term], keys: Keys) -> Sums:
    present = np.flatnonzero(np.bincount(level))
    group = np.searchsorted(present, level)
    gradients = {
        name: dict(zip(present.tolist(), term.gradient(group, len(present)), strict=True))
        for name, term in terms.items()
        if term.gradient is not None
    }
    values = {name: term.values for name, term in terms.items()}
    return {"squares": ByCluster(_Squares(keys), banner, values | {"level": level}), **gradients}


class _Squares:
    """By level and model, with t and b a cluster's numerator and denominator there: the sums of
    the clicks, t, b, t t, t b, b b, and the clusters with any weight.
    """

    def __init__(self, keys: Keys) -> None:
        self.keys = keys

    def __call__(self, cluster: Ints, columns: dict[Hashable, np.ndarray]) -> dict[int, Floats]:
        n_clicks = np.bincount(columns["level"])
        cell = number_keys(cluster * len(n_clicks) + columns["level"])
        level = np.empty(cell.max(initial=-1) + 1, dtype=np.int64)
        level[cell] = columns["level"]
        sums = []
        for top, bottom in self.keys:
            t = np.bincount(cell, columns[top])
            b = np.bincount(cell, columns[bottom])
            products = (t, b, t * t, t * b, b * b, b > 0)
            sums.append([n_clicks, *(np.bincount(level, product) for product in products)])
        table = np.array(sums, dtype=np.float64)
        return {at: table[:, :, at] for at in np.flatnonzero(n_clicks).tolist()}


def breakdown(
    sums: Sums, keys: Keys, names: pd.Index, title: str, metric: Metric, fit: Fit | None
) -> pd.DataFrame:
    levels = sorted(sums["squares"])
    squares = np.array([sums["squares"][level] for level in levels]).transpose(1, 0, 2)
    model, place = np.nonzero(squares[:, :, 2])
    n_clicks, t, b, tt, tb, bb, n = squares[model, place].T
    value = t / b
    square = tt - 2 * value * tb + value**2 * bb
    square[square < 1e-12 * tt] = 0  # rounding
    variance = square * n / np.where(n > 1, n - 1, np.nan) / b**2
    if fit is not None and keys[0][0] in sums:
        top, bottom = (
            np.array(
                [
                    sums.get(keys[m][side], {}).get(levels[at], 0)
                    for m, at in zip(model.tolist(), place, strict=True)
                ]
            )
            for side in (0, 1)
        )
        gradient = (top - value[:, None] * bottom.reshape(len(b), -1)) / b[:, None]
        variance += (gradient @ fit.curve.covariance * gradient).sum(axis=1)
    columns = {
        metric.name: value + metric.offset,
        "std_error": np.sqrt(variance),
        "n_clicks": n_clicks.astype(np.int64),
        "weight_share": b / np.bincount(model, b)[model],
    }
    return pd.DataFrame(columns, two_levels(names, pd.Index(levels, name=title), [model, place]))
