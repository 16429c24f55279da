"""Read columns, as numbers or as they are, from any supported table."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_cfd._tables._ids import encode
from sklearn_cfd._tables._labels import labels_of
from sklearn_cfd._tables._numbers import as_numbers, as_real
from sklearn_cfd._tables._series import as_series, without_views
from sklearn_cfd._typing import Columns, Floats, Ints


class Table:
    """A pandas frame, a mapping of arrays, or any eager frame that Narwhals reads."""

    def __init__(self, data: Any) -> None:
        self.index: pd.Index | None = None
        if isinstance(data, pd.DataFrame):
            self.index = data.index
        elif not isinstance(data, Mapping):
            frame = nw.from_native(data, eager_only=True, pass_through=True)
            if not isinstance(frame, nw.DataFrame):
                raise ValueError(
                    "data must be a pandas, Polars or PyArrow table, or a dict of arrays; got "
                    f"{type(data).__name__}. Collect a lazy frame first; for Dask, use "
                    "sklearn_cfd.distributed."
                )
            data = frame
        self._data = data
        self.names = list(data if isinstance(data, Mapping) else data.columns)

    def require(self, names: Iterable[Hashable]) -> None:
        """Check that the columns exist and line up, and settle the row labels."""
        names = list(names)
        missing = [name for name in names if name not in self.names]
        if missing:
            raise ValueError(
                f"The table is missing column {missing[0]!r}. It has {self.names[:30]}. Name "
                "yours through BannerLog's banner=, position= and click=, or through the policy."
            )
        for name in names:
            if self.names.count(name) > 1:
                raise ValueError(f"The table has several columns named {name!r}. Keep one.")
        columns = {name: self._data[name] for name in names}
        lengths = {name: len(c) if hasattr(c, "__len__") else None for name, c in columns.items()}
        if len(set(lengths.values())) > 1 or None in lengths.values():
            raise ValueError(f"Columns must be arrays of one length, got lengths {lengths}.")
        if self.index is None:
            labels = [c.index for c in columns.values() if isinstance(c, pd.Series)]
            if not all(index.equals(labels[0]) for index in labels):
                raise ValueError(
                    "The Series in data have different indexes. Join them into one DataFrame."
                )
            self.index = labels[0] if labels else pd.RangeIndex(len(columns[names[0]]))

    def column(self, name: Hashable) -> pd.Series:
        return as_series(self._data[name], f"Column {name!r}")

    def cells(self, name: Hashable) -> pd.Series:
        """The same, for a column that may hold a list in each row."""
        values = self._data[name]
        if isinstance(values, nw.Series) and values.dtype in (nw.Array, nw.Struct):
            values = values.to_list()
        if getattr(values, "ndim", 1) == 2:
            values = list(values)
        if isinstance(values, list | tuple) and len(values) and is_list(values[0]):
            return pd.Series(values, dtype=object)
        return as_series(values, f"Column {name!r}")

    def has(self, name: Hashable) -> bool:
        return name in self.names

    def ids(self, names: Columns) -> tuple[Ints, pd.Index]:
        """The number of each row's id, and the ids in order."""
        return encode({f"Column {n!r}": self.column(n) for n in as_list(names)}, self.index)

    def numbers(self, name: Hashable) -> Floats:
        return as_numbers(self._data[name], f"Column {name!r}")

    def real(self, name: Hashable) -> np.ndarray:
        """The same, in the column's own NumPy type."""
        return as_real(self._data[name], f"Column {name!r}")


def is_list(cell: Any) -> bool:
    return isinstance(cell, list | tuple | np.ndarray)


def as_list(columns: Any) -> list[Hashable]:
    if columns is None:
        return []
    return list(columns) if isinstance(columns, list | tuple) else [columns]


def n_rows(values: Any) -> int:
    try:
        return int(values.shape[0]) if hasattr(values, "shape") else len(values)
    except (IndexError, TypeError) as error:
        raise ValueError(f"Expected one value a row of the log, got {values!r}.") from error


def column_names(X: Any) -> list[Hashable] | None:
    names = getattr(X, "column_names", None) or getattr(X, "columns", None)
    return None if names is None else list(names)


def take(values: Any, rows: Ints) -> Any:
    """Some rows, by number, of any table, matrix or sequence."""
    if values is None:
        return None
    if sparse.issparse(values):
        return values.tocsr()[rows]
    if isinstance(values, Sequence):
        return [values[row] for row in rows]
    if not type(values).__module__.startswith("pyarrow") and labels_of(values) is None:
        return values[rows]
    try:
        return values.take(rows)
    except NotImplementedError:
        return without_views(values).take(rows)
