"""The table as a policy reads it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from sklearn_cfd._tables import Table, as_numbers
from sklearn_cfd._typing import Bools, Columns, Floats, Ints
from sklearn_cfd.impressions import Impressions, refuse

# Relative slack for a total and its weights, each rounded to six digits.
ROUNDING = 1.1e-5


@dataclass(frozen=True)
class Survey:
    """The facts about a whole log that one of its partitions cannot tell."""

    lowest_position: float
    n_rows: int
    n_shown: int
    lowest_ranks: dict[Hashable, float]  # by column


class Source:
    """Columns by entry: banner by banner, the shown products by rank, then the unshown."""

    def __init__(
        self,
        table: Table,
        impressions: Impressions,
        shuffled: Bools,
        with_candidates: bool,
        survey: Survey | None,
    ) -> None:
        lineup = self._lineup = impressions.lineup
        self._table = table
        self.layout = (
            np.zeros_like(lineup.n_shown) if impressions.layout is None else impressions.layout
        )
        self.starts, self.n_shown = lineup.starts, lineup.n_shown
        self.shown = lineup.in_order(lineup.shown)
        self.shuffled = shuffled
        self.governed = ~shuffled | with_candidates  # the banners whose q depends on the policy
        self._survey, self.is_partition = survey, survey is not None
        self.n_rows = survey.n_rows if survey else len(self.shown)
        self.with_candidates = with_candidates  # resample="banner"
        self.has_unshown = survey.n_shown < survey.n_rows if survey else not self.shown.all()

    @cached_property
    def rank(self) -> Ints:
        """Each entry's place in its banner."""
        return np.arange(self.starts[-1]) - self.spread(self.starts[:-1])

    def ids(self, columns: Columns) -> Ints:
        return self._lineup.in_order(self._table.ids(columns)[0])

    def banner_ids(self, columns: Columns) -> Ints:
        fix = "Give every row of a banner the same value."
        return self._lineup.per_banner(self._table.ids(columns)[0], columns, fix)

    def lowest(self, column: Hashable, values: Floats) -> float:
        """The least of a rank column's ``values``, over the whole log."""
        if self._survey is not None:
            return self._survey.lowest_ranks[column]
        return float(np.fmin.reduce(values, initial=np.inf))

    def rank_base(self, lowest_rank: float) -> int:
        """Ranks count as the positions do. With a pinned top slot dropped, those cannot tell."""
        if self._lineup.position is not None and lowest_rank == 0:
            return 0
        return self._lineup.base

    def per_banner(
        self,
        column: Any,
        is_valid: Callable[[Floats], Bools],
        fault: str,
        logs: bool = False,
        may_name: bool = False,
    ) -> Floats:
        """A number, or a column with one value a banner. A number ``may_name`` a column."""
        if isinstance(column, Real) and not (may_name and self.has(column)):
            if not is_valid(np.array([float(column)])).all():
                raise ValueError(f"The policy's value {column!r} is {fault}. Give the real one.")
            return np.full(len(self.n_shown), float(column))
        values = self.numbers(column)
        self.refuse_entries(
            self.shown & ~is_valid(values),
            f"Column {column!r} is {fault}",
            "Log the banner's value on each of its shown rows, or drop these banners whole.",
        )
        first = values[self.starts[:-1]]
        expected = self.spread(first)
        differs = self.shown & (values != expected)
        if differs.any():
            slack = ROUNDING * (1 if logs else np.abs(expected))
            self.refuse_entries(
                differs & ~(np.abs(values - expected) <= slack),
                f"Column {column!r} varies within a banner",
                "It describes the whole draw, so give each row of a banner the same value, and "
                "check that banner ids are not reused.",
            )
        return first

    def refuse_long(self, limit: int) -> None:
        sizes = np.diff(self.starts) if self.with_candidates else self.n_shown
        self.refuse(
            self.governed & (sizes > limit),
            f"A fresh draw would choose among more than the limit of {limit:,} products",
            "Keep the top slots, with resample='ordering'.",
        )

    def refuse_candidates(self, reason: str) -> None:
        if self.with_candidates:
            raise ValueError(f"{reason}, so it cannot serve resample='banner'. Use 'ordering'.")

    def has(self, column: Any) -> bool:
        return self._table.has(column)

    def numbers(self, column: Hashable) -> Floats:
        return self._lineup.in_order(self._table.numbers(column))

    def values(self, column: Hashable) -> np.ndarray:
        series = self._table.column(column)
        values = series.to_numpy(copy=True)
        if values.dtype.kind == "O" and series.dtype.kind in "biuf":
            values = as_numbers(series, f"Column {column!r}")
        return self._lineup.in_order(values)

    def spread(self, per_banner: np.ndarray) -> np.ndarray:
        return np.repeat(per_banner, np.diff(self.starts))

    def refuse(self, banners: Bools, cause: str, fix: str) -> None:
        refuse(self._lineup.ids, np.flatnonzero(banners), cause, fix)

    def refuse_entries(self, entries: Bools, cause: str, fix: str) -> None:
        """Refuse the governed banners that hold any of them."""
        if entries.any():
            self.refuse(
                np.logical_or.reduceat(entries, self.starts[:-1]) & self.governed, cause, fix
            )
