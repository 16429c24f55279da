"""The groups of rows that must stay together, and their division into balanced folds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._kernels import _groups
from sklearn_cfd._tables import as_series, encode, n_rows
from sklearn_cfd._typing import Ints
from sklearn_cfd.views import View


@dataclass(frozen=True)
class Groups:
    """Groups numbered in the order of their ids. Some numbers may have no rows."""

    of_row: Ints
    rows: Ints  # per group
    clicks: Ints | None  # usable clicks per group, where known

    @classmethod
    def of_log(cls, log: View, clustered: bool) -> "Groups":
        of_row = log.banner
        cluster = log.cluster
        if clustered and cluster is not None:
            of_row = cluster[of_row]
        return cls._count(of_row, log.pairs.clicked[log.pairs.usable()])

    @classmethod
    def of_ids(cls, ids: Any, X: Any, y: Any, log: View | None = None) -> "Groups":
        of_row, _ = encode({"groups": as_series(ids, "groups")})
        for values in (X, y, log):
            if values is not None and n_rows(values) != len(of_row):
                raise ValueError(
                    f"groups has {len(of_row):,} values for {n_rows(values):,} rows. Give the id "
                    "of each row's group, not the sizes of the groups."
                )
        if log is not None:
            whole = cls.of_log(log, clustered=True)
            group_of = np.empty(len(whole.rows), dtype=np.int64)
            group_of[whole.of_row] = of_row
            log.refuse_rows(
                group_of[whole.of_row] != of_row,
                "groups cuts through the log's banners or clusters",
                "Leave groups out, or give all their rows one group.",
            )
            return cls._count(of_row, log.pairs.clicked[log.pairs.usable()])
        target = np.asarray(() if y is None else y)
        is_number = target.shape == of_row.shape and target.dtype.kind in "biuf"
        return cls._count(of_row, np.flatnonzero(target > 0) if is_number else None)

    @classmethod
    def _count(cls, of_row: Ints, clicked: Ints | None) -> "Groups":
        rows = np.bincount(of_row)
        clicks = None if clicked is None else np.bincount(of_row[clicked], minlength=len(rows))
        return cls(of_row, rows, clicks)

    def deal(self, n_folds: int, rng: np.random.RandomState | None) -> np.ndarray:
        """The fold of each row, balanced in rows and in clicks."""
        rows = _shares(self.rows)
        clicks = np.zeros_like(rows) if self.clicks is None else _shares(self.clicks)
        order = np.flatnonzero(self.rows)
        if rng is not None:
            order = rng.permutation(order)
        # Clicked groups first, then the larger. Sizes count only to a quarter of an octave, which
        # leaves a shuffle something to change.
        fraction, octave = np.frexp(rows + clicks)
        priority = (4 * octave + 8 * fraction).astype(np.int16) + np.int16(256) * (clicks > 0)
        order = order[np.argsort(-priority[order], kind="stable")]
        fold = _groups.deal(order, rows, clicks, n_folds)
        return fold.astype(np.min_scalar_type(n_folds))[self.of_row]

    def first_rows(self) -> Ints:
        return pd.Series(self.of_row).drop_duplicates().sort_values().index.to_numpy()


def _shares(counts: Ints) -> Ints:
    """Counts scaled to sum to about 2^30, so that rows and clicks weigh the same."""
    total = max(int(counts.sum()), 1)
    return counts * (2**30 // total) if total <= 2**30 else -(-counts * 2**29 // total)
