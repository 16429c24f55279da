"""Ask the policy about logged banners, in batches of one size."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.log._layout import Layout, refuse
from sklearn_cfd.log._pairs import Pairs
from sklearn_cfd.policies._base import (
    BATCH_CELLS,
    Banners,
    Policy,
    Recorded,
    Uniform,
    checked_draws,
)

MAX_PAIRS = 2**31


@dataclass(frozen=True)
class Traffic:
    """The logged banners, and what is needed to draw them afresh."""

    layout: Layout
    policy: Policy
    recorded: Recorded
    shuffled: Bools  # per banner
    with_candidates: bool
    n_jobs: int | None

    @property
    def n_products(self) -> Ints:
        """Per banner, how many products a fresh draw chooses among."""
        return np.diff(self.layout.starts) if self.with_candidates else self.layout.n_shown

    def batches(
        self, banners: Ints, also_by: Ints | None = None, cost: int = 1
    ) -> Iterator[tuple[Ints, Banners]]:
        """Split ``banners`` into batches of one kind, and give each with its places there."""
        if not len(banners):
            return
        sizes, n_shown = self.n_products[banners], self.layout.n_shown[banners]
        width = int(n_shown.max()) + 1
        kind = (sizes * width + n_shown) * 2 + self.shuffled[banners]
        if also_by is not None:
            kind = kind * width + also_by
        # NumPy sorts narrow integers by radix.
        order = np.argsort(kind.astype(np.min_scalar_type(kind.max())), kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
            n, shown = int(sizes[places[0]]), int(n_shown[places[0]])
            step = max(1, BATCH_CELLS // (8 * n * cost))
            for first in range(0, len(places), step):
                part = places[first : first + step]
                slots = self.layout.starts[banners[part], None] + np.arange(n)
                yield part, Banners(self.recorded, banners[part], slots, shown, self.n_jobs)

    def rows(self, batch: Banners) -> Ints:
        return self.layout.rows(batch._slots)

    def marginals(self, batch: Banners, rank: int) -> Floats:
        if not self.shuffled[batch._numbers[0]]:
            return self._ask(batch, rank)
        if batch.n_shown == batch.shape[1]:
            return Uniform().rank_probabilities(batch, rank)
        # The policy picks the set, and the shuffle gives each of its ranks an equal chance.
        return np.sum([self._ask(batch, r) for r in range(batch.n_shown)], axis=0) / batch.n_shown

    def draws(self, batch: Banners, size: int, rng: np.random.Generator) -> Ints:
        if not self.shuffled[batch._numbers[0]]:
            return checked_draws(self.policy, batch, size, rng)
        if batch.n_shown == batch.shape[1]:
            return Uniform().sample_orderings(batch, size, rng)
        return rng.permuted(checked_draws(self.policy, batch, size, rng), axis=2)

    def _ask(self, batch: Banners, rank: int) -> Floats:
        q = np.asarray(self.policy.rank_probabilities(batch, rank), dtype=np.float64)
        name = f"{type(self.policy).__name__}.rank_probabilities"
        if q.shape != batch.shape:
            raise ValueError(f"{name} must return shape {batch.shape}, got {q.shape}.")
        bad = ~(np.abs(np.einsum("ij->i", q) - 1) < 1e-4)
        if not q.min() >= 0:
            bad |= (q < 0).any(axis=1)
        refuse(
            self.layout.ids,
            batch._numbers[bad],
            f"{name} returned values that are negative or do not sum to 1",
            "Return each product's probability at the rank, given the products in the batch.",
        )
        return q

    def pair(self, click: Bools, verbose: bool) -> Pairs:
        """Pair each clicked row with the other products of its banner."""
        layout = self.layout
        slot = np.flatnonzero(layout.in_slot_order(click))
        clicked = layout.rows(slot)
        banner = layout.banner_of_row[clicked]
        rank = slot - layout.starts[banner]
        starts = np.concatenate([[0], np.cumsum(self.n_products[banner] - 1)])
        if starts[-1] > MAX_PAIRS:
            raise ValueError(
                f"The log has {starts[-1]:,} pairs, and the limit is {MAX_PAIRS:,}. Use a sample "
                "of its banners, or sklearn_cfd.distributed."
            )
        other, weight = np.empty(starts[-1], dtype=np.int64), np.empty(starts[-1])
        bar = _progress_bar(len(slot)) if verbose else None
        try:
            for clicks, batch in self.batches(banner, rank):
                n, at = batch.shape[1], int(rank[clicks[0]])
                if n > 1:
                    places = starts[clicks, None] + np.arange(n - 1)
                    rivals = np.delete(np.arange(n), at)
                    weight[places] = self.marginals(batch, at).take(rivals, axis=1)
                    other[places] = self.rows(batch).take(rivals, axis=1)
                if bar is not None:
                    bar.update(len(clicks))
        finally:
            if bar is not None:
                bar.close()
        return Pairs(clicked, starts, other, weight, banner, rank)


def _progress_bar(n_clicks: int) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("verbose=True needs tqdm: pip install tqdm") from error
    return tqdm(total=n_clicks, desc="Weighting pairs", unit="click")
