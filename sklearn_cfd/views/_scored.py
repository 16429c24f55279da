"""One model's scores on some rows of a log."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_cfd._arrays import places
from sklearn_cfd._cache import cached
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.views._view import View


@dataclass(frozen=True, eq=False)
class Scored:
    view: View
    score: Floats
    row_weight: Floats | None = None
    leaked: Sequence[Hashable] = ()  # the log's columns that the scores change with
    seen: tuple[str, float] | None = None  # "fitted" or "chosen", and on what share of the clicks
    unclear_order: bool = False  # the scores have no labels, and came beside reordered features
    largest_value: float | None = None  # of a click in the whole log, if this is a partition

    @cached
    def value(self) -> Floats:
        """Each click's value times its sample weight, scaled so that nothing overflows."""
        clicked = self.view.pairs.clicked
        value = np.ones(len(clicked))
        if (by_row := self.view.contents.impressions.value) is not None:
            value *= self.view.take(by_row)[clicked]
        if self.row_weight is not None:
            value *= self.row_weight[clicked]
        return value / (self.largest_value or value.max(initial=0) or 1)

    @cached
    def largest_shown_value(self) -> float:
        """What a click on the dearest shown row would be worth, on the scale of ``value``."""
        if (by_row := self.view.contents.impressions.value) is None:
            return 1
        own = self.view.take(by_row)
        clicked = own[self.view.pairs.clicked].max(initial=0)
        return float(own.max() / (self.largest_value or clicked or 1))

    @cached
    def weight(self) -> Floats:
        """How much each click counts, with the curve."""
        exposure = self.view.exposure
        return self.value if exposure is None else self.value * exposure.scale[self.view.clicks]

    @cached
    def sides(self) -> Floats:
        """``Pairs.sums`` of these scores."""
        return self.view.pairs.sums(self.score)

    def count_rare(self) -> Sums:
        """On a sample, the model's slots, and those that go to candidates hardly ever shown."""
        banners, rare = self.view.rarely_shown
        n_slots = self.view.n_shown[banners]
        n_rare = self.view.share_on_top(self.score, banners, rare, n_slots)
        return {"rare": n_rare, "slots": n_slots.sum()}

    @cached
    def places(self) -> tuple[Ints, Ints, Floats]:
        """``View.place`` of each click."""
        return self.view.place(self.score, self.view.pairs.banner, self.view.pairs.rank)

    def differs_from(self, other: "Scored") -> bool:
        """Whether the two order any banner's products differently, clicked or not."""
        if other is self or not np.array_equal(self.places[:2], other.places[:2]):
            return other is not self
        view = self.view
        shared = view.banners[other.view.rows_per_banner()[view.banners] > 0]
        for banners in np.array_split(shared, len(shared) // 2**14 + 1):
            sizes = view.law.n_products[banners]
            asked = np.repeat(banners, sizes), places(sizes)
            mine, theirs = (m.view.place(m.score, *asked)[:2] for m in (self, other))
            if not np.array_equal(mine, theirs):
                return True
        return False
