"""Where each clicked product could have been shown. ``docs/methods.md`` has the mathematics."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.curve._curve import Screen
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Law
from sklearn_cfd.weighting import Pairs, presence, progress

MAX_CELLS = 2**31
_CHUNK_CELLS = 2**16


@dataclass(frozen=True)
class Evidence:
    """One row a click. Matrices have one column for each position of the screen."""

    layout: Ints
    place: Ints  # the column of the click
    given_set: Floats  # the clicked product's row of q
    widest: Floats  # the same under the widest conditioning that the law has
    shown: Bools  # the positions of the banner
    gate: Floats  # how far the click counts: 0 in a skipped banner

    def take(self, clicks: Ints | slice | None) -> "Evidence":
        return self if clicks is None else Evidence(*(part[clicks] for part in vars(self).values()))

    def chunks(self) -> list["Evidence"]:
        """Pieces that stay in the cache."""
        step = max(256, _CHUNK_CELLS // self.shown.shape[1])
        return [
            self.take(slice(first, first + step)) for first in range(0, len(self.place) or 1, step)
        ]

    def exposure(self, log_exposure: Floats) -> Floats:
        exposure = np.exp(np.nan_to_num(log_exposure))
        return exposure if len(exposure) == 1 else exposure[self.layout]

    def posterior(self, log_exposure: Floats, widest: bool = False) -> Floats:
        """Where the click would fall, given that this product was clicked."""
        seen = (self.widest if widest else self.given_set) * self.exposure(log_exposure)
        seen /= np.einsum("ij->i", seen)[:, None]
        return seen

    def scale(self, log_exposure: Floats) -> Floats:
        """The banner's mean exposure, over that which the product could expect."""

        def of(part: Evidence) -> Floats:
            exposure = part.exposure(log_exposure)
            mean = np.einsum("ij->i", part.shown * exposure) / np.count_nonzero(part.shown, axis=1)
            return part.gate * mean / np.einsum("ij->i", part.given_set * exposure)

        return np.concatenate([of(part) for part in self.chunks()])

    def pull(self, log_exposure: Floats) -> Floats:
        """The gradient of the logarithm of ``scale``."""
        seen = self.shown * self.exposure(log_exposure)
        return seen / seen.sum(axis=1, keepdims=True) - self.posterior(log_exposure)

    def residual(self, log_exposure: Floats) -> Floats:
        """Each click's share of the likelihood's gradient."""
        residual = -self.posterior(log_exposure, widest=True)
        residual[np.arange(len(residual)), self.place] += 1
        return residual

    def tilt(self, log_exposure: Floats) -> Floats:
        """How much lower than expected each click fell, in log slots; and the variance of that."""
        depth = np.log1p(np.arange(self.shown.shape[1]))
        posterior = self.posterior(log_exposure)
        mean = posterior @ depth
        return np.array([depth[self.place] - mean, np.maximum(posterior @ depth**2 - mean**2, 0)])

    def likelihood(self, log_exposure: Floats) -> tuple[Floats, Floats, Floats]:
        """By layout: the log-likelihood up to a constant, its gradient, and minus its Hessian."""
        n_layouts, width = log_exposure.shape
        value, slope = np.zeros(n_layouts), np.zeros((n_layouts, width))
        bend, exposure = np.zeros((n_layouts, width, width)), np.exp(np.nan_to_num(log_exposure))
        for part in self.chunks():
            for at in np.unique(part.layout) if n_layouts > 1 else [0]:
                own = part.layout == at if n_layouts > 1 else slice(None)
                q, count = part.widest[own], np.bincount(part.place[own], minlength=width)
                inverse = 1 / (q @ exposure[at])
                expected, scaled = inverse @ q * exposure[at], q * inverse[:, None]
                value[at] += count @ np.log(exposure[at]) + np.log(inverse).sum()
                slope[at] += count - expected
                bend[at] += np.diag(expected) - scaled.T @ scaled * np.outer(
                    exposure[at], exposure[at]
                )
        return value, slope, bend


def count_slots(impressions: Impressions) -> pd.DataFrame:
    """The ``banners`` and ``clicks`` at each ``position``, and ``layout`` if there is one."""
    lineup, layouts = impressions.lineup, impressions.layouts
    layout = np.zeros_like(lineup.n_shown) if impressions.layout is None else impressions.layout
    n_layouts, clicked = int(layout.max()) + 1, np.flatnonzero(lineup.in_order(impressions.click))
    if lineup.position is None:
        # Without gaps, the sizes tell which slots there were.
        positions, width = lineup.base + np.arange(lineup.n_shown.max()), int(lineup.n_shown.max())
        last = np.bincount(layout * width + lineup.n_shown - 1, minlength=n_layouts * width)
        banners = last.reshape(-1, width)[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
        banner = lineup.banner_of_row[lineup.rows(clicked)]
        cells = np.flatnonzero(banners)
        banners, hit = banners[cells], layout[banner] * width + clicked - lineup.starts[banner]
    else:
        place, positions = pd.factorize(lineup.position)
        width = len(positions)
        cell = np.repeat(layout, np.diff(lineup.starts)) * width + place
        cells, banners = np.unique(cell[lineup.in_order(lineup.shown)], return_counts=True)
        hit = cell[clicked]
    clicks = np.bincount(np.searchsorted(cells, hit), minlength=len(cells))
    table = pd.DataFrame(
        {"position": positions[cells % width], "banners": banners, "clicks": clicks}
    )
    return table if layouts is None else table.assign(layout=layouts.take(cells // width).tolist())


def gather(
    impressions: Impressions, law: Law, pairs: Pairs, screen: Screen, verbose: bool
) -> Evidence:
    lineup, shape = impressions.lineup, (len(pairs.clicked), len(screen.positions))
    if shape[0] * shape[1] > MAX_CELLS:
        raise ValueError(
            f"A curve needs a value for each of {shape[0]:,} clicks at {shape[1]:,} positions, and "
            f"the limit is {MAX_CELLS:,}. Use a sample of the banners, or sklearn_cfd.distributed."
        )
    layout = np.zeros(shape[0], dtype=np.int64)
    if screen.layouts is not None and impressions.layouts is not None:
        layout = screen.layouts.get_indexer(impressions.layouts)[impressions.layout][pairs.banner]
    given_set = widest = np.zeros(shape)
    place, shown, gate = pairs.rank.copy(), np.zeros(shape, dtype=bool), np.ones(shape[0])
    with progress(shape[0], verbose) as advance:
        for clicks, batch in law.batches(pairs.banner, pairs.rank):
            n, rank = batch.n_shown, int(pairs.rank[clicks[0]])
            cells: tuple[Ints, Ints | slice] = clicks, slice(n)
            if lineup.position is not None:
                columns = np.searchsorted(screen.positions, lineup.position[batch.entries[:, :n]])
                cells, place[clicks] = (clicks[:, None], columns), columns[:, rank]
            row, wide = law.row(batch, rank), law.wide_row(batch, rank)
            if law.skips(batch):
                gate[clicks] = 0
            elif law.with_candidates:
                gate[clicks] = presence(law, batch)[:, rank] * n / batch.entries.shape[1]
            # It was shown there, so the slot stays possible however small its chance.
            row[:, rank] = np.maximum(row[:, rank], 1e-100)
            if wide is not None and widest is given_set:
                widest = given_set.copy()
            given_set[cells], shown[cells] = row, True
            if widest is not given_set:
                widest[cells] = row if wide is None else wide
            advance(len(clicks))
    return Evidence(layout, place, given_set, widest, shown, gate)
