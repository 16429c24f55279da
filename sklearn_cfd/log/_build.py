"""Turn a table into the checked contents of a log."""

from collections.abc import Hashable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import check_option, warn
from sklearn_cfd._kernels.runtime import thread_count
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.log._ids import encode
from sklearn_cfd.log._layout import Layout, lay_out, refuse
from sklearn_cfd.log._pairs import Pairs
from sklearn_cfd.log._table import Table, as_numbers
from sklearn_cfd.log._traffic import Traffic
from sklearn_cfd.policies._base import Policy

Columns = Hashable | Sequence[Hashable]


@dataclass(frozen=True)
class Schema:
    """How to read a table: BannerLog's arguments."""

    policy: Policy
    banner: Columns
    position: Hashable
    click: Hashable
    shuffled: Hashable | None
    cluster: Columns | None
    time: Hashable | None
    resample: str
    position_gaps: str
    n_jobs: int | None

    def __post_init__(self) -> None:
        if not isinstance(self.policy, Policy):
            raise ValueError(
                "policy must be a Policy, such as PlackettLuce('weight', total_weight='total') "
                f"or Uniform(); got {self.policy!r}."
            )
        if isinstance(self.policy.columns, str):
            raise ValueError(f"A policy's columns must be a list: [{self.policy.columns!r}].")
        check_option("resample", self.resample, ["ordering", "banner"])
        check_option("position_gaps", self.position_gaps, ["raise", "ignore"])
        thread_count(self.n_jobs)
        if not as_list(self.banner) or not all(isinstance(c, Hashable) for c in self.columns):
            raise ValueError(
                "banner, position, click, shuffled, cluster and time take column names. Put the "
                "values in the table and name their columns."
            )

    @property
    def columns(self) -> list[Hashable]:
        optional = [name for name in (self.shuffled, self.time) if name is not None]
        ids = as_list(self.banner) + as_list(self.cluster)
        return [*ids, self.position, self.click, *optional, *self.policy.columns]


@dataclass(frozen=True)
class Survey:
    """The two facts about a whole log that one of its partitions cannot tell."""

    lowest_position: float
    has_unshown: bool


@dataclass(frozen=True)
class Contents:
    """Everything that a log and its slices share. Nothing here changes once built."""

    schema: Schema
    index: pd.Index
    traffic: Traffic
    click: Bools  # per row
    cluster: Ints | None  # per banner
    time: np.ndarray | None  # per banner
    pairs: Pairs

    @property
    def doubtful_clicks(self) -> Bools:
        doubtful, banner = self.traffic.recorded.doubtful, self.pairs.banner
        return np.zeros(len(banner), dtype=bool) if doubtful is None else doubtful[banner]


def as_list(columns: Any) -> list[Hashable]:
    if columns is None:
        return []
    return list(columns) if isinstance(columns, list | tuple) else [columns]


def build(
    data: Any, schema: Schema, verbose: bool = False, survey: Survey | None = None
) -> Contents:
    schema = deepcopy(schema)
    table = Table(data)
    table.require(schema.columns)
    assert table.index is not None
    if not len(table.index):
        raise ValueError("The table has no rows, so the log has no usable pair.")
    banner_of_row, ids = _encode(table, schema.banner)
    cluster = _encode(table, schema.cluster)[0] if as_list(schema.cluster) else None
    layout = lay_out(
        ids,
        banner_of_row,
        table.numbers(schema.position),
        f"Column {schema.position!r}",
        schema.position_gaps == "ignore",
        None if survey is None else survey.lowest_position,
    )
    click = _read_clicks(table, layout, schema.click)
    shuffled = _read_shuffled(table, layout, schema.shuffled)
    if cluster is not None:
        fix = "Give every row of a banner the same cluster."
        cluster = _per_banner(layout, cluster, schema.cluster, fix)
    time = None if schema.time is None else _read_time(table, layout, schema.time)

    with_candidates = schema.resample == "banner"
    has_unshown = not layout.shown.all() if survey is None else survey.has_unshown
    source = _Source(table, layout, ~shuffled | with_candidates, with_candidates, has_unshown)
    recorded = schema.policy._record(source)
    traffic = Traffic(layout, schema.policy, recorded, shuffled, with_candidates, schema.n_jobs)
    return Contents(
        schema, table.index, traffic, click, cluster, time, traffic.pair(click, verbose)
    )


