"""Turn any column into a pandas Series, without changing a value."""

from importlib.util import find_spec
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

# A float holds every integer up to here.
EXACT = 2**53


def as_series(values: Any, what: str) -> pd.Series:
    """Any one-dimensional array as a pandas Series, with Arrow's encodings undone."""
    if not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        values = _to_array(values, what)
    series = pd.Series(values, copy=False)
    if isinstance(values, list | tuple) and series.dtype.kind == "f":
        large = np.flatnonzero(np.abs(series.to_numpy()) >= EXACT)
        if any(isinstance(values[row], int | np.integer) for row in large):
            return pd.Series(values, dtype=object)
    if isinstance(series.dtype, pd.ArrowDtype):
        decoded = pd.arrays.ArrowExtensionArray(_decode(series.array.__arrow_array__()))
        return pd.Series(decoded, index=series.index, copy=False)
    return series


def without_views(values: Any) -> Any:
    """An Arrow or pandas table or column with plain text for views, which Arrow cannot index."""
    import pyarrow as pa

    if isinstance(values, pd.DataFrame):
        columns = [without_views(column) for _, column in values.items()]
        return pd.concat(columns, axis=1).set_axis(values.columns, axis=1)
    if isinstance(values, pd.Series):
        is_arrow = isinstance(values.dtype, pd.ArrowDtype)
        return as_series(values, "").rename(values.name) if is_arrow else values
    if isinstance(values, pa.Table):
        return values.cast(pa.schema([f.with_type(_plain_type(f.type)) for f in values.schema]))
    return _decode(values)


def _plain_type(kind: Any) -> Any:
    import pyarrow as pa

    return {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(kind), kind)


def _decode(column: Any) -> Any:
    """Few of Arrow's functions take a dictionary or a view."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        plain = _plain_type(kind.value_type)
        return column.cast(pa.dictionary(kind.index_type, plain)).cast(plain)
    return column if _plain_type(kind) == kind else column.cast(_plain_type(kind))


def _to_array(values: Any, what: str) -> Any:
    if isinstance(values, list | tuple) and not (values and np.ndim(values[0])):
        # NumPy would turn [1, "a"] into text, and round large integers next to a float.
        return values
    if type(values).__module__.startswith("pyarrow") and hasattr(values, "type"):
        import pyarrow as pa

        values = _decode(pa.chunked_array([values]) if isinstance(values, pa.Array) else values)
    series = nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return _from_narwhals(series, what)
    values = np.asanyarray(values)
    if values.ndim == 2 and values.shape[1] == 1:
        values = np.ravel(values)
    if values.ndim != 1:
        raise ValueError(
            f"{what} must hold one value a row, got shape {values.shape}. Pass one column of "
            "predict_proba, and explode a table that has one row a banner."
        )
    if np.ma.is_masked(values) and values.dtype.kind in "iu":
        return values.tolist()
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return values


def _from_narwhals(series: nw.Series, what: str) -> Any:
    kind = series.dtype
    # NumPy has no 128-bit integers, and Arrow's to_numpy gives a missing category a value.
    if kind in (nw.Int128, nw.UInt128) or (
        kind in (nw.Categorical, nw.Enum) and series.null_count()
    ):
        return series.to_list()
    if kind in (nw.Int64, nw.UInt64) and series.null_count():
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    if kind == nw.String and find_spec("pyarrow"):
        # pandas 3 keeps the text in Arrow, and so makes no Python object a row.
        native = series.to_native()
        return (native.to_arrow() if hasattr(native, "to_arrow") else native).to_pandas()
    try:
        values = _to_array(series.to_numpy(), what)
    except NotImplementedError:  # such as Arrow's lists of views
        return pd.Series(series.to_list(), dtype=object)
    if zone := getattr(kind, "time_zone", None):
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone)
    return values
