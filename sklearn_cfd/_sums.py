"""Results travel as sums that add across partitions. A log in memory is one partition.

``Sums`` is a dict. Its values are numbers, arrays of one shape, tables that add by their index,
lists, sets, ``Moments``, further such dicts, or a ``ByCluster`` that is yet to be settled.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_cfd._typing import Ints

Sums = dict[Any, Any]


@dataclass(frozen=True)
class ByCluster:
    """Rows, usually one a click, that can be reduced only once their clusters are whole.

    ``reduce(cluster, columns)`` gets the clusters numbered from 0, and returns something that adds.
    """

    reduce: Callable[[Ints, dict[Hashable, Any]], Any]
    key: np.ndarray  # each row's banner, until ``rekeyed`` makes it the cluster
    columns: dict[Hashable, Any]  # arrays or sparse matrices, by row

    def take(self, rows: Ints) -> "ByCluster":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return ByCluster(self.reduce, self.key[rows], columns)

    def rekeyed(self, cluster_of_banner: np.ndarray) -> "ByCluster":
        return ByCluster(self.reduce, cluster_of_banner[self.key], self.columns)

    @staticmethod
    def join(parts: Sequence["ByCluster"]) -> "ByCluster":
        columns = {
            name: _stack([part.columns[name] for part in parts]) for name in parts[0].columns
        }
        return ByCluster(parts[0].reduce, np.concatenate([part.key for part in parts]), columns)

    def settle(self) -> Any:
        return self.reduce(number_keys(self.key), self.columns)


def _stack(parts: list[Any]) -> Any:
    if sparse.issparse(parts[0]):
        return sparse.csr_array(sparse.vstack(parts, format="csr"))
    return np.concatenate(parts)


def number_keys(key: np.ndarray) -> Ints:
    """Number the distinct keys from 0. Sorted ones, as banners are, need no hashing."""
    if (key[1:] < key[:-1]).any():
        return pd.factorize(key)[0].astype(np.int64, copy=False)
    number = np.zeros(len(key), dtype=np.int64)
    np.cumsum(key[1:] != key[:-1], out=number[1:])
    return number


def with_unsettled(sums: Any, function: Callable[[ByCluster], Any], rest: bool = True) -> Any:
    """The same sums with ``function`` applied to each ``ByCluster``, and the ``rest`` or not."""
    if isinstance(sums, dict):
        return {name: with_unsettled(value, function, rest) for name, value in sums.items()}
    return function(sums) if isinstance(sums, ByCluster) else sums if rest else None


def settle(sums: Sums, cluster_of_banner: np.ndarray | None = None) -> Sums:
    """Reduce the rows of whole clusters. By default each key is a cluster."""
    if cluster_of_banner is None:
        return with_unsettled(sums, ByCluster.settle)
    return with_unsettled(sums, lambda rows: rows.rekeyed(cluster_of_banner).settle())


def add(*parts: Any) -> Any:
    """The sums of several partitions. What a partition lacks counts as nothing."""
    present = [part for part in parts if part is not None]
    if len(present) < 2:
        return present[0] if present else None
    first = present[0]
    if isinstance(first, dict):
        names = dict.fromkeys(name for part in present for name in part)
        return {name: add(*(part.get(name) for part in present)) for name in names}
    if isinstance(first, ByCluster):
        return ByCluster.join(present)
    if isinstance(first, pd.DataFrame):
        return pd.concat(present).groupby(level=list(range(first.index.nlevels)), sort=False).sum()
    if isinstance(first, set):
        return first.union(*present)
    return sum(present[1:], first)
