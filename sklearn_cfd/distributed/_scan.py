"""A first pass over the positions, clicks and weights, for what no partition can tell alone."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_cfd._sums import Sums
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd.distributed._models import alias, common_categories
from sklearn_cfd.distributed._partition import Plan
from sklearn_cfd.policies import WholeLog, rank_columns_of
from sklearn_cfd.views import Schema


def scanned_columns(plan: Plan) -> list[Hashable]:
    schema = plan.schema
    names = [schema.position, *rank_columns_of(schema.policy), *map(alias, plan.categories)]
    if values := as_list(plan.sample_weight) + as_list(schema.value):
        names += [schema.click, *values]
    if plan.wants_curve or schema.resample == "banner":
        names += [schema.click, *as_list(schema.layout)]
    return list(dict.fromkeys(names))


def scan(frame: pd.DataFrame, plan: Plan) -> Sums | None:
    if not len(frame):
        return None
    table = Table(frame)
    schema = plan.schema
    largest = 0.0
    if names := as_list(plan.sample_weight) + as_list(schema.value):
        value = np.prod([table.numbers(name) for name in names], axis=0)
        # Bad values are refused later, where their banner is known.
        largest = value[np.isfinite(value) & (table.numbers(schema.click) > 0)].max(initial=0)
    ranks = [schema.position, *rank_columns_of(schema.policy)]
    return {
        "rows": len(frame),
        "shown": np.count_nonzero(~np.isnan(table.numbers(schema.position))),
        "clicks": np.count_nonzero(table.numbers(schema.click) > 0)
        if schema.resample == "banner"
        else None,
        "largest": [largest],
        "lowest": {name: [np.fmin.reduce(table.numbers(name), initial=np.inf)] for name in ranks},
        "categories": {name: [frame[alias(name)].dtype] for name in plan.categories},
        "slots": _count_slots(frame, schema) if plan.wants_curve else {},
    }


def _count_slots(frame: pd.DataFrame, schema: Schema) -> Sums:
    """``curve.count_slots`` by rows, which needs no whole banners. Bad rows are refused later."""
    table = Table(frame)
    names = as_list(schema.layout)
    position = table.numbers(schema.position)
    layout_columns = frame[list(dict.fromkeys(names))]
    valid = (np.floor(position) == position) & (position >= 0) & (position < 2**53)
    valid &= layout_columns.notna().all(axis=1).to_numpy()
    place, positions = pd.factorize(position[valid].astype(np.int64))
    layout, layouts = Table(layout_columns[valid]).ids(names) if names else (0, [None])
    cell, cells = pd.factorize(layout * len(positions) + place)
    clicked = table.numbers(schema.click)[valid] > 0
    counts = {"banners": np.bincount(cell), "clicks": np.bincount(cell, clicked)}
    by_cell = pd.DataFrame(counts, positions[cells % len(positions)])
    labels = list(layouts)
    return {labels[number]: part for number, part in by_cell.groupby(cells // len(positions))}


def with_scan(plan: Plan, sums: Sums | None) -> Plan:
    if sums is None:
        raise ValueError("The table has no rows, so the log has no usable pair.")
    lowest = {name: float(min(values)) for name, values in sums["lowest"].items()}
    return replace(
        plan,
        whole=WholeLog(
            lowest[plan.schema.position], sums["rows"], sums["shown"], lowest, sums["clicks"]
        ),
        largest_value=max(sums["largest"]) or 1,
        categories={
            name: common_categories(name, dtypes, plan.models)
            for name, dtypes in sums["categories"].items()
        },
    )
