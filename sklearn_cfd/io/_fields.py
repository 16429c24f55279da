"""Read the fields of a JSON event. Errors here get their line's number from ``read_lines``."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import warn
from sklearn_cfd.io._lines import Event

_MILLISECONDS = re.compile(r"\d+")
# Java adds the zone's name in brackets, after the offset.
_ISO = re.compile(r"(\d{4}-\d\d-\d\d[^[]*)(\[.*\])?")


class Unzoned(int):
    """A time that was written with no zone."""


def read_id(event: Event, key: str) -> str | None:
    return as_id(event.get(key), key)


def as_id(value: Any, key: str) -> str | None:
    """As text, since a format may write one id as 7 here and as "7" there."""
    if type(value) is float and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if value is not None and type(value) not in (str, int):
        raise ValueError(f"{key!r} holds {value!r:.40}, but an id must be text or an integer.")
    return None if value in (None, "") else str(value)


def read_part(event: Event, key: str, kind: type[list[Any] | dict[str, Any]]) -> Any:
    """A list or an object, which is empty if it is missing."""
    value = event.get(key)
    if value is not None and not isinstance(value, kind):
        raise ValueError(f"{key!r} must be {'a list' if kind is list else 'an object'}.")
    return value or kind()


def read_time(event: Event) -> int | None:
    """In nanoseconds since 1970. A time with no zone is in UTC."""
    value = event.get("timestamp")
    if value is None:
        return None
    with suppress(ValueError, OverflowError):
        if type(value) is str and (iso := _ISO.fullmatch(value)):
            time = pd.Timestamp(iso[1]).as_unit("ns")
            return Unzoned(time.value) if time.tz is None else int(time.value)
        number = int(value) if type(value) is str and _MILLISECONDS.fullmatch(value) else value
        # As milliseconds, a date in seconds would fall in the early 1970s, before every other.
        if type(number) in (int, float) and (0 <= number < 1e8 or 1e11 <= number < 2**63 // 10**6):
            return int(number) * 10**6 + round(number % 1 * 10**6)
    raise ValueError(
        f"'timestamp' holds {value!r:.40}. Write it in ISO 8601, or as milliseconds since 1970."
    )


def as_frame(rows: list[tuple[Any, ...]], names: list[str]) -> pd.DataFrame:
    """Its column "time" holds what ``read_time`` gave."""
    frame = pd.DataFrame(rows, columns=names, dtype=object)
    ticks = np.array([pd.NaT.value if t is None else t for t in frame["time"]], dtype=np.int64)
    frame["unzoned"] = np.array([type(t) is Unzoned for t in frame["time"]], dtype=bool)
    return frame.assign(time=pd.DatetimeIndex(ticks.view("M8[ns]"), tz="UTC")).infer_objects()


def check_zones(shown: pd.DataFrame, loose: pd.DataFrame, owners: list[str]) -> None:
    """Warn if a click that names no list keeps another clock than a list of one of its owners."""
    for name in owners:
        lists, clicks = (
            events[[name, "unzoned", "time"]].dropna().astype({name: object})
            for events in (shown, loose)
        )
        if any(
            clicks[name][clicks["unzoned"] == kind]
            .isin(lists[name][lists["unzoned"] != kind])
            .any()
            for kind in (False, True)
        ):
            return warn_of_zones("which list a click belongs to")


def warn_of_zones(decided: str) -> None:
    warn(
        f"Times decide {decided}, but only some have a zone or are in milliseconds. The others "
        "were read as UTC, which is wrong if they are local. End each such 'timestamp' with its "
        "zone, such as Z or +02:00."
    )


def click_names(click: str | Iterable[str]) -> list[str]:
    return [click] if isinstance(click, str) else list(click)


def require_clicks(seen: Counter[str], names: list[str]) -> None:
    if seen and names and not any(seen[name] for name in names):
        raise ValueError(
            f"No event is named any of {names}. The others are {dict(seen.most_common(10))}. Say "
            "which of them are clicks with click=, or pass click=[] to read the lists alone."
        )
