"""Check a claim that no banner has rows in two partitions.

This must see the very partitions that are measured: Dask merges files when it reads fewer columns.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sklearn_cfd._sums import Sums
from sklearn_cfd.distributed._ids import hash_ids

_SKETCH = 256


def sample_ids(
    frame: pd.DataFrame, banner: Sequence[Hashable], id_columns: Sequence[Hashable]
) -> Sums | None:
    if not len(frame):
        return None
    return {
        "ids": [_sample_ids(frame[list(dict.fromkeys(banner))])],
        "is text": {name: _is_text(frame[name]) for name in id_columns},
    }


def _is_text(column: pd.Series) -> set[bool]:
    return {isinstance(value, str) for value in column.head(1).dropna()}


def _sample_ids(ids: pd.DataFrame) -> dict[int, tuple]:
    """The first id, the last, and those with the smallest hashes, by hash."""
    hashes = hash_ids(ids, list(ids))
    firsts = np.flatnonzero(np.append(True, hashes[1:] != hashes[:-1]))
    smallest = np.argpartition(hashes[firsts], min(_SKETCH, len(firsts) - 1))[:_SKETCH]
    rows = np.append(firsts[smallest], [0, len(ids) - 1])
    rows = rows[ids.iloc[rows].notna().all(axis=1).to_numpy()]
    examples = ids.iloc[rows].itertuples(index=False, name=None)
    return dict(zip(hashes[rows].tolist(), examples, strict=True))


def require_in_place(sums: Sums) -> None:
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