def check_usable(n_clicks: int, n_usable: int, n_doubtful: int) -> None:
    """Judge a whole log by its clicks."""
    if not n_clicks:
        raise ValueError("The log has no usable pair: it has no clicks. Check the click column.")
    if not n_usable:
        raise ValueError(
            "The log has no usable pair: no fresh draw would put another product at a clicked "
            "rank, because the policy is deterministic or the clicked banners show one product. "
            "The metric needs a policy that randomises the order."
        )
    if n_doubtful > 0.01 * n_clicks:
        warn(
            f"For {n_doubtful / n_clicks:.0%} of the clicks, rounding in the total hides the "
            "weight of the unshown candidates, because a few products hold nearly all of it. Give "
            "the policy rest_weight or log_rest instead."
        )


def _encode(table: Table, columns: Columns) -> tuple[Ints, pd.Index]:
    return encode(
        {f"Column {name!r}": table.column(name) for name in as_list(columns)}, table.index
    )


def _read_clicks(table: Table, layout: Layout, name: Hashable) -> Bools:
    count = table.numbers(name)
    layout.refuse_rows(
        layout.shown & ~((count >= 0) & (count < np.inf)),
        f"Column {name!r} has a missing, negative or infinite click",
        "Use 0 or False for no click.",
    )
    click = count > 0
    layout.refuse_rows(
        click & ~layout.shown,
        f"Column {name!r} has a click on a row with no position",
        "A row with no position is an unshown candidate. Restore the position, or drop the banner.",
    )
    return click


def _per_banner(layout: Layout, values: np.ndarray, name: Any, fix: str) -> np.ndarray:
    first = values[layout.rows(layout.starts[:-1])]
    differs = layout.shown & (values != first[layout.banner_of_row])
    layout.refuse_rows(differs, f"Column {name!r} varies within a banner", fix)
    return first


def _read_shuffled(table: Table, layout: Layout, name: Hashable | None) -> Bools:
    if name is None:
        return np.zeros(len(layout.ids), dtype=bool)
    flag = table.numbers(name)
    fix = "Mark every row of a shuffled banner True, and every other row False."
    invalid = layout.shown & (flag != 0) & (flag != 1)
    layout.refuse_rows(invalid, f"Column {name!r} is missing or not a boolean", fix)
    return _per_banner(layout, flag == 1, name, fix)


def _read_time(table: Table, layout: Layout, name: Hashable) -> np.ndarray:
    """The earliest time of each banner."""
    column = table.column(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column))
    layout.refuse_rows(
        layout.shown & column.isna().to_numpy(),
        f"Column {name!r} has a missing time",
        "Fill it in, or drop these banners.",
    )
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
        times = pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None).to_numpy()
    elif column.dtype.kind in "ium" and not column.hasnans:
        times = column.to_numpy(getattr(column.dtype, "numpy_dtype", column.dtype))
    else:
        times = as_numbers(column, f"Column {name!r} (a time, which pandas.to_datetime can parse)")
    return np.fmin.reduceat(layout.in_slot_order(times), layout.starts[:-1])


class _Source:
    """The table as a policy reads it."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        governed: Bools,
        with_candidates: bool,
        has_unshown: bool,
    ) -> None:
        self._table, self._layout = table, layout
        self.starts, self.n_shown = layout.starts, layout.n_shown
        self.shown = layout.in_slot_order(layout.shown)
        self.governed = governed
        self.with_candidates, self.has_unshown = with_candidates, has_unshown

    def numbers(self, column: Hashable) -> Floats:
        return self._layout.in_slot_order(self._table.numbers(column))

    def values(self, column: Hashable) -> np.ndarray:
        series = self._table.column(column)
        values = series.to_numpy(copy=True)
        if values.dtype.kind == "O" and series.dtype.kind in "biuf":
            values = as_numbers(series, f"Column {column!r}")
        return self._layout.in_slot_order(values)

    def refuse(self, banners: Bools, cause: str, fix: str) -> None:
        refuse(self._layout.ids, np.flatnonzero(banners), cause, fix)
