"""Add up a function of every partition."""

import pickle
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._sums import ByCluster, Sums, add, settle, with_unsettled

_FAN_IN = 16
_MAX_BUCKETS = 32


class Parcel:
    """A result that waits on a worker. Dask spills it to disk only if it knows the size."""

    def __init__(self, contents: Any) -> None:
        import cloudpickle

        self.contents = contents
        buffers: list[pickle.PickleBuffer] = []
        self._size = len(cloudpickle.dumps(contents, 5, buffer_callback=buffers.append))
        self._size += sum(memoryview(buffer).nbytes for buffer in buffers)

    def __sizeof__(self) -> int:
        return self._size


def each(parts: Sequence[Any], function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Call the function on each part, or on the members of each tuple, and then the arguments."""
    import dask

    # Wrapped, an argument is stored in the graph once, and Dask does not look inside it.
    shared = [dask.delayed(argument, traverse=False) for argument in arguments]
    own = [part if isinstance(part, tuple) else (part,) for part in parts]
    return [dask.delayed(function)(*part, *shared) for part in own]


def total(sums: list[Any], regroup: bool = False) -> Sums:
    """Compute the total of delayed sums. ``regroup`` brings each key's unsettled rows together."""
    import dask

    if regroup:
        n = min(len(sums), _MAX_BUCKETS)
        pieces = [list(dask.delayed(_split, nout=n + 1)(part, n)) for part in sums]
        # Take each partition's pieces apart first, or every bucket reads them all back from disk.
        (pieces,) = dask.persist(pieces)
        buckets = [dask.delayed(_settle)(*(piece[k] for piece in pieces)) for k in range(n)]
        sums = [piece[n] for piece in pieces] + buckets
    while len(sums) > 1:
        sums = [dask.delayed(add)(*sums[k : k + _FAN_IN]) for k in range(0, len(sums), _FAN_IN)]
    return dask.compute(sums[0])[0]


def _split(sums: Sums | None, n: int) -> list[Any]:
    """The unsettled rows in ``n`` buckets, and then the rest."""

    def bucket(k: int) -> Parcel:
        def own(rows: ByCluster) -> ByCluster:
            return rows.take(np.flatnonzero(rows.key % n == k))

        return Parcel(with_unsettled(sums, own, False))

    return [*map(bucket, range(n)), with_unsettled(sums, lambda rows: None)]


def _settle(*parts: Parcel) -> Sums:
    return settle(add(*(part.contents for part in parts)))


def shuffle(frame: Any, columns: Sequence[Hashable]) -> Any:
    import dask

    # With a client that is not the default one, Dask would shuffle through each worker's own
    # disk, which other machines cannot see.
    unset = not dask.config.get("dataframe.shuffle.method", None)
    method = "p2p" if unset and _client() else None
    # A cluster cannot shuffle the categories that pandas.cut makes, so they travel as codes.
    bins = {
        name: dtype
        for name, dtype in frame.dtypes.items()
        if isinstance(getattr(dtype, "categories", None), pd.IntervalIndex)
    }
    if bins:
        frame = frame.map_partitions(partial(_convert, function=_to_codes, dtypes=bins))
    frame = frame.shuffle(on=list(columns), shuffle_method=method)
    if bins:
        decode = partial(_convert, function=pd.Categorical.from_codes, dtypes=bins)
        frame = frame.map_partitions(decode, meta=decode(frame._meta))
    return frame


def _convert(frame: pd.DataFrame, function: Callable[..., Any], dtypes: dict) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name, dtype in dtypes.items():
        frame[name] = function(frame[name], dtype=dtype)
    return frame


def _to_codes(column: pd.Series, dtype: pd.CategoricalDtype) -> pd.Series:
    if not column.cat.categories.equals(dtype.categories):
        raise ValueError(
            f"The partitions have different bins in column {column.name!r}. Give pandas.cut the "
            "edges, not their number."
        )
    return column.cat.codes


def persist(parts: list[Any]) -> list[Any]:
    import dask

    # Older Dask would bring everything to the caller, unless its client is the default one.
    client = _client()
    return list(dask.persist(*parts) if client is None else client.persist(parts))


def can_spill() -> bool:
    """Whether what is persisted moves to disk when memory runs short."""
    client = _client()
    return client is not None and all(client.run(_has_disk, on_error="ignore").values())


def _has_disk(dask_worker: Any) -> bool:
    return not isinstance(dask_worker.data, dict)


def _client() -> Any:
    import dask

    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None
