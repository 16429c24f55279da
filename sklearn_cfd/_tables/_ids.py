"""Number ids of any type in an order that depends on neither row order nor storage."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import MissingIdError, plain
from sklearn_cfd._typing import Bools, Ints

_MIXED = "{} mixes types of id, or holds lists or records. Convert it to one type, such as text."


def encode(
    columns: Mapping[str, pd.Series], labels: pd.Index | None = None
) -> tuple[Ints, pd.Index]:
    """The number of each row's id, and the ids in order. Keys describe the columns in errors."""
    parts = [_encode_column(series, what, labels) for what, series in columns.items()]
    if len(parts) == 1:
        return parts[0]
    codes = parts[0][0]
    for more, ids in parts[1:]:
        codes, _ = _encode_column(pd.Series(codes * len(ids) + more), "", None)
    example = np.empty(codes.max(initial=-1) + 1, dtype=np.int64)
    example[codes] = np.arange(len(codes))
    return codes, pd.MultiIndex.from_arrays([ids.take(part[example]) for part, ids in parts])


def factorize(series: pd.Series, what: str) -> tuple[Ints, pd.Index]:
    """The number of each row's id, or -1 if it is missing, and the ids as they first appear."""
    series, sizes = _without_runs(series)
    codes, ids = _factorize(series, what)
    return codes if sizes is None else np.repeat(codes, sizes), ids


def _encode_column(series: pd.Series, what: str, labels: pd.Index | None) -> tuple[Ints, pd.Index]:
    series, sizes = _without_runs(series)
    is_integer = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu"
    if is_integer and (series.to_numpy()[1:] > series.to_numpy()[:-1]).all():
        codes = np.arange(len(series))
        ids = pd.Index(series.to_numpy(), copy=True)
    else:
        codes, ids = _factorize(series, what)
        order = _order(ids, what)
        number = np.full(len(order) + 1, -1)
        number[order] = np.arange(len(order))
        codes = number[codes]
        ids = ids.take(order)
    has_missing = codes.min(initial=0) < 0
    if sizes is not None:
        codes = np.repeat(codes, sizes)
    if has_missing:
        missing = codes < 0
        first = missing.argmax() if labels is None else labels[missing.argmax()]
        fix = "Fill them in, or drop those rows' banners."
        raise MissingIdError(f"{what} has missing ids", plain(first), int(missing.sum()), fix)
    return codes, ids


def _without_runs(series: pd.Series) -> tuple[pd.Series, Ints | None]:
    """The first row of each run of one id, and the runs' lengths. Comparing beats hashing."""
    values = series.array
    if isinstance(values, pd.Categorical):
        values = values.codes
    elif isinstance(series.dtype, np.dtype):
        values = series.to_numpy()
    try:
        if len(values) < 2 or _changes(values[:1000]).mean() > 0.75:
            return series, None
        firsts = np.flatnonzero(_changes(values))
    except (TypeError, ValueError, NotImplementedError):  # such as pd.NA among objects
        return series, None
    return series.take(firsts), np.diff(firsts, append=len(series))


def _changes(values: Any) -> Bools:
    changes = np.ones(len(values), dtype=bool)
    differs = values[1:] != values[:-1]
    changes[1:] = differs if type(differs) is np.ndarray else differs.to_numpy(bool, na_value=True)
    return changes


def _factorize(series: pd.Series, what: str) -> tuple[Ints, pd.Index]:
    arrow_type = getattr(series.dtype, "pyarrow_dtype", None)
    if hasattr(arrow_type, "storage_type"):  # such as UUID, which Arrow cannot hash or sort
        series = series.astype(object)
    if series.dtype.kind == "f" and not isinstance(series.dtype, np.dtype):
        series = pd.Series(series.to_numpy(series.dtype.numpy_dtype, na_value=np.nan))
    try:
        codes, ids = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise ValueError(_MIXED.format(what)) from error
    if isinstance(ids, pd.CategoricalIndex):
        ids = ids.categories.take(ids.codes)
    if ids.inferred_type == "floating":
        stored = next((t for t in (series.dtype, ids.dtype) if t.kind == "f"), np.float64)
        limit = 2.0 ** (np.finfo(getattr(stored, "numpy_dtype", stored)).nmant + 1)
        if np.abs(ids.to_numpy(np.float64)).max(initial=0) >= limit:
            raise ValueError(
                f"{what} holds ids as floats too large to tell neighbours apart, so distinct ids "
                "may have merged. Read it as integers or text."
            )
    return codes, ids


def _order(ids: pd.Index, what: str) -> Ints:
    if ids.inferred_type != "string":
        try:
            return ids.argsort()
        except (TypeError, NotImplementedError) as error:
            raise ValueError(_MIXED.format(what)) from error
    # Python sorts its own strings three times as fast as NumPy does.
    if ids.dtype == object:
        order = np.array(sorted(range(len(ids)), key=ids.tolist().__getitem__), dtype=np.int64)
    else:
        order = ids.argsort()
    # Shorter first, so that "b9" precedes "b10" as 9 precedes 10.
    return order[np.argsort(ids.str.len().to_numpy(np.int64)[order], kind="stable")]
