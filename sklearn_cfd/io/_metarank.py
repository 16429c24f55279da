"""Metarank's events."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd.io import _fields
from sklearn_cfd.io._fields import read_id, read_part, read_time
from sklearn_cfd.io._join import join_events
from sklearn_cfd.io._keys import as_ticks, latest, shared_ids
from sklearn_cfd.io._lines import Event, Path, check_size, read_lines

_FIRST = ["banner", "position", "product", "click", "user", "time"]
_WIDEST_ZONE = 14 * 3600 * 10**9


def read_metarank(
    path: Path | Iterable[Path], *, click: str | Iterable[str] = "click"
) -> pd.DataFrame:
    """Read Metarank's events into one row for each ranking and item.

    An interaction with no ``ranking`` goes to the latest earlier showing of its item in its
    session. The user stands in for a missing session, and what was dropped is counted, as in
    :func:`join_events`. A line may hold 16 MiB, and the table 10,000 columns and 2**30 cells.

    Parameters
    ----------
    path : path or list of paths
        JSON events, one a line, in UTF-8, gzipped or not.
    click : str or list of str
        The types of interaction that count as a click.

    Returns
    -------
    DataFrame
        ``banner``, ``position`` (from 0), ``product``, ``click``, ``user`` and ``time``. Fields
        follow: ``query`` and ``ranking.<name>`` from the ranking, ``shown.<name>`` from its items,
        and ``item.<name>`` and ``user.<name>`` as they stood at its time, never later.

    Examples
    --------
    >>> import json, pathlib, tempfile
    >>> events = [
    ...     dict(event="item", item="a", timestamp=0, fields=[{"name": "price", "value": 3}]),
    ...     dict(event="ranking", id="r", timestamp=1, items=[{"id": "a"}, {"id": "b"}]),
    ...     dict(event="interaction", type="click", ranking="r", item="b", timestamp=2),
    ... ]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "events.jsonl")
    ...     _ = path.write_text("\\n".join(map(json.dumps, events)))
    ...     read_metarank(path)[["position", "product", "click", "item.price"]]
       position product  click  item.price
    0         0       a      0         3.0
    1         1       b      1         NaN
    """
    events = _Events(_fields.click_names(click))
    read_lines(path, events.add)
    if not events.n_rows:
        raise ValueError("The file holds no Metarank 'ranking' event with items.")
    _fields.require_clicks(events.types, events.click)
    shown = _fields.as_frame(
        events.rankings, ["banner", "product", "user", "session", "time", "entry"]
    )
    shown["ranking"] = np.arange(len(shown))
    clicks = _fields.as_frame(events.clicks, ["banner", "product", "user", "session", "time"])
    _fields.check_zones(shown, clicks[clicks["banner"].isna()], ["session", "user"])
    _check_update_zones([*events.updates["item"], *events.updates["user"]], shown)
    table = join_events(shown, clicks, session="session", user="user", time="time")
    parts = [
        table[_FIRST],
        _take(events.ranking_fields, table["ranking"].to_numpy()),
        _take(events.entry_fields, table["entry"].to_numpy(np.int64)),
        _as_of(events.updates["item"], table["product"], table["time"]),
        _as_of(events.updates["user"], table["user"], table["time"]),
    ]
    result = pd.concat(parts, axis=1).rename(columns={"ranking.query": "query"})
    result.attrs = table.attrs
    return result


class _Events:
    def __init__(self, click: list[str]) -> None:
        self.click = click
        self.rankings: list[tuple[Any, ...]] = []
        self.clicks: list[tuple[Any, ...]] = []
        self.ranking_fields: list[Event] = []
        self.entry_fields: list[Event] = []
        self.updates: dict[str, list[tuple[int, str, Event]]] = {"item": [], "user": []}
        self.types: Counter[str] = Counter()
        self.columns = set(_FIRST)
        self.n_rows = 0

    def add(self, number: int, event: Event) -> None:
        kind = event.get("event")
        kind = "item" if kind == "metadata" else kind  # its name in early versions
        if kind not in ("item", "user", "ranking", "interaction"):
            raise ValueError(
                "not a Metarank event, whose 'event' is 'item', 'user', 'ranking' or 'interaction'."
            )
        time = read_time(event)
        if time is None:
            raise ValueError("the event needs a 'timestamp'.")
        user = read_id(event, "user")
        session = read_id(event, "session")
        if kind == "interaction":
            name = _required(event, "type")
            self.types[name] += 1
            if name in self.click:
                item = _required(event, "item")
                self.clicks.append((read_id(event, "ranking"), item, user, session, time))
        elif kind == "ranking":
            items = read_part(event, "items", list)
            if not all(isinstance(item, dict) for item in items):
                raise ValueError("'items' must hold an object for each item.")
            ids = [_required(item, "id") for item in items]
            entries = np.arange(self.n_rows, self.n_rows + len(ids))
            self.rankings.append((_required(event, "id"), ids, user, session, time, entries))
            self.ranking_fields.append(self._read_fields(event, "ranking"))
            self.entry_fields += [self._read_fields(item, "shown") for item in items]
            self.n_rows += len(ids)
        else:
            self.updates[kind].append(
                (time, _required(event, kind), self._read_fields(event, kind))
            )
        longest = max(self.n_rows, len(self.rankings), *map(len, self.updates.values()))
        check_size(longest, len(self.columns))

    def _read_fields(self, event: Event, prefix: str) -> Event:
        fields = {}
        if event.get("relevancy") is not None:  # early versions keep it outside 'fields'
            fields[f"{prefix}.relevancy"] = event["relevancy"]
        for field in read_part(event, "fields", list):
            if not (isinstance(field, dict) and {"name", "value"} <= field.keys()):
                raise ValueError("each of 'fields' needs a 'name' and a 'value'.")
            fields[f"{prefix}.{field['name']}"] = field["value"]
        self.columns.update(fields)
        return fields


def _required(event: Event, key: str) -> str:
    value = read_id(event, key)
    if value is None:
        raise ValueError(f"{key!r} is missing, and Metarank requires it.")
    return value


def _check_update_zones(updates: list[tuple[int, str, Event]], shown: pd.DataFrame) -> None:
    """A catalogue from well before every ranking may keep any clock."""
    since = shown["time"].min().value - _WIDEST_ZONE
    kinds = {type(time) is _fields.Unzoned for time, *_ in updates if time > since}
    if kinds and len(kinds.union(shown["unzoned"])) > 1:
        _fields.warn_of_zones("which fields a ranking gets")


def _take(records: list[Event], rows: np.ndarray) -> pd.DataFrame:
    """A row of -1 is all missing."""
    frame = pd.DataFrame(records, index=range(len(records))).reindex(rows).reset_index(drop=True)
    flags = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "boolean"]
    return frame.astype(dict.fromkeys(flags, float))


def _as_of(updates: list[tuple[int, str, Event]], ids: pd.Series, times: pd.Series) -> pd.DataFrame:
    """Each row's fields at its time. An update keeps the fields that it does not name."""
    updates = sorted(updates, key=lambda update: update[0])
    state: dict[str, Event] = {}
    versions = []
    for _, name, fields in updates:
        state[name] = state.get(name, {}) | fields
        versions.append(state[name])
    key, wanted = shared_ids(pd.Series([update[1] for update in updates], dtype=object), ids, "")
    since = np.array([update[0] for update in updates], dtype=np.int64)
    return _take(versions, latest(key, since, wanted, as_ticks(times)))
