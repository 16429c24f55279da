"""The weighted (clicked, other) pairs that every metric and loss reads."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_cfd._kernels import _pairs
from sklearn_cfd._typing import Floats, Ints

# Below this, a click's summed pair weight is rounding error: its slot was deterministic.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Pairs:
    """Clicks by banner and rank. Click c has the pairs ``starts[c]:starts[c + 1]``."""

    clicked: Ints  # the row of each click
    starts: Ints
    other: Ints  # the other row of each pair
    weight: Floats
    banner: Ints  # per click
    rank: Ints  # per click
    scale: Floats | None  # how much each click counts. Scores are summed without it.
    number: Ints | None = None  # of each click in the whole log, if these are a selection

    def sums(self, score: Floats) -> Floats:
        """Three rows: per click, the weight scored above it, level with it and below it."""
        return _pairs.click_sums(self.clicked, self.starts, self.other, self.weight, score)

    def per_click(self, per_pair: np.ndarray) -> Floats:
        sums = np.zeros(len(self.clicked))
        paired = self.starts[1:] > self.starts[:-1]
        sums[paired] = np.add.reduceat(per_pair, self.starts[:-1][paired], dtype=np.float64)
        return sums

    def squares(self) -> Floats:
        """Each click's sum of squared weights."""
        return _pairs.click_squares(self.starts, self.weight)

    def per_pair(self, per_click: np.ndarray) -> np.ndarray:
        return np.repeat(per_click, np.diff(self.starts))

    def usable(self) -> np.ndarray:
        """The clicks at whose rank a fresh draw could put another product."""
        return self.per_click(self.weight) > NEGLIGIBLE

    def has_usable(self) -> bool:
        return bool(self.weight[:4096].max(initial=0) > NEGLIGIBLE or self.usable().any())

    def counted(self, per_click: Floats) -> "Pairs":
        """With each click's scale multiplied."""
        return replace(self, scale=per_click if self.scale is None else self.scale * per_click)

    def scaled(self, per_click: Floats | None) -> "Pairs":
        if per_click is None:
            return self
        return replace(self, weight=self.weight * self.per_pair(per_click))

    def select(self, rows: Ints, n_rows: int) -> "Pairs":
        """The pairs within ``rows``, with rows numbered by their place there."""
        kept = _pairs.select(self.clicked, self.starts, self.other, self.weight, rows, n_rows)
        if kept is None:
            raise ValueError(
                "The same row of the log appears more than once. Pass each row once; to resample "
                "banners, use sample_weight."
            )
        clicks, clicked, starts, other, weight = kept
        scale = None if self.scale is None else self.scale[clicks]
        return Pairs(
            clicked, starts, other, weight, self.banner[clicks], self.rank[clicks], scale, clicks
        )
