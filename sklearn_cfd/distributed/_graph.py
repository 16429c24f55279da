"""Add up a function of every partition."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from sklearn_cfd._sums import Sums, add, settle, with_unsettled

_FAN_IN = 16
_MAX_BUCKETS = 32


def each(parts: Sequence[Any], function: Callable[..., Any], *arguments: Any) -> list[Any]:
    import dask

    # Wrapped, an argument is stored in the graph once, and Dask does not look inside it.
    shared = [dask.delayed(argument, traverse=False) for argument in arguments]
    return [dask.delayed(function)(part, *shared) for part in parts]


def total(sums: list[Any], regroup: bool = False) -> Sums:
    """Compute the total of delayed sums. ``regroup`` brings each key's unsettled rows together."""
    import dask

    if regroup:
        n = min(len(sums), _MAX_BUCKETS)
        pieces = [dask.delayed(_split, nout=n + 1)(part, n) for part in sums]
        buckets = [dask.delayed(_settle)(*(piece[k] for piece in pieces)) for k in range(n)]
        sums = [piece[n] for piece in pieces] + buckets
    while len(sums) > 1:
        sums = [dask.delayed(add)(*sums[k : k + _FAN_IN]) for k in range(0, len(sums), _FAN_IN)]
    return dask.compute(sums[0])[0]


def _split(sums: Sums | None, n: int) -> list[Sums]:
    """The unsettled rows in ``n`` buckets, and then the rest."""

    def bucket(k: int) -> Sums:
        return with_unsettled(
            sums, lambda rows: rows.take(np.flatnonzero(rows.key % n == k)), False
        )

    return [*map(bucket, range(n)), with_unsettled(sums, lambda rows: None)]


def _settle(*parts: Sums) -> Sums:
    return settle(add(*parts))


def shuffle(frame: Any, columns: Sequence[Hashable]) -> Any:
    import dask

    # With a client that is not the default one, Dask would shuffle through each worker's own
    # disk, which other machines cannot see.
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    unset = not dask.config.get("dataframe.shuffle.method", None)
    method = "p2p" if unset and hasattr(client, "scheduler_info") else None
    return frame.shuffle(on=list(columns), shuffle_method=method)
