"""The slots that a log uses: the cells of its curve."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_cfd._cache import cached
from sklearn_cfd._errors import plain
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.impressions import Impressions

MAX_VALUES = 1000  # positions times layouts
# Cells are negligible if together they hold no more than these shares of the banners and clicks.
_FEW_BANNERS = 0.02
_FEW_CLICKS = 0.05


@dataclass(frozen=True)
class Slots:
    """Those of a whole log. A *cell* is a place in the flattened (layouts, positions) matrices."""

    positions: Ints
    layouts: pd.Index | None
    banners: Floats
    clicks: Floats

    @property
    def used(self) -> Bools:
        return self.banners > 0

    @property
    def click_rate(self) -> Floats:
        return self.clicks / np.where(self.used, self.banners, np.nan)

    @property
    def depth(self) -> Floats:
        """The logarithm of each position, counted from 1."""
        return np.log1p(self.positions - min(self.positions[0], 1))

    @cached
    def negligible(self) -> Bools:
        """The rarest cells, which could not sway a verdict on the whole log."""
        n_banners = self.banners.max(axis=1).sum()
        found = np.zeros_like(self.used)
        for count in np.unique(self.banners[self.used]):
            rare = self.used & (self.banners <= count)
            if (self.banners * rare).max(axis=1).sum() > _FEW_BANNERS * n_banners:
                break
            if self.clicks[rare].sum() > _FEW_CLICKS * self.clicks.sum():
                break
            found = rare
        return found

    def layout_of(self, impressions: Impressions) -> Ints:
        """Each banner's, for the whole log or a partition."""
        if self.layouts is None or impressions.layouts is None:
            return np.zeros_like(impressions.lineup.n_shown)
        return self.layouts.get_indexer(impressions.layouts)[impressions.layout]

    def name(self, layout: int) -> str:
        return "the log" if self.layouts is None else f"layout {plain(self.layouts[layout])!r}"

    @classmethod
    def of(cls, counts: Sums) -> "Slots":
        """From ``count_slots``, added over the log."""
        positions = np.unique(np.concatenate([table.index for table in counts.values()]))
        if len(counts) * len(positions) > MAX_VALUES:
            raise ValueError(
                f"The curve would have {len(positions):,} positions in {len(counts):,} layouts, "
                f"and the limit is {MAX_VALUES:,} values. Merge rare layouts, or keep the top "
                "slots."
            )
        layouts = None
        if None not in counts:
            layouts = pd.Index(list(counts), tupleize_cols=False).sort_values()
        tables = [counts[name] for name in ([None] if layouts is None else layouts)]
        sums = np.array([table.reindex(positions, fill_value=0) for table in tables], dtype=float)
        return cls(positions, layouts, sums[:, :, 0], sums[:, :, 1])


def count_slots(impressions: Impressions) -> Sums:
    """By layout, or under None: a table of the ``banners`` and ``clicks`` at each position."""
    lineup = impressions.lineup
    layout = np.zeros_like(lineup.n_shown) if impressions.layout is None else impressions.layout
    clicked = np.flatnonzero(lineup.in_order(impressions.click))
    if lineup.position is None:
        # Without gaps, the sizes tell which slots there were.
        width = int(lineup.n_shown.max())
        positions = lineup.base + np.arange(width)
        last = np.bincount(
            layout * width + lineup.n_shown - 1, minlength=(layout.max() + 1) * width
        )
        banners = last.reshape(-1, width)[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
        cells = np.flatnonzero(banners)
        banners = banners[cells]
        banner = lineup.banner_of_row[lineup.rows(clicked)]
        hit = layout[banner] * width + clicked - lineup.starts[banner]
    else:
        place, positions = pd.factorize(lineup.position)
        width = len(positions)
        cell = np.repeat(layout, np.diff(lineup.starts)) * width + place
        cells, banners = np.unique(cell[lineup.in_order(lineup.shown)], return_counts=True)
        hit = cell[clicked]
    clicks = np.bincount(np.searchsorted(cells, hit), minlength=len(cells))
    table = pd.DataFrame({"banners": banners, "clicks": clicks}, positions[cells % width])
    names = impressions.layout_names
    return {names[number]: part for number, part in table.groupby(cells // width)}
