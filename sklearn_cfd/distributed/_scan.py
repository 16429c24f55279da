"""A first pass over the ids, positions and weights, for what no partition can tell alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_cfd._sums import Sums
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd.distributed._models import alias, common_categories
from sklearn_cfd.distributed._partition import Plan
from sklearn_cfd.policies import WholeLog, rank_columns_of

_SKETCH = 256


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
        "ids": [_sample_ids(frame[as_list(schema.banner)]) if sample_ids else {}],
        "categories": {name: [frame[alias(name)].dtype] for name in plan.categories},
    }


def _sample_ids(ids: pd.DataFrame) -> dict[int, tuple]:
    """The first id, the last, and those with the smallest hashes, by hash."""
    hashes = pd.util.hash_pandas_object(ids, index=False).to_numpy()
    firsts = np.flatnonzero(np.append(True, hashes[1:] != hashes[:-1]))
    smallest = np.argpartition(hashes[firsts], min(_SKETCH, len(firsts) - 1))[:_SKETCH]
    rows = np.append(firsts[smallest], [0, len(ids) - 1])
    rows = rows[ids.iloc[rows].notna().all(axis=1).to_numpy()]
    examples = ids.iloc[rows].itertuples(index=False, name=None)
    return dict(zip(hashes[rows].tolist(), examples, strict=True))


def with_scan(plan: Plan, sums: Sums | None) -> Plan:
    if sums is None:
        raise ValueError("The table has no rows, so the log has no usable pair.")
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
