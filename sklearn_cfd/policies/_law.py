"""A law says what a fresh draw would do with the logged banners. Laws wrap laws."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.impressions import Lineup
from sklearn_cfd.policies._base import BATCH_CELLS


@dataclass(frozen=True)
class Batch:
    """Banners of one size and one kind."""

    banners: Ints
    entries: Ints  # (banners, products)
    n_shown: int


class Law(ABC):
    """Each method answers for the products of a batch, in display order."""

    def __init__(self, lineup: Lineup, with_candidates: bool) -> None:
        self.lineup, self.with_candidates = lineup, with_candidates
        # Per banner, how many products a fresh draw chooses among.
        self.n_products = np.diff(lineup.starts) if with_candidates else lineup.n_shown

    @abstractmethod
    def column(self, batch: Batch, rank: int) -> Floats:
        """q(., rank), of shape (banners, products)."""

    @abstractmethod
    def draws(self, batch: Batch, size: int, rng: np.random.Generator) -> Ints:
        """The product at each rank, of shape (banners, size, n_shown)."""

    def preference(self, batch: Batch) -> Floats:
        """How much the law favours each product, whatever order was displayed."""
        return np.zeros(batch.entries.shape)

    def row(self, batch: Batch, product: int) -> Floats:
        """q(product, .), of shape (banners, n_shown)."""
        return np.stack([self.column(batch, r)[:, product] for r in range(batch.n_shown)], axis=1)

    def wide_row(self, batch: Batch, product: int) -> Floats | None:
        """The same under a wider conditioning than the shown set, if the law has one."""
        return None

    def prefix(self, batch: Batch, rank: int) -> Floats | None:
        """The chance of the displayed order down to ``rank``, if the law can tell."""
        return None

    def skips(self, batch: Batch) -> bool:
        """Whether these banners give no pairs."""
        return False

    def kinds(self, banners: Ints) -> Ints:
        """Equal for banners that may share a batch."""
        n_shown = self.lineup.n_shown[banners]
        return self.n_products[banners] * (int(n_shown.max()) + 1) + n_shown

    def batches(
        self, banners: Ints, also_by: Ints | None = None, cost: int = 1
    ) -> Iterator[tuple[Ints, Batch]]:
        """Split ``banners`` into batches, and give each with its places there."""
        if not len(banners):
            return
        kind = self.kinds(banners)
        if also_by is not None:
            kind = kind * (int(also_by.max()) + 1) + also_by
        # NumPy sorts narrow integers by radix.
        order = np.argsort(kind.astype(np.min_scalar_type(kind.max())), kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
            example = banners[places[0]]
            n, n_shown = int(self.n_products[example]), int(self.lineup.n_shown[example])
            step = max(1, BATCH_CELLS // (8 * n * cost))
            for first in range(0, len(places), step):
                part = places[first : first + step]
                entries = self.lineup.starts[banners[part], None] + np.arange(n)
                yield part, Batch(banners[part], entries, n_shown)


class Split(Law):
    """One law for the flagged banners, and another for the rest."""

    def __init__(self, usual: Law, flagged: Law, flags: Bools) -> None:
        super().__init__(usual.lineup, usual.with_candidates)
        self.usual, self.flagged, self.flags = usual, flagged, flags

    def _of(self, batch: Batch) -> Law:
        return self.flagged if self.flags[batch.banners[0]] else self.usual

    def kinds(self, banners: Ints) -> Ints:
        return 2 * self.usual.kinds(banners) + self.flags[banners]

    def column(self, batch: Batch, rank: int) -> Floats:
        return self._of(batch).column(batch, rank)

    def row(self, batch: Batch, product: int) -> Floats:
        return self._of(batch).row(batch, product)

    def wide_row(self, batch: Batch, product: int) -> Floats | None:
        return self._of(batch).wide_row(batch, product)

    def prefix(self, batch: Batch, rank: int) -> Floats | None:
        return self._of(batch).prefix(batch, rank)

    def draws(self, batch: Batch, size: int, rng: np.random.Generator) -> Ints:
        return self._of(batch).draws(batch, size, rng)

    def preference(self, batch: Batch) -> Floats:
        return self._of(batch).preference(batch)

    def skips(self, batch: Batch) -> bool:
        return self._of(batch).skips(batch)


class Shuffled(Law):
    """A uniform shuffle of the shown products, which ``inner``, if given, picks afresh."""

    def __init__(self, lineup: Lineup, with_candidates: bool, inner: Law | None) -> None:
        super().__init__(lineup, with_candidates)
        self.inner = inner

    def _picker(self, batch: Batch) -> Law | None:
        return self.inner if batch.n_shown < batch.entries.shape[1] else None

    def column(self, batch: Batch, rank: int) -> Floats:
        if (picker := self._picker(batch)) is not None:
            return np.mean([picker.column(batch, r) for r in range(batch.n_shown)], axis=0)
        q = np.zeros(batch.entries.shape)
        q[:, : batch.n_shown] = 1 / batch.n_shown
        return q

    def row(self, batch: Batch, product: int) -> Floats:
        return np.repeat(self.column(batch, 0)[:, [product]], batch.n_shown, axis=1)

    def prefix(self, batch: Batch, rank: int) -> Floats | None:
        if self._picker(batch) is not None:
            return None
        return np.full(len(batch.banners), np.prod(1 / (batch.n_shown - np.arange(rank + 1))))

    def draws(self, batch: Batch, size: int, rng: np.random.Generator) -> Ints:
        if (picker := self._picker(batch)) is not None:
            return rng.permuted(picker.draws(batch, size, rng), axis=2)
        return rng.permuted(_displayed(batch, size), axis=2)


class Skipped(Law):
    """For banners that the policy could not have shown: nothing is known to move."""

    def column(self, batch: Batch, rank: int) -> Floats:
        return np.tile(np.eye(1, batch.entries.shape[1], rank), (len(batch.banners), 1))

    def draws(self, batch: Batch, size: int, rng: np.random.Generator) -> Ints:
        return _displayed(batch, size)

    def prefix(self, batch: Batch, rank: int) -> Floats:
        return np.ones(len(batch.banners))

    def skips(self, batch: Batch) -> bool:
        return True


def _displayed(batch: Batch, size: int) -> Ints:
    return np.tile(np.arange(batch.n_shown), (len(batch.banners), size, 1))
