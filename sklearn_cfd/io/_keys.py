"""Make the ids and times of two tables comparable, and look events up by them."""

from collections.abc import Hashable, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import plain
from sklearn_cfd._tables import exact_integers, factorize
from sklearn_cfd._typing import Ints

# What trackers write for a value that they do not have.
BLANKS = ["", "(not set)"]
_ZONE = r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"


def shared_ids(shown: pd.Series, clicked: pd.Series, name: Hashable) -> tuple[Ints, Ints]:
    """A number for each id, the same in both tables, or -1 if it is missing."""
    if all(_are_small(column) for column in (shown, clicked)):
        return shown.to_numpy(np.int64), clicked.to_numpy(np.int64)
    codes, ids = factorize(shown, f"Column {name!r} of impressions")
    more, others = factorize(clicked, f"Column {name!r} of clicks")
    same_type = ids.dtype == others.dtype and ids.dtype != object
    if (
        same_type
        or not len(others)
        or ids.inferred_type == others.inferred_type in ("string", "datetime64")
    ):
        number = np.arange(len(ids))
        known = ids
    else:
        number, known = pd.factorize(_as_text(ids))
        others = _as_text(others)
    other_number = known.get_indexer(others) if len(others) else np.empty(0, dtype=np.int64)
    other_number[other_number < 0] = len(known)
    if known.dtype.kind in "OU":
        number[known.isin(BLANKS)[number]] = -1
        other_number[others.isin(BLANKS) if len(others) else []] = -1
    return np.append(number, -1)[codes], np.append(other_number, -1)[more]


def _are_small(ids: pd.Series) -> bool:
    """Whether the ids can stand as their own numbers."""
    if not (isinstance(ids.dtype, np.dtype) and ids.dtype.kind in "iu"):
        return False
    return ids.to_numpy().min(initial=0) >= 0 and ids.to_numpy().max(initial=0) < 2**31


def compact(key: Ints) -> Ints:
    """Equal keys get equal numbers, from 0 to a few times their count."""
    if key.min() >= 0 and key.max() < 4 * len(key):
        return key
    return factorize(pd.Series(key, copy=False), "")[0]


def _as_text(ids: pd.Index) -> pd.Index:
    """7, 7.0 and "7" are one id."""

    def text(value: Any) -> str:
        if isinstance(value, bytes):
            return value.decode(errors="surrogateescape")
        return str(int(value) if isinstance(value, Number) and value % 1 == 0 else value)  # type: ignore

    return pd.Index([text(value) for value in ids.tolist()], dtype=object)


def combine(parts: Sequence[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    """One number for several pairs from ``shared_ids``, where -1 is an id like any other."""
    left, right = parts[0]
    for more_left, more_right in parts[1:]:
        width = int(max(more_left.max(initial=0), more_right.max(initial=0))) + 2
        if int(max(left.max(initial=0), right.max(initial=0))) + 2 > 2**62 // width:
            left, right = np.split(pd.factorize(np.append(left, right))[0], [len(left)])
        left = left * width
        left += more_left
        right = right * width + more_right
    return left, right


def read_times(column: pd.Series, what: str) -> pd.Series:
    """Numbers or datetimes, from those or from text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if column.dtype.kind in "iufmM" or kind == "empty":
        return column
    known = column.notna() & ~column.astype(object).isin(BLANKS)
    values = exact_integers(column[known])
    try:
        if values.dtype.kind == "i":
            values = values.astype("Int64")
        elif kind in ("date", "datetime"):
            values = pd.to_datetime(values, utc=_has_zone(values.astype(str)))
        elif (text := values.astype(str).str.strip()).str.fullmatch(r"[\d.]+").all():
            values = pd.to_numeric(text, dtype_backend="numpy_nullable")
        else:
            text = text.str.replace(r" UTC$", "Z", regex=True)  # as BigQuery exports it
            values = pd.to_datetime(text, format="ISO8601", utc=_has_zone(text))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Column {column.name!r} of {what} must hold datetimes, numbers or ISO 8601 text, all "
            f"written one way. It starts with {plain(column[known].iloc[0])!r}. Convert it with "
            "pandas.to_datetime."
        ) from error
    return values.reindex(column.index)


def _has_zone(text: pd.Series) -> bool:
    zoned = text.str.contains(_ZONE)
    if zoned.any() and not zoned.all():
        raise ValueError("Only some times have a zone.")
    return bool(zoned.any())


def as_ticks(times: pd.Series) -> np.ndarray:
    """Times with none missing as numbers, in nanoseconds if they are datetimes."""
    if times.dtype.kind == "M":
        return pd.DatetimeIndex(times).as_unit("ns").asi8
    if times.dtype.kind == "m":
        return pd.TimedeltaIndex(times).as_unit("ns").asi8
    return times.to_numpy(np.int64 if times.dtype.kind in "iu" else np.float64)


def shared_times(shown: pd.Series, clicked: pd.Series) -> list[np.ndarray]:
    """Both tables' times, on one clock."""
    name = shown.name
    forms = [_form(shown), _form(clicked)]
    ticks = [as_ticks(shown), as_ticks(clicked)]
    if forms[0] != forms[1]:
        raise ValueError(
            f"Column {name!r} holds {forms[0]} in impressions, and {forms[1]} in clicks. Put both "
            "on one clock, with pandas.to_datetime(column, unit=...) or column.dt.tz_localize."
        )
    sizes = [float(np.median(values)) for values in ticks]
    if forms[0] == "numbers" and max(sizes) > max(1e8, 100 * min(sizes)):
        raise ValueError(
            f"Column {name!r} is near {sizes[0]:.2g} in impressions and {sizes[1]:.2g} in clicks, "
            "so the units differ. Convert both with pandas.to_datetime(column, unit=...)."
        )
    # Long doubles hold both kinds of number exactly, where the platform has them.
    mixed = ticks[0].dtype != ticks[1].dtype
    return [values.astype(np.longdouble) for values in ticks] if mixed else ticks


def _form(times: pd.Series) -> str:
    if times.dtype.kind == "M":
        return f"datetimes with {'no' if times.dt.tz is None else 'a'} time zone"
    return "durations" if times.dtype.kind == "m" else "numbers"


def latest(key: Ints, time: np.ndarray, wanted_key: Ints, wanted_time: np.ndarray) -> Ints:
    """For each wanted key, its latest event that is not after the wanted time, or -1.

    Of events at one time, the last wins.
    """
    n_events = len(key)
    keys = np.append(key, wanted_key)
    order = np.lexsort([np.append(time, wanted_time), keys])
    place = np.maximum.accumulate(np.where(order < n_events, np.arange(len(order)), -1))
    found = np.empty(len(order), dtype=np.int64)
    found[order] = np.where((place >= 0) & (keys[order[place]] == keys[order]), order[place], -1)
    return found[n_events:]
