"""An unknown ranker that served one context in several orders."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.util import hash_array
from scipy import sparse

from sklearn_cfd._tables import as_list
from sklearn_cfd._typing import Columns, Floats, Ints
from sklearn_cfd.policies._base import Banners, Policy, Recorded, check_names
from sklearn_cfd.policies._source import Source

_PARTS = ("data", "indices", "indptr")


class Repeated(Policy):
    """No randomisation on purpose, but a query was served in several orders.

    A fresh draw is any banner of the same context with the same products, this one included. That
    assumes that who got which order is unrelated to their taste: no personalisation, and no drift.
    Few pairs change places in such logs, so pass ``position_curve="fit"``.

    Parameters
    ----------
    context : column name or list of names
        What the ranker answered, such as the query. The log's ``layout`` is added to it.
    product : column name
        The product's id.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> data = {"banner": [1, 1, 2, 2], "position": [0, 1, 0, 1], "click": [1, 0, 0, 0],
    ...         "query": ["tea"] * 4, "product": ["a", "b", "b", "a"]}
    >>> BannerLog(data, policy=Repeated("query", "product")).n_pairs
    1
    """

    def __init__(self, context: Columns, product: Hashable) -> None:
        self.context, self.product = context, product
        self.columns = check_names([*as_list(context), product], least=2)
        self._contexts = as_list(context)

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        return _shares(banners, "set", banners["set"], np.int64(rank))

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        peers = banners["first peer"][:, None] + rng.integers(
            banners["n_peers"][:, None], size=(len(banners), size)
        )
        entries = banners._shared("peer starts")[peers][:, :, None] + np.arange(banners.n_shown)
        item = banners["set"]
        within = banners._recorded.per_entry["set"][entries] - item.min(axis=1)[:, None, None]
        return np.take_along_axis(np.argsort(item, axis=1)[:, None], within, axis=2)

    def _row(self, banners: Banners, product: int) -> Floats:
        return _shares(banners, "set", banners["set"][:, [product]], np.arange(banners.n_shown))

    def _wide_row(self, banners: Banners, product: int) -> Floats:
        item = banners["context"][:, [product]]
        return _shares(banners, "context", item, np.arange(banners.n_shown))

    def _record(self, source: Source) -> Recorded:
        source.refuse_candidates("Repeated does not know what else the ranker could have shown")
        context = source.banner_ids(self.context)
        product = np.where(source.shown, source.ids(self.product), 0)
        banner, used = (
            source.spread(np.arange(len(context))),
            source.shown & source.spread(source.governed),
        )
        source.refuse_entries(
            source.shown
            & pd.Index(
                np.where(source.shown, banner * (product.max() + 1) + product, -1)
            ).duplicated(),
            f"Column {self.product!r} holds a product twice in a banner",
            "Give each product its own id, or drop these banners.",
        )
        context = _combine(_combine(context, source.layout), source.n_shown)
        # Sums of 64-bit hashes tell sets apart, in any order.
        members = np.add.reduceat(hash_array(product + 1) * source.shown, source.starts[:-1])
        same_set = _combine(context, pd.factorize(members)[0])
        peers = np.flatnonzero(source.governed)
        peers = peers[np.argsort(same_set[peers], kind="stable")]
        sizes = np.bincount(same_set[peers], minlength=same_set.max() + 1)

        width, per_entry = int(source.n_shown.max()), {}
        shared = {"width": np.array(width), "peer starts": source.starts[peers]}
        for name, group in (("set", same_set), ("context", context)):
            # A group's items get consecutive numbers.
            item = per_entry[name] = _combine(
                np.where(source.shown, source.spread(group), group.max() + 1), product
            )
            share = (
                1
                / np.bincount(group[source.governed], minlength=group.max() + 1)[
                    group[banner[used]]
                ]
            )
            table = sparse.csr_array(
                (share, (item[used], source.rank[used])), (item.max() + 1, width)
            )
            shared |= {f"{name} {part}": getattr(table, part) for part in _PARTS}
        per_banner = {
            "first peer": (np.cumsum(sizes) - sizes)[same_set],
            "n_peers": sizes[same_set],
        }
        return Recorded(per_entry, per_banner, shared=shared)

    def __repr__(self) -> str:
        return f"Repeated({self.context!r}, {self.product!r})"


def _combine(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs, in order."""
    return pd.factorize(first * (int(second.max()) + 1) + second, sort=True)[0].astype(np.int64)


def _shares(banners: Banners, name: str, item: Ints, rank: Ints | np.int64) -> Floats:
    """How often each item stood at each rank."""
    parts = tuple(banners._shared(f"{name} {part}") for part in _PARTS)
    table = sparse.csr_array(parts, (len(parts[2]) - 1, int(banners._shared("width"))))
    table.has_canonical_format = True
    item, ranks = np.broadcast_arrays(item, rank)
    return np.asarray(table[item.ravel(), ranks.ravel()]).reshape(item.shape)
