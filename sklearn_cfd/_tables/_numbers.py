"""Read a column as numbers."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import warn
from sklearn_cfd._tables._series import EXACT, as_series
from sklearn_cfd._typing import Floats

_NUMERIC = {
    "boolean",
    "decimal",
    "empty",
    "floating",
    "integer",
    "integer-na",
    "mixed-integer-float",
}


def as_numbers(values: Any, what: str) -> Floats:
    """Contiguous float64, with NaN for missing. It may share memory with ``values``."""
    numbers, ranks = _as_floats(values, what)
    if ranks is not None:
        warn(
            f"{what} holds numbers that differ by less than a 64-bit float can tell, so some now "
            "tie. Subtract the smallest from them all, or convert them to float yourself."
        )
    return numbers


def as_scores(values: Any, what: str) -> Floats:
    """The same, where only the order counts: ranks stand in for numbers that floats would tie."""
    numbers, ranks = _as_floats(values, what)
    return numbers if ranks is None else ranks


def _as_floats(values: Any, what: str) -> tuple[Floats, Floats | None]:
    """The floats and, if they merge distinct values, the exact ranks."""
    if not _is_real(values):
        values = as_series(values, what)
    numbers = np.require(as_real(values, what), np.float64, ["C", "A"])
    kind = values.dtype.kind
    if kind == "b" or (kind == "f" and values.dtype.itemsize <= 8):
        return numbers, None
    if kind in "iu" and not (_largest(values, numbers) >= EXACT):
        return numbers, None
    if kind == "O" and pd.api.types.infer_dtype(values) in ("floating", "boolean"):
        return numbers, None
    finite = np.isfinite(numbers)
    exact = pd.Series(values, copy=False)[finite].to_numpy()
    if exact.dtype == object and pd.api.types.infer_dtype(exact) != "decimal":
        # NumPy's scalars would compare with one another as floats.
        exact = np.array([x.item() if hasattr(x, "item") else x for x in exact], dtype=object)
    distinct = np.unique(exact) if kind == "f" else pd.unique(exact)  # no hash for long doubles
    if len(distinct) <= len(pd.unique(numbers[finite])):
        return numbers, None
    ranks = numbers.copy()
    ranks[finite] = np.unique(exact, return_inverse=True)[1]
    return numbers, ranks


def _largest(values: Any, numbers: Floats) -> float:
    if isinstance(values.dtype, np.dtype):
        return max(-numbers.min(initial=0), numbers.max(initial=0))
    return np.fmax.reduce(np.abs(numbers), initial=0)


def _is_real(values: Any) -> bool:
    return type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "biuf"


def as_real(values: Any, what: str) -> np.ndarray:
    """Numbers in whichever NumPy type of boolean, integer or float needs no copy."""
    if _is_real(values):
        return values
    series = as_series(values, what)
    if isinstance(series.dtype, pd.CategoricalDtype):
        categories = as_real(series.cat.categories, what).astype(np.float64)
        return np.append(categories, np.nan)[series.cat.codes.to_numpy()]
    if series.dtype.kind not in "biuf":
        series = _boxed_numbers(series, what)
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind != "O"
    return series.to_numpy() if plain else series.to_numpy(np.float64, na_value=np.nan)


def exact_integers(column: pd.Series) -> pd.Series:
    """Python integers and whole decimals as int64, where all fit. Anything else stays as it is."""
    if column.dtype.kind == "O" and pd.api.types.infer_dtype(column) in ("integer", "decimal"):
        boxed = column.astype(object)
        with suppress(ArithmeticError, TypeError, ValueError):
            whole = boxed.astype(np.int64)
            if (whole.astype(object) == boxed).all():
                return whole
    return column


def _how_to_read(values: pd.Series) -> str:
    """An example of the text, and the conversion that suits it."""
    text = pd.Series(values.head(10_000).unique()).astype(str).str.strip()
    unread = text[pd.to_numeric(text, errors="coerce").isna() & (text != "")]
    example = f", such as {(unread if len(unread) else text).iloc[0]!r}. Convert it with "
    words = set(text.str.lower())
    if not len(unread):
        return f"{example}pandas.to_numeric(column)."
    for yes, no in (("yes", "no"), ("y", "n"), ("true", "false"), ("t", "f")):
        if words <= {yes, no, ""}:
            return f"{example}column.str.strip().str.lower().map({{{yes!r}: 1, {no!r}: 0}})."
    if unread.str.fullmatch(r"[-+]?[\d.]*,[\d,.]+([eE][-+]?\d+)?").all():
        return (
            f"{example}column.str.replace(',', '.').astype(float) if the comma marks decimals, or "
            "read the file with decimal=',' or thousands=','."
        )
    if unread.str.match(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}").all():
        return f"{example}pandas.to_datetime(column), with dayfirst=True if the day comes first."
    return f"{example}column.replace or column.map, giving each such text its number."


def _boxed_numbers(series: pd.Series, what: str) -> pd.Series:
    boxed = series.astype(object)
    present = boxed.dropna()
    if pd.api.types.infer_dtype(present) in _NUMERIC:
        return boxed
    for value in present:
        if isinstance(value, str | bytes):
            raise ValueError(f"{what} holds text where numbers are needed{_how_to_read(present)}")
        if np.ndim(value):
            raise ValueError(
                f"{what} holds lists. The log needs one row per product and banner: explode the "
                "list columns first."
            )
        if not hasattr(value, "__float__") or np.iscomplexobj(value):
            raise ValueError(f"{what} must hold real numbers, but has {value!r}. Convert it.")
    return boxed
