"""Sort a table's rows into banners, and check the positions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import BannerError, plain
from sklearn_cfd._kernels import _lineup
from sklearn_cfd._typing import Bools, Ints

MAX_POSITION = 10**9
MAX_ROWS = 2**32


@dataclass(frozen=True)
class Lineup:
    """An *entry* is a row's place once sorted: by banner, then shown by rank, then unshown."""

    ids: pd.Index
    banner_of_row: Ints
    shown: Bools  # per row
    starts: Ints  # each banner's first entry, then the number of entries
    n_shown: Ints
    row_of_entry: Ints | None  # None where the rows are sorted already
    position: Ints | None  # per entry, where gaps are allowed. Otherwise it follows from the rank.
    base: int  # the number of the top slot: 0 or 1

    def rows(self, entries: Ints) -> Ints:
        return entries if self.row_of_entry is None else self.row_of_entry[entries]

    def in_order(self, per_row: np.ndarray) -> np.ndarray:
        return per_row if self.row_of_entry is None else per_row[self.row_of_entry]

    def per_banner(self, per_row: np.ndarray, column: Any, fix: str) -> np.ndarray:
        """The one value that each banner's shown rows must share."""
        first = per_row[self.rows(self.starts[:-1])]
        differs = self.shown & (per_row != first.take(self.banner_of_row))
        self.refuse_rows(differs, f"Column {column!r} varies within a banner", fix)
        return first

    def refuse_rows(self, rows: Bools, cause: str, fix: str) -> None:
        if rows.any():
            refuse(self.ids, self.banner_of_row[rows], cause, fix)


def refuse(ids: pd.Index, banners: Ints, cause: str, fix: str) -> None:
    """Raise if ``banners``, which may repeat, is not empty."""
    if len(banners):
        raise BannerError(cause, plain(ids[banners.min()]), len(pd.unique(banners)), fix)


def line_up(
    ids: pd.Index,
    banner_of_row: Ints,
    position: np.ndarray,
    name: str,
    allow_gaps: bool,
    lowest: float | None,
) -> Lineup:
    """``lowest`` is the smallest position in the whole log, if this table is only a part."""
    position, shown = read_positions(ids, banner_of_row, position, name)
    sizes, n_shown, top, bottom, in_order = _lineup.measure(banner_of_row, position, len(ids))
    if lowest is None:
        lowest = top.min() if n_shown.any() else np.inf
    refuse(
        ids,
        np.flatnonzero(n_shown == 0),
        f"{name} is missing on every row of {'the log' if lowest == np.inf else 'a banner'}",
        "If the tracker did not record it, take it from the order of the list: with the rows in "
        "display order, that is df.groupby(banner).cumcount(). Drop a banner only if it showed "
        "nothing.",
    )
    starts = np.concatenate([[0], np.cumsum(sizes)])
    row_of_entry = None
    if not in_order:
        row_of_entry, repeats = _lineup.arrange(banner_of_row, position, starts)
        refuse(
            ids,
            np.flatnonzero(repeats),
            f"{name} has a repeated position",
            "Drop duplicate rows, as io.join_events does. If banner ids are reused, name the "
            "columns that identify a banner together, as in banner=['day', 'request'].",
        )
    base = int(lowest >= 1)
    slot = None
    if allow_gaps:
        slot = np.where(shown, position, np.int64(MAX_POSITION + 1)).astype(np.int64, copy=False)
        slot = slot if row_of_entry is None else slot[row_of_entry]
    else:
        _refuse_gaps(ids, name, base, top, bottom - top + 1 != n_shown)
    return Lineup(ids, banner_of_row, shown, starts, n_shown, row_of_entry, slot, base)


def read_positions(
    ids: pd.Index, banner_of_row: Ints, position: np.ndarray, name: str
) -> tuple[np.ndarray, Bools]:
    """Checked positions as the kernels take them, and which rows have one."""
    if len(position) > MAX_ROWS:
        raise ValueError(
            f"The table has {len(position):,} rows, and the limit is {MAX_ROWS:,}. Split it, or "
            "use sklearn_cfd.distributed."
        )
    is_float = position.dtype.kind == "f"
    position = np.require(position, np.float64 if is_float else np.int64, ["C", "A"])
    bad = (position < 0) | (position > MAX_POSITION)
    if is_float:
        bad |= np.floor(position) < position
    refuse(
        ids,
        banner_of_row[bad],
        f"{name} has a position that is not a whole number from 0 to {MAX_POSITION:,}",
        "Number the slots from 0 or 1, and leave the position missing for an unshown candidate.",
    )
    return position, ~np.isnan(position) if is_float else np.ones(len(position), dtype=bool)


def _refuse_gaps(ids: pd.Index, name: str, base: int, top: Ints, has_hole: Bools) -> None:
    otherwise = (
        "If those slots held something that the policy did not rank, such as ads, pass "
        "position_gaps='ignore'."
    )
    refuse(
        ids,
        np.flatnonzero(has_hole),
        f"{name} has a gap between two of a banner's positions",
        f"Restore the missing rows. {otherwise}",
    )
    refuse(
        ids,
        np.flatnonzero(top > 1),
        f"{name} has a gap above a banner's first position, as when positions run on across pages",
        f"If each page is a banner, subtract the page's offset, so that it starts at {base}. If "
        f"the top rows were lost, restore them. {otherwise}",
    )
    refuse(
        ids,
        np.flatnonzero(top > base),
        f"{name} counts from 0 in some banners and from 1 in others, which leaves a gap at 0",
        "Renumber them from one base, by subtracting 1 in those that count from 1. If instead "
        f"their top row was lost, restore it. {otherwise}",
    )
