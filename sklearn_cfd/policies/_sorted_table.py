"""The table as a policy reads it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sklearn_cfd._arrays import places
from sklearn_cfd._cache import cached
from sklearn_cfd._kernels import _clicks
from sklearn_cfd._tables import Table, as_list, as_numbers
from sklearn_cfd._typing import Bools, Columns, Floats, Ints
from sklearn_cfd.impressions import Impressions, refuse


@dataclass(frozen=True)
class WholeLog:
    """The facts about a whole log that one of its partitions cannot tell."""

    lowest_position: float
    n_rows: int
    n_shown: int
    lowest_ranks: dict[Hashable, float]  # by column
    n_clicks: int | None = None  # counted only under resample="banner"
    facts: frozenset[Hashable] = frozenset()  # those of SortedTable.anywhere that hold


class NewFact(Exception):
    """One partition shows what all must know, so the pass over them must start again."""


class SortedTable:
    """The log's table, as :meth:`Policy.record_columns` receives it.

    An *entry* is a row once sorted: by banner, then the shown products by rank, then the unshown.

    Attributes
    ----------
    starts : ndarray of shape (banners + 1,)
        Each banner's first entry, then the number of entries.
    shown : ndarray of shape (entries,)
        Whether the product was shown.
    n_shown, layout, shuffled : ndarray of shape (banners,)
        The number of slots, the layout's number, and the log's ``shuffled`` flag.
    governed : ndarray of shape (banners,)
        The banners that the policy will be asked about. The others may lack its columns.
    with_candidates : bool
        The log has ``resample="banner"``.
    has_unshown : bool
        The log has rows with no position.
    is_partition : bool
        This is one Dask partition of the log.
    """

    #: The rank of a product that a ranker left out.
    ABSENT = 2**31
    #: The relative gap between numbers that are equal but for rounding to six digits.
    ROUNDING = 1.1e-5

    def __init__(
        self,
        table: Table,
        impressions: Impressions,
        shuffled: Bools,
        with_candidates: bool,
        whole: WholeLog | None,
    ) -> None:
        lineup = self._lineup = impressions.lineup
        self._table = table
        self._whole = whole
        self._read: set[Hashable] = set()
        self.rule = 0  # its number, under Switched
        self.starts = lineup.starts
        self.shown = lineup.in_order(lineup.shown)
        self.n_shown = lineup.n_shown
        self.layout = 0 * self.n_shown if impressions.layout is None else impressions.layout
        self.shuffled = shuffled
        self.governed = ~shuffled | with_candidates
        self.with_candidates = with_candidates
        self.has_unshown = whole.n_shown < whole.n_rows if whole else not self.shown.all()
        self.is_partition = whole is not None

    @cached
    def rank(self) -> Ints:
        """Each entry's place in its banner, from 0."""
        return places(np.diff(self.starts))

    def values(self, column: Hashable) -> np.ndarray:
        """A column by entry, in its own type."""
        self._read.add(column)
        series = self._table.column(column)
        values = series.to_numpy(copy=True)
        if values.dtype.kind == "O" and series.dtype.kind in "biuf":
            values = as_numbers(series, f"Column {column!r}")
        return self._lineup.in_order(values)

    def numbers(self, column: Hashable) -> Floats:
        """A column by entry, as read-only floats with NaN for missing."""
        self._read.add(column)
        values = self._table.numbers(column).view()
        values.flags.writeable = False
        return self._lineup.in_order(values)

    def ids(self, columns: Columns) -> Ints:
        """By entry, a number from 0 for each distinct value of one column or several."""
        self._read.update(as_list(columns))
        return self._lineup.in_order(self._table.ids(columns)[0])

    def banner_ids(self, columns: Columns) -> Ints:
        """The same by banner, for columns that must not vary within one."""
        self._read.update(as_list(columns))
        fix = "Give every row of a banner the same value."
        return self._lineup.per_banner(self._table.ids(columns)[0], columns, fix)

    def anywhere(self, name: Hashable, here: bool) -> bool:
        """Whether the fact of this name holds anywhere in the log, given whether it holds ``here``.

        On Dask, the first partition that shows it makes all of them start again.
        """
        if self._whole is None:
            return here
        if here and (self.rule, name) not in self._whole.facts:
            raise NewFact((self.rule, name))
        return (self.rule, name) in self._whole.facts

    def ranks(self, columns: Sequence[Hashable], may_run_out: bool = False) -> list[Ints]:
        """Rank columns by entry, checked, from 0, and ``ABSENT`` where missing.

        Among candidates a ranker must fill every slot, unless it ``may_run_out``.
        """
        given = {column: self.numbers(column) for column in columns}
        if self._whole is None:
            lowest = {name: np.fmin.reduce(given[name], initial=np.inf) for name in given}
        elif given.keys() <= self._whole.lowest_ranks.keys():
            lowest = {name: self._whole.lowest_ranks[name] for name in given}
        else:
            raise ValueError(f"On Dask, list {list(given)} as the policy's tag rank_columns.")
        top = min(lowest.values())
        # Ranks count as the positions do. With a pinned top slot dropped, those cannot tell.
        base = 0 if self._lineup.position is not None and top == 0 else self._lineup.base
        # A short log may show no top product by chance.
        n_rows = self._whole.n_rows if self._whole else len(self.shown)
        enough = n_rows >= (20 if top > base else 1000)
        for column, least in lowest.items():
            if least == base - 1 or (least == base + 1 and enough):
                raise ValueError(
                    f"The ranks in column {column!r} count from {least:g}, but the positions count "
                    f"from {base}. {'Add' if least < base else 'Subtract'} 1, so that the top "
                    f"product has rank {base}; leave the rank missing where the ranker left a "
                    "product out."
                )
        return [self._checked_ranks(column, given[column], base, may_run_out) for column in columns]

    def _checked_ranks(self, column: Hashable, given: Floats, base: int, may_run_out: bool) -> Ints:
        absent = np.isnan(given) if self.with_candidates else np.isnan(given) | ~self.shown
        with np.errstate(invalid="ignore"):
            rank = given.astype(np.int64)
        self.refuse_entries(
            ~absent & ((rank != given) | (rank < base) | (rank >= self.ABSENT)),
            f"Column {column!r} has a rank that is not a whole number from {base}",
            "Give each product its place in the ranker's order, not its score. Break ties as the "
            "ranker did.",
        )
        rank -= base
        rank[absent] = self.ABSENT
        self.refuse(
            _clicks.has_repeats(rank, self.starts, self.ABSENT) & self.governed,
            f"Column {column!r} has a repeated rank",
            "Give each product its own place in the ranker's order, with ties broken as it did.",
        )
        if self.with_candidates:
            top = np.add.reduceat(
                rank < self.spread(self.n_shown), self.starts[:-1], dtype=np.int64
            )
            needed = self.n_shown
            if may_run_out and self.has_unshown:
                last = np.maximum.reduceat(np.where(absent, -1, rank), self.starts[:-1])
                needed = np.minimum(needed, last + 1)
            self.refuse(
                top < needed,
                f"resample='banner' needs every candidate, but column {column!r} lacks a top rank",
                "Add a row with no position for each unshown candidate, or use "
                "resample='ordering'.",
            )
        return rank

    def per_banner(
        self,
        column: Any,
        is_valid: Callable[[Floats], Bools],
        fault: str,
        logs: bool = False,
        may_name: bool = False,
    ) -> Floats:
        """By banner, a number or a column that must not vary within one.

        A value that fails ``is_valid`` is refused as being ``fault``. With ``logs`` the values are
        logarithms. With ``may_name`` a number names a column, if the table has that column.
        """
        if not (may_name and self._table.has(column)) and isinstance(column, Real):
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
            slack = self.ROUNDING * (1 if logs else np.abs(expected))
            self.refuse_entries(
                differs & ~(np.abs(values - expected) <= slack),
                f"Column {column!r} varies within a banner",
                "It describes the whole draw, so give each row of a banner the same value, and "
                "check that banner ids are not reused.",
            )
        return first

    def spread(self, per_banner: np.ndarray) -> np.ndarray:
        """Repeat each banner's value for its entries."""
        return np.repeat(per_banner, np.diff(self.starts))

    def refuse(self, banners: Bools, cause: str, fix: str) -> None:
        """If any banner is flagged, raise an error that names the first and counts them."""
        refuse(self._lineup.ids, np.flatnonzero(banners), cause, fix)

    def refuse_entries(self, entries: Bools, cause: str, fix: str) -> None:
        """The same for the governed banners that hold a flagged entry."""
        if entries.any():
            self.refuse(
                np.logical_or.reduceat(entries, self.starts[:-1]) & self.governed, cause, fix
            )
