"""Sort a table's rows into banners, and check the positions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_cfd._errors import BannerError, plain
from sklearn_cfd._typing import Bools, Floats, Ints

MAX_POSITION = 10**9


@dataclass(frozen=True)
class Layout:
    """Slots list the rows banner by banner: shown products by rank, then unshown candidates."""

    ids: pd.Index
    banner_of_row: Ints
    shown: Bools  # per row
    starts: Ints  # each banner's first slot, then the number of slots
    n_shown: Ints
    row_of_slot: Ints | None  # None where the rows are in slot order already

    def rows(self, slots: Ints) -> Ints:
        return slots if self.row_of_slot is None else self.row_of_slot[slots]

    def in_slot_order(self, per_row: np.ndarray) -> np.ndarray:
        return per_row if self.row_of_slot is None else per_row[self.row_of_slot]

    def refuse_rows(self, rows: Bools, cause: str, fix: str) -> None:
        if rows.any():
            refuse(self.ids, self.banner_of_row[rows], cause, fix)


def refuse(ids: pd.Index, banners: Ints, cause: str, fix: str) -> None:
    """Raise if ``banners``, which may repeat, is not empty."""
    if len(banners):
        raise BannerError(cause, plain(ids[banners.min()]), len(pd.unique(banners)), fix)


def lay_out(
    ids: pd.Index,
    banner_of_row: Ints,
    position: Floats,
    name: str,
    allow_gaps: bool,
    lowest: float | None,
) -> Layout:
    """``lowest`` is the smallest position in the whole log, if this table is only a part."""
    shown = ~np.isnan(position)
    with np.errstate(invalid="ignore"):
        slot = position.astype(np.int64)
    refuse(
        ids,
        banner_of_row[shown & ((slot != position) | (slot < 0) | (slot > MAX_POSITION))],
        f"{name} has a position that is not a whole number from 0 to {MAX_POSITION:,}",
        "Number the slots from 0 or 1, and leave the position missing for an unshown candidate.",
    )
    sizes = np.bincount(banner_of_row, minlength=len(ids))
    starts = np.concatenate([[0], np.cumsum(sizes)])
    n_shown = sizes
    if not shown.all():
        slot[~shown] = MAX_POSITION + 1
        n_shown = np.bincount(banner_of_row[shown], minlength=len(ids))
    refuse(
        ids,
        np.flatnonzero(n_shown == 0),
        f"{name} is missing on every row of a banner",
        "Drop the banners that showed nothing.",
    )

    key = banner_of_row * (int(slot.max()) + 1)
    key += slot
    row_of_slot = None
    if (key[1:] < key[:-1]).any():
        # Only unshown candidates tie, and they keep the table's order.
        row_of_slot = np.argsort(key, kind=None if shown.all() else "stable")
        key = key[row_of_slot]
    layout = Layout(ids, banner_of_row, shown, starts, n_shown, row_of_slot)

    repeats = layout.rows(np.flatnonzero((key[1:] == key[:-1]) & layout.in_slot_order(shown)[1:]))
    refuse(
        ids,
        banner_of_row[repeats],
        f"{name} has a repeated position",
        "Drop duplicate rows. If banner ids are reused, name the columns that identify a banner "
        "together, as in banner=['day', 'request'].",
    )
    if not allow_gaps:
        top = slot[layout.rows(starts[:-1])]
        bottom = slot[layout.rows(starts[:-1] + n_shown - 1)]
        base = min(int(top.min() if lowest is None else lowest), 1)
        refuse(
            ids,
            np.flatnonzero((top != base) | (bottom - top + 1 != n_shown)),
            f"{name} has a gap: positions must run on from 0 in every banner, or from 1",
            "Restore the missing rows. If those slots held something that the policy did not "
            "rank, such as ads, pass position_gaps='ignore'.",
        )
    return layout
