"""Join impression events to click events."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import plain
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd._typing import Bools, Columns, Ints
from sklearn_cfd.io import _showings
from sklearn_cfd.io._credit import AMBIGUOUS, NO_ID, NOT_SHOWN, Events, credit
from sklearn_cfd.io._keys import combine, compact, read_times, shared_ids
from sklearn_cfd.io._losses import Losses
from sklearn_cfd.io._pages import find_pages

_CLICK_LOSSES = {
    NO_ID: (
        "with an id or time missing",
        "A click needs its product, and either its banner or, with session= and time=, those two.",
    ),
    NOT_SHOWN: (
        "with no showing",
        "Check that both tables cover the same days, spell ids alike and keep one clock, or keep "
        "only the clicks on these lists.",
    ),
    AMBIGUOUS: ("with several possible showings", "Record each click's banner and position."),
}


def join_events(
    impressions: Any,
    clicks: Any,
    *,
    banner: Columns | None = "banner",
    product: Hashable = "product",
    session: Columns | None = None,
    time: Hashable | None = None,
    position: Hashable = "position",
    user: Hashable | None = None,
) -> pd.DataFrame:
    """Join impression events and click events into a table for ``BannerLog``.

    A click goes to its product in its banner. With no banner id, it goes to the latest showing of
    that product in its session that is not after it, and to no other. An event that repeats counts
    once. The ids 7, 7.0 and "7" are the same, and "" and "(not set)" are missing.

    ``result.attrs["dropped"]`` counts what was left out, by reason. A ``ReliabilityWarning`` names
    any reason, other than repeats, that costs over 2% of the events. Lists may unpack to 2**30
    cells.

    Parameters
    ----------
    impressions : pandas, Polars or PyArrow table, or dict of arrays
        A row for each shown product, or for each list of products. Other columns are kept, and
        unpacked if they hold lists of the same lengths.
    clicks : the same
        A row for each click. Only its ids, time and position are read.
    banner : column name, list of names, or None
        What identifies one showing. ``clicks`` may lack some of these columns, or their values.
        If ``impressions`` has no such id, a showing is a session and a time, and is numbered in a
        new column ``banner``.
    product : column name
        The product's id, in both tables.
    session : column name or list of names, optional
        In both tables. Needed for clicks with no banner id.
    time : column name, optional
        Datetimes, numbers or ISO 8601 text, in both tables. Needed where a session saw a product
        more than once.
    position : column name
        Numbers or text. Without it, products are numbered from 0 in the order of their list, or
        else by time and row.
    user : column name, optional
        In both tables. It stands in where ``session`` is missing. A click with no session may go
        to any showing of its user, and one that fits none in its session to one with no session.

    Returns
    -------
    pandas.DataFrame
        A row for each slot, in the order of ``impressions``, with ``position`` and ``click``.
        Where positions ran on across pages that are separate banners, each page starts from the
        top again. ``page`` then counts them from 0, or ``page_number`` if that name is taken, and
        ``page_offset`` is what was taken off each position. Among pages of several sizes, a page
        is taken to be full if it can be. Other doubts give a warning.

    Examples
    --------
    >>> shown = {"banner": [7, 8], "product": [["a", "b"], ["b", "c"]]}
    >>> df = join_events(shown, {"banner": ["8", "8"], "product": ["b", "b"]})
    >>> df
       banner product  position  click
    0       7       a         0      0
    1       7       b         1      0
    2       8       b         0      1
    3       8       c         1      0
    >>> df.attrs["dropped"]
    {'repeated clicks': 1}
    """
    sessions = as_list(session)
    times, users = ([] if name is None else [name] for name in (time, user))
    shown = _read(impressions, "impressions", [product, *sessions, *users, *times])
    banners = as_list(banner)
    has_id = bool(banners) and (banners != ["banner"] or "banner" in shown)
    if not has_id and not (sessions and times):
        raise ValueError(
            "impressions has no banner id. Name its column with banner=, or give session= and "
            "time=, which then identify a showing."
        )
    banners = banners if has_id else [*sessions, *times]
    _require(list(shown), "impressions", banners)
    added: list[Hashable] = ["click", "position"] if has_id else ["click", "position", "banner"]
    _require_free(shown, [name for name in added if name != position])
    if position != "position":
        _require(list(shown), "impressions", [position])
    wanted = [product, *banners, *sessions, *users, *times, position, "click"]
    clicked = _read(clicks, "clicks", [product, *users], wanted)
    _check_clicks(clicked, banners, sessions, time)

    if time is not None:
        shown[time] = read_times(shown[time], "impressions")
    shown, place = _showings.explode(shown, product, "impressions", position)
    if not len(shown[product]):
        raise ValueError("impressions holds no product, so there is nothing to join.")
    clicked, _ = _showings.explode(clicked, product, "clicks")
    no_value = np.full(len(clicked[product]), -1)
    ids = {}
    for name in dict.fromkeys([product, *banners, *sessions, *users]):
        if name in clicked and name != time:  # a click's own time is no part of its banner's id
            ids[name] = shared_ids(shown[name], clicked[name], name)
        else:
            ids[name] = shared_ids(shown[name], shown[name][:0], name)[0], no_value
    number, labels = _number_banners(shown, banners, ids)
    given = shown.get(position)
    slots = _showings.number_slots(number, labels, ids[product][0], given, place, shown.get(time))
    first = _showings.first_events(number, slots)
    if not has_id and len(labels) > max(0.8 * len(number), 10) and np.mean(slots > 1) > 0.2:
        raise ValueError(
            f"Nearly every impression has its own {time!r}, so a session and a time do not "
            "identify a list. Give the rows of a list one time, such as its first, or a banner id."
        )
    events = Events(ids, first, first != np.arange(len(first)), slots, shown, clicked)
    found = credit(events, product, banners, sessions, users, time, position)

    losses = Losses()
    is_lost = _drop_banners(events, number, labels, product, banners, sessions, losses)
    kept = ~(events.is_repeat | is_lost)
    losses.drop_repeats(int((~kept & ~is_lost).sum()), int(kept.sum()))
    click = _mark_clicks(found, kept, clicked, losses)

    number = number[kept]
    result: dict[Hashable, Any] = {} if has_id else {"banner": number}
    for name, column in shown.items():
        if name == position:
            result["position"] = None
        else:
            values = column.array.copy() if len(number) == len(kept) else column.array[kept]
            result[name] = pd.Series(values, dtype=column.dtype, copy=False)
    result["position"] = slots[kept].astype(np.int64, copy=False)
    if pages := find_pages(number, result["position"]):
        added = ["page_number" if "page" in shown else "page", "page_offset"]
        _require_free(shown, added)
        result |= dict(zip(added, pages, strict=True))
        result["position"] -= result["page_offset"]
    table = pd.DataFrame(result | {"click": click[kept].astype(np.int64)}, copy=False)
    table.attrs["dropped"] = losses.as_dict()
    return table


def _drop_banners(
    events: Events,
    number: Ints,
    labels: pd.Index,
    product: Hashable,
    banners: list[Hashable],
    sessions: list[Hashable],
    losses: Losses,
) -> Bools:
    """Which impressions belong to a banner that its events do not pin down."""
    lost = np.zeros(len(labels), dtype=bool)

    def drop(rows: list[np.ndarray], reason: str, fix: str) -> None:
        more = np.zeros(len(labels), dtype=bool)
        for some in rows:
            more[number[some]] = True
        losses.drop_banners(more & ~lost, number, lambda k: plain(labels[k]), reason, fix)
        lost[more] = True

    codes = {name: pair[0] for name, pair in events.ids.items()}
    drop(
        [np.isnan(events.position), *(codes[name] < 0 for name in [product, *banners])],
        "with an id or position missing",
        "Fill in the banner, product and position.",
    )
    strays = []
    for session in (codes[name] for name in sessions if name not in banners):
        some_session = np.full(len(labels), -1)
        known = session >= 0
        some_session[number[known]] = session[known]
        strays.append(known & (session != some_session.take(number)))
    drop(strays, "seen in several sessions", "Ids are reused: add the session to banner=.")
    repeats = np.flatnonzero(events.is_repeat)
    drop(
        [repeats[codes[product][repeats] != codes[product][events.first[repeats]]]],
        "with two products in a slot",
        "Ids are reused, or each page counts from the top: add the page, the list or the time to "
        "banner=.",
    )
    return lost.take(number) if lost.any() else np.zeros(len(number), dtype=bool)


def _mark_clicks(found: Ints, kept: Bools, clicked: _showings.Columns, losses: Losses) -> Bools:
    def describe(row: int) -> dict[Hashable, Any]:
        return {name: plain(column.iloc[row]) for name, column in clicked.items()}

    for code, (reason, fix) in _CLICK_LOSSES.items():
        losses.drop_clicks(found == code, describe, reason, fix)
    rows = found[found >= 0]
    click = np.zeros(len(kept), dtype=bool)
    click[rows[kept[rows]]] = True
    losses.counts["clicks in dropped banners"] += int((~kept[rows]).sum())
    losses.counts["repeated clicks"] += int(kept[rows].sum() - click.sum())
    return click


def _check_clicks(
    clicked: _showings.Columns, banners: list[Hashable], sessions: list[Hashable], time: Hashable
) -> None:
    if "click" in clicked and clicked["click"].isin([0, False]).any():
        raise ValueError("clicks has rows whose 'click' is 0. Keep only the rows that are clicks.")
    if all(name in clicked and name != time for name in banners):
        return
    if not sessions:
        raise ValueError(
            f"clicks does not hold the banner id {banners}. Give its columns the same names in "
            "both tables, or pass session=, which may be part of the id, and time=."
        )
    _require(list(clicked), "clicks", sessions if time is None else [*sessions, time])


def _read(
    data: Any, what: str, needed: list[Hashable], wanted: list[Hashable] | None = None
) -> _showings.Columns:
    table = Table(data)
    _require(table.names, what, needed)
    names = [name for name in table.names if wanted is None or name in wanted]
    table.require(names)
    return {name: table.cells(name).reset_index(drop=True).rename(name) for name in names}


def _require(names: list[Hashable], what: str, needed: list[Hashable]) -> None:
    for name in needed:
        if name not in names:
            raise ValueError(
                f"{what} is missing column {name!r}. It has {names[:30]}. Give it the same name in "
                "both tables, and pass that to join_events."
            )


def _require_free(shown: _showings.Columns, added: list[Hashable]) -> None:
    for name in added:
        if name in shown:
            raise ValueError(f"impressions already has a column {name!r}. Drop or rename it.")


def _number_banners(
    shown: _showings.Columns, names: list[Hashable], ids: dict[Hashable, tuple[Ints, Ints]]
) -> tuple[Ints, pd.Index]:
    """Each event's banner, numbered from 0, and the banners' ids."""
    number = compact(combine([ids[name] for name in names])[0])
    example = np.full(number.max() + 1, -1)
    example[number] = np.arange(len(number))
    if (example < 0).any():
        number = (np.cumsum(example >= 0) - 1).take(number)
        example = example[example >= 0]
    parts = [shown[name].take(example) for name in names]
    return number, pd.MultiIndex.from_arrays(parts) if len(parts) > 1 else pd.Index(parts[0])
