"""Ids that mean the same in every partition, whatever type each stores them in."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from pandas.util import hash_array

from sklearn_cfd._tables import Table, exact_integers, factorize


def hash_ids(frame: pd.DataFrame, names: Sequence[Hashable]) -> np.ndarray:
    """A 64-bit hash of each row's id."""
    table = Table(frame)
    hashes = np.zeros(len(frame), dtype=np.uint64)
    for name in names:
        codes, ids = factorize(table.column(name), f"Column {name!r}")
        missing = np.zeros(1, dtype=np.uint64)
        hashes *= np.uint64(1_000_003)
        hashes += np.append(hash_array(_canonical(ids), categorize=False), missing)[codes]
    return hashes


def _canonical(ids: pd.Index) -> np.ndarray:
    values = exact_integers(pd.Series(ids)).infer_objects()
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values).as_unit("ns").asi8
    if values.dtype.kind in "biu":
        return values.to_numpy(getattr(values.dtype, "numpy_dtype", None)).astype(np.int64)
    if values.dtype.kind == "f":
        floats = values.to_numpy(np.float64)
        return np.where(floats % 1 == 0, floats.astype(np.int64), floats.view(np.int64))
    return values.to_numpy(object)


def without_categories(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    """Or else each piece of a shuffle would carry all the categories of its partition."""
    frame = frame.copy(deep=False)
    for name in names:
        column = frame[name].astype("category").cat
        values = column.categories.array
        if column.categories.dtype.kind in "biu":  # a missing id must not make floats of them
            values = pd.array(column.categories.to_numpy())
        frame[name] = values.take(column.codes.to_numpy(), allow_fill=True)
    return frame
