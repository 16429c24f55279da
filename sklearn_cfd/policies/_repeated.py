"""An unknown ranker that served one context in several orders."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.util import hash_array
from scipy import sparse

from sklearn_cfd._typing import Bools, Columns, Floats, Ints
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, SortedTable
from sklearn_cfd.policies._deterministic import Deterministic
from sklearn_cfd.policies._helpers import check_names, refuse_candidates

_PARTS = ("data", "indices", "indptr")
_AS_SHOWN = Deterministic()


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
    feedback : bool
        The ranker learns from its own clicks. Each click then counts by the slot that it was shown
        in, and a curve is fitted by comparing it with later showings only. That is less precise,
        and needs the log's ``time`` and ``position_curve``. Use it too where a model is the
        ranker's own logged score.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> data = {"banner": [1, 1, 2, 2], "position": [0, 1, 0, 1], "click": [1, 0, 0, 0],
    ...         "query": ["tea"] * 4, "product": ["a", "b", "b", "a"]}
    >>> BannerLog(data, policy=Repeated("query", "product")).n_pairs
    1
    """

    feedback = False  # for one that was stored before it had the argument

    def __init__(self, context: Columns, product: Hashable, feedback: bool = False) -> None:
        if not isinstance(feedback, bool | np.bool_):
            raise ValueError(f"feedback must be True or False, got {feedback!r}.")
        self.feedback = bool(feedback)
        self.context = context
        self.product = product
        names = context if isinstance(context, list | tuple) else [context]
        self.columns = check_names([*names, product], least=2)

    @property
    def policy_tags(self) -> PolicyTags:
        return PolicyTags(
            is_fixed=self.feedback, context_columns=self.columns[:-1], has_feedback=self.feedback
        )

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        if self.feedback:
            return _AS_SHOWN.rank_probabilities(banners, rank)
        return _shares(banners, "set", banners["set"], np.int64(rank))

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        if self.feedback:
            return _AS_SHOWN.sample_orderings(banners, size, rng)
        peers = banners["first peer"][:, None] + rng.integers(
            banners["n_peers"][:, None], size=(len(banners), size)
        )
        entries = banners.recorded.shared["peer starts"][peers][:, :, None] + np.arange(
            banners.n_shown
        )
        item = banners["set"]
        within = banners.recorded.per_entry["set"][entries] - item.min(axis=1)[:, None, None]
        return np.take_along_axis(np.argsort(item, axis=1)[:, None], within, axis=2)

    def product_probabilities(self, banners: Banners, product: int) -> Floats:
        if self.feedback:
            return (banners["rank"][:, [product]] == np.arange(banners.n_shown)).astype(np.float64)
        return _shares(banners, "set", banners["set"][:, [product]], np.arange(banners.n_shown))

    def unconditional_probabilities(self, banners: Banners, product: int) -> Floats | None:
        if self.feedback:
            return None
        item = banners["context"][:, [product]]
        return _shares(banners, "context", item, np.arange(banners.n_shown))

    def product_histories(self, banners: Banners) -> Ints:
        return banners["context"]

    def had_more_candidates(self, banners: Banners) -> Bools | None:
        # The products of one context and size are numbered in a row.
        return np.ptp(banners["context"], axis=1) >= banners.n_shown if self.feedback else None

    def record_columns(self, table: SortedTable) -> Recorded:
        refuse_candidates(table, "Repeated does not know what else the ranker could have shown")
        context = table.banner_ids(self.context)
        product = np.where(table.shown, table.ids(self.product), 0)
        banner = table.spread(np.arange(len(context)))
        used = table.shown & table.spread(table.governed)
        key = np.where(table.shown, banner * (product.max() + 1) + product, -1)
        table.refuse_entries(
            table.shown & pd.Index(key).duplicated(),
            f"Column {self.product!r} holds a product twice in a banner",
            "Give each product its own id, or drop these banners.",
        )
        context = _combine(_combine(context, table.layout), table.n_shown)
        if self.feedback:
            history = _items(table, context, product)
            return Recorded({"rank": table.rank, "context": history}, estimated=table.governed)
        # Sums of 64-bit hashes tell sets apart, in any order.
        members = np.add.reduceat(hash_array(product + 1) * table.shown, table.starts[:-1])
        same_set = _combine(context, pd.factorize(members)[0])
        peers = np.flatnonzero(table.governed)
        peers = peers[np.argsort(same_set[peers], kind="stable")]
        sizes = np.bincount(same_set[peers], minlength=same_set.max() + 1)

        width = int(table.n_shown.max())
        per_entry = {}
        shared = {"width": np.array(width), "peer starts": table.starts[peers]}
        for name, group in (("set", same_set), ("context", context)):
            item = per_entry[name] = _items(table, group, product)
            n_banners = np.bincount(group[table.governed], minlength=group.max() + 1)
            share = 1 / n_banners[group[banner[used]]]
            shares = sparse.csr_array(
                (share, (item[used], table.rank[used])), (item.max() + 1, width)
            )
            shared |= {f"{name} {part}": getattr(shares, part) for part in _PARTS}
        per_banner = {
            "first peer": (np.cumsum(sizes) - sizes)[same_set],
            "n_peers": sizes[same_set],
        }
        return Recorded(per_entry, per_banner, shared=shared, estimated=table.governed)

    def __repr__(self) -> str:
        return f"Repeated({self.context!r}, {self.product!r}{', feedback=True' * self.feedback})"


def _items(table: SortedTable, group: Ints, product: Ints) -> Ints:
    """Number each product of each group of banners. A group's numbers are consecutive."""
    return _combine(np.where(table.shown, table.spread(group), group.max() + 1), product)


def _combine(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs, in order."""
    return pd.factorize(first * (int(second.max()) + 1) + second, sort=True)[0].astype(np.int64)


def _shares(banners: Banners, name: str, item: Ints, rank: Ints | np.int64) -> Floats:
    """How often each item stood at each rank."""
    shared = banners.recorded.shared
    parts = tuple(shared[f"{name} {part}"] for part in _PARTS)
    shares = sparse.csr_array(parts, (len(parts[2]) - 1, int(shared["width"])))
    shares.has_canonical_format = True
    # SciPy reads the flags of its indices, and NumPy warns of that on a broadcast view.
    items, ranks = (each.flatten() for each in np.broadcast_arrays(item, rank))
    return np.asarray(shares[items, ranks]).reshape(len(banners), -1)
