"""The banners with the smallest ids: a sample that keeps neighbours, however a log is split."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._sums import ByCluster
from sklearn_cfd._typing import Ints

_SIZE = 10_000


@dataclass(frozen=True)
class Neighbours:
    """Columns by banner, in order of ``id``. A ``cluster`` is named by its first id."""

    columns: dict[Hashable, Any]

    @staticmethod
    def of(banners: Ints, ids: pd.Index, columns: dict[Hashable, Any]) -> ByCluster:
        return ByCluster(_settle, banners, columns | {"id": ids[banners].to_numpy()})

    def __add__(self, other: "Neighbours") -> "Neighbours":
        both = self.columns.items()
        return _first({name: np.concatenate([own, other.columns[name]]) for name, own in both})


def smallest(ids: pd.Index) -> Ints:
    """The places of the sample's ids, in order."""
    if isinstance(ids, pd.CategoricalIndex):
        ids = ids.astype(ids.categories.dtype)
    places = np.arange(len(ids))
    try:
        if len(ids) > 4 * _SIZE and ids.nlevels == 1:
            # Sorting every id would be slow, so a few of them give a bound.
            bound = ids[::100].sort_values()[_SIZE // 70]
            below = np.flatnonzero(ids <= bound)
            places = below if len(below) >= _SIZE else places
        return places[ids[places].argsort()[:_SIZE]]
    except TypeError:  # ids of several types
        return pd.Index([str(each) for each in ids]).argsort()[:_SIZE]


def _first(columns: dict[Hashable, Any]) -> Neighbours:
    order = smallest(pd.Index(columns["id"], tupleize_cols=False))
    return Neighbours({name: column[order] for name, column in columns.items()})


def _settle(cluster: Ints, columns: dict[Hashable, Any]) -> Neighbours:
    columns = _first(columns | {"cluster": cluster}).columns
    _, first, number = np.unique(columns["cluster"], return_index=True, return_inverse=True)
    return Neighbours(columns | {"cluster": columns["id"][first[number]]})
