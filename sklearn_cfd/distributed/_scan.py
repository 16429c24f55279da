"""A first pass over the ids, positions and weights, for what no partition can tell alone."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_cfd._sums import Sums
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd.distributed._ids import hash_ids
from sklearn_cfd.distributed._models import alias, common_categories
from sklearn_cfd.distributed._partition import Plan
from sklearn_cfd.policies import WholeLog, rank_columns_of
from sklearn_cfd.views import Schema

_SKETCH = 256


def scanned_columns(plan: Plan, sample_ids: bool) -> list[Hashable]:
    schema = plan.schema
    names = [schema.position, *rank_columns_of(schema.policy), *map(alias, plan.categories)]
    if values := as_list(plan.sample_weight) + as_list(schema.value):
        names += [schema.click, *values]
    if plan.wants_curve:
        names += [schema.click, *as_list(schema.layout)]
    if sample_ids:
        names += plan.id_columns
    return list(dict.fromkeys(names))


def scan(frame: pd.DataFrame, plan: Plan, sample_ids: bool) -> Sums | None:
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
        "largest": [largest],
        "lowest": {name: [np.fmin.reduce(table.numbers(name), initial=np.inf)] for name in ranks},
        "ids": [
            _sample_ids(frame[list(dict.fromkeys(as_list(schema.banner)))]) if sample_ids else {}
        ],
        "categories": {name: [frame[alias(name)].dtype] for name in plan.categories},
        "slots": _count_slots(frame, schema) if plan.wants_curve else {},
        "is text": {name: _is_text(frame[name]) for name in plan.id_columns if sample_ids},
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


def _is_text(column: pd.Series) -> set[bool]:
    return {isinstance(value, str) for value in column.dropna().head(1)}


def _sample_ids(ids: pd.DataFrame) -> dict[int, tuple]:
    """The first id, the last, and those with the smallest hashes, by hash."""
    hashes = hash_ids(ids, list(ids))
    firsts = np.flatnonzero(np.append(True, hashes[1:] != hashes[:-1]))
    smallest = np.argpartition(hashes[firsts], min(_SKETCH, len(firsts) - 1))[:_SKETCH]
    rows = np.append(firsts[smallest], [0, len(ids) - 1])
    rows = rows[ids.iloc[rows].notna().all(axis=1).to_numpy()]
    examples = ids.iloc[rows].itertuples(index=False, name=None)
    return dict(zip(hashes[rows].tolist(), examples, strict=True))


def with_scan(plan: Plan, sums: Sums | None) -> Plan:
    if sums is None:
        raise ValueError("The table has no rows, so the log has no usable pair.")
    for name, kinds in sums["is text"].items():
        if len(kinds) > 1:
            raise ValueError(
                f"Column {name!r} mixes types of id: it holds text in some partitions only. "
                "Convert it to one type, such as text."
            )
    seen: set[int] = set()
    for sample in sums["ids"]:
        for key in seen & sample.keys():
            banner = sample[key]
            raise ValueError(
                f"Banner {banner[0] if len(banner) == 1 else banner!r} has rows in more than one "
                "partition. Leave partitioned_by_banner=False, so that they are brought together."
            )
        seen |= sample.keys()
    lowest = {name: float(min(values)) for name, values in sums["lowest"].items()}
    return replace(
        plan,
        whole=WholeLog(lowest[plan.schema.position], sums["rows"], sums["shown"], lowest),
        largest_value=max(sums["largest"]) or 1,
        categories={
            name: common_categories(name, dtypes, plan.models)
            for name, dtypes in sums["categories"].items()
        },
    )
