"""Read and check what a table says happened."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_cfd._errors import check_option
from sklearn_cfd._tables import Table, as_list, as_numbers, exact_integers
from sklearn_cfd._typing import Bools, Columns, Floats, Ints
from sklearn_cfd.impressions._lineup import Lineup, line_up


@dataclass(frozen=True, kw_only=True)
class Fields:
    """Where a table keeps what happened."""

    banner: Columns
    position: Hashable
    click: Hashable
    cluster: Columns | None
    time: Hashable | None
    position_gaps: str
    value: Hashable | None
    layout: Columns | None

    def __post_init__(self) -> None:
        check_option("position_gaps", self.position_gaps, ["raise", "ignore"])
        if not as_list(self.banner) or not all(isinstance(c, Hashable) for c in self.columns):
            raise ValueError(
                "banner, position, click, shuffled, cluster, time, value and layout take column "
                "names. Put the values in the table and name their columns."
            )

    @property
    def columns(self) -> list[Hashable]:
        optional = [name for name in (self.time, self.value) if name is not None]
        return [
            *as_list(self.banner),
            *as_list(self.cluster),
            *as_list(self.layout),
            self.position,
            self.click,
            *optional,
        ]


@dataclass(frozen=True)
class Impressions:
    index: pd.Index
    lineup: Lineup
    click: Bools  # per row
    cluster: Ints | None  # per banner
    time: np.ndarray | None  # per banner
    value: Floats | None  # per row: what a click there is worth, or 0 if that is not given
    layout: Ints | None  # per banner
    layouts: pd.Index | None

    @property
    def layout_names(self) -> list[Hashable]:
        """A log without layouts has one, named None."""
        return [None] if self.layouts is None else self.layouts.tolist()


def read_impressions(table: Table, fields: Fields, lowest_position: float | None) -> Impressions:
    """``lowest_position`` is that of the whole log, if this table is only a part."""
    assert table.index is not None
    if not len(table.index):
        raise ValueError("The table has no rows, so the log has no usable pair.")
    banner_of_row, ids = table.ids(fields.banner)
    cluster = table.ids(fields.cluster)[0] if as_list(fields.cluster) else None
    lineup = line_up(
        ids,
        banner_of_row,
        table.real(fields.position),
        f"Column {fields.position!r}",
        fields.position_gaps == "ignore",
        lowest_position,
    )
    click = _read_clicks(table, lineup, fields.click)
    if cluster is not None:
        fix = "Give every row of a banner the same cluster."
        cluster = lineup.per_banner(cluster, fields.cluster, fix)
    time = None if fields.time is None else _read_time(table, lineup, fields.time)
    value = None
    if fields.value is not None:
        value = table.numbers(fields.value)
        is_valid = (value >= 0) & (value < np.inf)
        lineup.refuse_rows(
            click & ~is_valid,
            f"Column {fields.value!r} is negative, missing or infinite on a clicked row",
            "Give each click a value of 0 or more.",
        )
        value = np.where(is_valid & lineup.shown, value, 0)
    layout, layouts = table.ids(fields.layout) if as_list(fields.layout) else (None, None)
    if layout is not None:
        layout = lineup.per_banner(
            layout, fields.layout, "Give every row of a banner the same layout."
        )
        layouts = pd.Index(list(layouts), tupleize_cols=False)  # type: ignore[arg-type]
    return Impressions(table.index, lineup, click, cluster, time, value, layout, layouts)


def _read_clicks(table: Table, lineup: Lineup, name: Hashable) -> Bools:
    count = table.real(name)
    if count.dtype.kind == "f" or count.min() < 0:
        lineup.refuse_rows(
            lineup.shown & ~((count >= 0) & (count < np.inf)),
            f"Column {name!r} has a missing, negative or infinite click",
            "Use 0 or False for no click.",
        )
    click = count > 0
    lineup.refuse_rows(
        click & ~lineup.shown,
        f"Column {name!r} has a click on a row with no position",
        "A row with no position is an unshown candidate. Restore the position, or drop the banner.",
    )
    return click


def _read_time(table: Table, lineup: Lineup, name: Hashable) -> np.ndarray:
    """The earliest time of each banner."""
    column = table.column(name)
    missing = column.isna().to_numpy()
    lineup.refuse_rows(
        lineup.shown & missing,
        f"Column {name!r} has a missing time",
        "Fill it in, or drop these banners.",
    )
    if missing.any():
        # An unshown row takes the time of its banner's top row: a NaN would round integers.
        top = lineup.rows(lineup.starts[:-1])[lineup.banner_of_row]
        column = column.take(np.where(missing, top, np.arange(len(missing))))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    column = exact_integers(column)
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
        times = pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None).to_numpy()
    elif column.dtype.kind in "ium":
        times = column.to_numpy(getattr(column.dtype, "numpy_dtype", column.dtype))
    elif (
        pd.api.types.infer_dtype(column) == "string"
        and pd.to_numeric(column.head(100), errors="coerce").isna().all()
    ):
        raise ValueError(
            f"Column {name!r} holds text, such as {column.dropna().iloc[0]!r}, where times are "
            "needed. Convert it with pandas.to_datetime(column), with dayfirst=True if the day "
            "comes first."
        )
    else:
        times = as_numbers(column, f"Column {name!r}")
    return np.fmin.reduceat(lineup.in_order(times), lineup.starts[:-1])
