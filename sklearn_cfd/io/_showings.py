"""From impression events to one row for each slot of each banner."""

from collections.abc import Hashable
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import counted, plain, warn
from sklearn_cfd._tables import as_real, as_series, factorize, is_list
from sklearn_cfd._typing import Ints
from sklearn_cfd.impressions import read_positions
from sklearn_cfd.io._keys import BLANKS, as_ticks, compact
from sklearn_cfd.io._lines import check_size

Columns = dict[Hashable, pd.Series]


def explode(
    columns: Columns, product: Hashable, what: str, position: Hashable = None
) -> tuple[Columns, Ints | None]:
    """A row a product and, if the rows held lists, each product's place in its list.

    Another column is unpacked too if its lists are as long as those of the products.
    """
    sizes = _list_sizes(columns[product])
    if sizes is None:
        return columns, None
    if (sizes < 0).any():
        raise ValueError(
            f"Column {product!r} of {what} mixes lists and single products. Give a list in "
            "every row, or explode it."
        )
    check_size(int(sizes.sum()), len(columns))
    source = np.repeat(np.arange(len(sizes)), sizes)
    exploded = {}
    for name, column in columns.items():
        own = sizes if name == product else _list_sizes(column)
        if own is None or not ((own == sizes) | (own == 0)).all():
            if name == position and sizes.max() > 1 and column.notna().any():
                raise ValueError(
                    f"Column {name!r} of {what} must hold a list as long as that of the products. "
                    "Drop it to number the products by their order."
                )
            exploded[name] = column.take(source).reset_index(drop=True)
            continue
        lists: list[Any] = [
            cell if size else [None] * needed
            for cell, size, needed in zip(column, own, sizes, strict=True)
            if needed
        ]
        arrays = len({getattr(cell, "dtype", None) for cell in lists}) == 1
        if arrays and getattr(lists[0], "ndim", 0) == 1:
            exploded[name] = pd.Series(np.concatenate(lists))
        else:
            flat = list(chain.from_iterable(lists))
            nested = not flat or is_list(flat[0])
            exploded[name] = pd.Series(flat, dtype=object) if nested else as_series(flat, "")
    exploded = {name: column.rename(name) for name, column in exploded.items()}
    return exploded, np.arange(len(source)) - (np.cumsum(sizes) - sizes)[source]


def _list_sizes(column: pd.Series) -> Ints | None:
    """0 for a missing cell and -1 for a single value, or None if the column does not hold lists."""
    if column.dtype.kind != "O" or not len(column):
        return None
    first = column.iloc[0]
    if not is_list(first) and pd.isna(first):
        first = column.iloc[column.notna().argmax()]
    if not is_list(first):
        return None
    sizes = np.array([len(cell) if is_list(cell) else -1 for cell in column])
    return np.where(column.isna(), 0, sizes)


def parse_positions(column: pd.Series, what: str) -> np.ndarray:
    """Numbers, from those or from text, with NaN for missing."""
    if column.dtype.kind in "iuf":
        return as_real(column, what)
    codes, values = factorize(column, what)
    text = pd.Series(values, dtype=object).astype(str).str.strip()
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(np.float64)
    unread = np.isnan(numbers) & ~text.str.lower().isin([*BLANKS, "null", "none", "nan"])
    if unread.any():
        raise ValueError(
            f"{what} holds {text[unread].iloc[0]!r}, which is not a number. Give each such text "
            "its slot with column.replace or column.map."
        )
    return np.append(numbers, np.nan)[codes]


def number_slots(
    banner: Ints,
    ids: pd.Index,
    product: Ints,
    given: pd.Series | None,
    place: Ints | None,
    time: pd.Series | None,
) -> np.ndarray:
    """Each event's position: as given, or else by its order. NaN where neither can tell."""
    if given is None:
        return _by_order(banner, product, time) if place is None else place
    what = f"Column {given.name!r} of impressions"
    position, known = read_positions(ids, banner, parse_positions(given, what), what)
    if known.all():
        return position
    position = position.copy()
    base = int(known.any() and np.nanmin(position) >= 1)
    has_some = np.bincount(banner[known], minlength=len(ids)) > 0
    rows = np.flatnonzero(~has_some[banner])
    if place is not None:
        position[rows] = base + place[rows]
    elif len(rows):
        order = _by_order(banner[rows], product[rows], None if time is None else time.iloc[rows])
        position[rows] = base + order
        warn(
            f"{what} is missing throughout {counted(int((~has_some).sum()), 'banner')}, first in "
            f"{plain(ids[banner[rows[0]]])!r}, so the order of the events stands in for it. If "
            "that is not the display order, drop those banners. If it is, fill the column in."
        )
    # An event with no position may repeat one that has it.
    rows = np.flatnonzero(np.isin(banner, banner[np.isnan(position)]))
    known_copy = pd.Series(position[rows]).groupby([banner[rows], product[rows]]).transform("min")
    position[rows] = np.where(known[rows], position[rows], known_copy)
    return position


def _by_order(banner: Ints, product: Ints, time: pd.Series | None) -> Ints:
    """Number a banner's products as they first appear: by time, then by row."""
    ticks = np.zeros(len(banner)) if time is None or time.hasnans else as_ticks(time)
    order = np.lexsort([ticks, banner])
    events = pd.DataFrame({"banner": banner[order], "product": product[order]})
    pair = events.groupby(["banner", "product"], sort=False).ngroup().to_numpy()
    is_new = np.diff(np.maximum.accumulate(pair), prepend=-1) > 0
    is_top = np.diff(banner[order], prepend=-1) != 0
    by_row = (is_new & ~is_top)[1:] & (np.diff(ticks[order]) == 0)
    if by_row.any() and (np.diff(order)[by_row] != 1).mean() > 0.5:
        warn(
            "impressions has no positions, so the order of its rows stands in for them, but each "
            "banner's rows are scattered. Name the column with position=, or sort the rows by "
            "banner and display order."
        )
    position = np.empty(len(banner), dtype=np.int64)
    position[order] = pair - np.maximum.accumulate(np.where(is_top, pair, 0))
    return position


def first_events(banner: Ints, position: np.ndarray) -> Ints:
    """For each event, the first that reports the same slot."""
    if position.dtype.kind == "f":
        position = np.nan_to_num(position + 1).astype(np.int64)
    cell = banner * (int(position.max()) + 1)
    cell += position
    if (cell[1:] > cell[:-1]).all():
        return np.arange(len(cell))
    cell = compact(cell)
    first = np.empty(cell.max() + 1, dtype=np.int64)
    first[cell[::-1]] = np.arange(len(cell))[::-1]
    return first.take(cell)
