"""The only way into a log from another package."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_cfd._cache import cached
from sklearn_cfd._kernels import _clicks, _groups
from sklearn_cfd._sums import Sums, add
from sklearn_cfd._tables import Labels
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.curve import Exposure, Fit
from sklearn_cfd.impressions import Lineup, refuse
from sklearn_cfd.policies import Law
from sklearn_cfd.views._contents import Contents
from sklearn_cfd.views._schema import Schema
from sklearn_cfd.views._sizes import count_by_size
from sklearn_cfd.weighting import (
    Pairs,
    Placebo,
    Weighting,
    counterfactual,
    reach_sums,
    sample_evenly,
    sample_placebo,
)


@dataclass(frozen=True, eq=False)
class View:
    """Some rows of a log. Row numbers and per-row arrays are the view's own.

    Banners keep the numbers that they have in the whole log, so per-banner arrays cover it all.
    """

    contents: Contents
    rows: Ints | None = None
    borrows_curve: bool = False  # it uses a curve, though the log was built without one
    own_placebo: Placebo | None = None
    segments: tuple[Ints, list[Hashable]] | None = None  # each banner's, and their labels

    def __len__(self) -> int:
        return len(self.lineup.shown if self.rows is None else self.rows)

    def subset(self, rows: Ints) -> "View":
        """``rows`` must be valid row numbers: the kernels do not check them."""
        rows = np.require(rows, np.int64, ["C", "A"]) if self.rows is None else self.rows[rows]
        return replace(self, rows=rows)

    def with_curve(self) -> "View":
        """The same rows under a curve, if the policy allows one."""
        if self.exposure is not None or self.contents.exposure is None:
            return self
        return replace(self, borrows_curve=True)

    def with_placebo(self, placebo: Placebo) -> "View":
        return replace(self, own_placebo=placebo)

    def sample_placebo(self) -> Placebo | None:
        """One from these rows, if the log's has little there."""
        if self.rows is None:
            return None
        sampled = np.count_nonzero(self._in_placebo)
        if sampled >= len(self.placebo.rows) / 4 or sampled == np.count_nonzero(self.compared):
            return None
        among = self.rows_per_banner() > 0
        return sample_placebo(self.contents.impressions, self.contents.drawing, among, 1)

    @property
    def is_slice(self) -> bool:
        return self.rows is not None

    @property
    def schema(self) -> Schema:
        return self.contents.schema

    @property
    def lineup(self) -> Lineup:
        return self.contents.impressions.lineup

    @property
    def law(self) -> Law:
        return self.contents.drawing.law

    @property
    def n_shown(self) -> Ints:
        return self.lineup.n_shown

    @property
    def cluster(self) -> Ints | None:
        return self.contents.impressions.cluster

    @property
    def time(self) -> np.ndarray | None:
        return self.contents.impressions.time

    @property
    def exposure(self) -> Exposure | None:
        has_curve = self.borrows_curve or self.schema.position_curve is not None
        return self.contents.exposure if has_curve else None

    @property
    def fit(self) -> Fit | None:
        return None if self.exposure is None else self.exposure.fit

    @cached
    def pairs(self) -> Pairs:
        return self._select(
            self.contents.curve_pairs if self.borrows_curve else self.contents.pairs
        )

    @cached
    def clicks(self) -> Ints:
        """Each click's number in the whole log."""
        return np.arange(len(self.pairs.rank)) if self.pairs.number is None else self.pairs.number

    def weighed(self, weighting: Weighting) -> Pairs:
        """The pairs under another weighting than the log's own."""
        return self._select(self.contents.weighed(weighting))

    @property
    def reach_sums(self) -> Floats:
        if self.rows is None:
            return self.contents.reach_sums
        return reach_sums(self.weighed(counterfactual), self.contents.drawing)

    @property
    def whole_labels(self) -> Labels:
        return self.contents.labels

    @cached
    def labels(self) -> Labels:
        return Labels(self.take(self.whole_labels.index)) if self.is_slice else self.whole_labels

    @property
    def placebo(self) -> Placebo:
        return self.own_placebo or self.contents.placebo

    def placebo_sums(self, score: Floats) -> Floats:
        """``Pairs.sums`` on the placebo clicks, with no weight where a row is not here."""
        placebo = self.placebo
        if self.rows is None:
            return placebo.pairs.sums(score[placebo.rows])
        here = np.flatnonzero(self._in_placebo)
        sampled = np.full(len(placebo.rows), np.nan)
        sampled[np.searchsorted(placebo.rows, self.rows[here])] = score[here]
        return placebo.pairs.sums(sampled)

    @cached
    def _in_placebo(self) -> Bools:
        sampled = np.zeros(len(self.lineup.shown), dtype=bool)
        sampled[self.placebo.rows] = True
        return self.take(sampled)

    @property
    def position(self) -> Ints:
        """The displayed position of each shown row, in the table's own numbers."""
        if self.lineup.position is not None:
            return self.lineup.position[self.entry]
        return self.entry - self.lineup.starts[self.banner] + self.lineup.base

    @property
    def shown(self) -> Bools:
        return self.take(self.lineup.shown)

    @property
    def click(self) -> Bools:
        return self.take(self.contents.impressions.click)

    @property
    def banner(self) -> Ints:
        return self.take(self.lineup.banner_of_row)

    @property
    def compared(self) -> Bools:
        """The rows that a click can be compared with."""
        return self.take(self._compared())

    @property
    def entry(self) -> Ints:
        """Each row's place in the whole log, once sorted by banner and rank."""
        entry = np.empty(len(self.lineup.shown), dtype=np.int64)
        entry[self.lineup.rows(np.arange(len(entry)))] = np.arange(len(entry))
        return self.take(entry)

    @cached
    def row_of_entry(self) -> Ints | None:
        """None where they are the same, and ``len(self)`` for a row that is not here."""
        if self.rows is None:
            return self.lineup.row_of_entry
        own = np.full(len(self.lineup.shown), len(self))
        own[self.rows] = np.arange(len(self))
        return self.lineup.in_order(own)

    def place(self, score: Floats, banners: Ints, ranks: Ints) -> tuple[Ints, Ints, Floats]:
        """``_clicks.place`` for banners that are whole in this view."""
        firsts = self.lineup.starts[banners]
        return _clicks.place(score, self.row_of_entry, firsts, self.law.n_products[banners], ranks)

    def share_on_top(self, score: Floats, banners: Ints, marked: Floats, n_slots: Ints) -> float:
        """``_clicks.share_on_top``, among all of these banners' rows that are here."""
        firsts = self.lineup.starts[banners]
        sizes = self.lineup.starts[banners + 1] - firsts
        score = np.append(score, np.nan) if self.is_slice else score
        return _clicks.share_on_top(score, self.row_of_entry, firsts, sizes, n_slots, marked)

    @cached
    def rarely_shown(self) -> tuple[Ints, Floats]:
        """A sample of the banners; and by entry, 1 for a candidate too rare to have had clicks."""
        share = self.contents.share_of_log
        banners = sample_evenly(self.banners, int(np.ceil(2000 * share)))
        rare = np.zeros(len(self.lineup.shown))
        for _, batch in self.law.batches(banners):
            shown = sum(self.law.column(batch, rank) for rank in range(batch.n_shown))
            rare[batch.entries] = shown * (self.contents.n_clicks_of_log or len(self.clicks)) < 10
        return banners, rare

    def cluster_of(self, banners: Ints) -> Ints:
        """Without clusters, each banner is its own."""
        return banners if self.cluster is None else self.cluster[banners]

    def rows_per_banner(self) -> Ints:
        """For each banner of the whole log, how many of its compared rows are here."""
        if self.rows is None:
            return self.law.n_products
        return np.bincount(self.banner[self.compared], minlength=len(self.n_shown))

    @cached
    def banners(self) -> Ints:
        """Those that have rows here."""
        return np.flatnonzero(self.rows_per_banner())

    @cached
    def by_layout_and_size(self) -> dict[Hashable, Sums]:
        """The number of ``banners``, and the ``clicks`` by rank."""
        return count_by_size(self.contents.impressions, self.banners, self.pairs)

    @property
    def by_size(self) -> Sums:
        """The same over all layouts, from the smallest size up."""
        return dict(sorted(add({}, *self.by_layout_and_size.values()).items()))

    def require_whole_banners(self, alternative: str = "") -> None:
        if self.rows is None:
            return
        self.pairs  # noqa: B018 - raises if a row repeats, which would spoil the count
        sizes = self.law.n_products
        compared = self._compared().view(np.uint8)
        if _groups.count_missing(self.lineup.banner_of_row, compared, sizes, self.rows):
            present = self.rows_per_banner()
            self.refuse(
                np.flatnonzero((present != 0) & (present != sizes)),
                "These rows cut through banners",
                "Split with cv=BannerKFold(log=log), which keeps banners whole, and check that the "
                f"index was not reset after the log was built.{alternative}",
            )

    def refuse(self, banners: Ints, cause: str, fix: str) -> None:
        refuse(self.lineup.ids, banners, cause, fix)

    def refuse_rows(self, rows: Bools, cause: str, fix: str) -> None:
        if rows.any():
            self.refuse(self.banner[rows], cause, fix)

    def take(self, per_row: np.ndarray) -> np.ndarray:
        """This view's part of an array over the whole log's rows."""
        return per_row if self.rows is None else per_row.take(self.rows)

    def _compared(self) -> Bools:
        return self.lineup.shown | True if self.law.with_candidates else self.lineup.shown

    def _select(self, pairs: Pairs) -> Pairs:
        return pairs if self.rows is None else pairs.select(self.rows, len(self.lineup.shown))
