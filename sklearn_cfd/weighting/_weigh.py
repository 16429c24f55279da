"""Pair each click with the other products of its banner, under any weighting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from sklearn_cfd._kernels import _pairs
from sklearn_cfd._typing import Floats
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Batch, Law
from sklearn_cfd.weighting._pairs import Pairs

MAX_PAIRS = 2**31

# The weight of each product of a batch, against a click at the given rank.
Weighting = Callable[[Impressions, Law, Batch, int], Floats]


def counterfactual(impressions: Impressions, law: Law, batch: Batch, rank: int) -> Floats:
    """The paper's weights: the chance that a fresh draw puts the product at the clicked rank."""
    return law.column(batch, rank)


def pairwise(impressions: Impressions, law: Law, batch: Batch, rank: int) -> Floats:
    """A weight of 1, spread evenly over the shown products that were not clicked."""
    passed_over = ~impressions.click[law.lineup.rows(batch.entries)]
    passed_over[:, batch.n_shown :] = False
    return passed_over / np.maximum(passed_over.sum(axis=1, keepdims=True), 1)


def weigh(impressions: Impressions, law: Law, weighting: Weighting, verbose: bool = False) -> Pairs:
    """The pairs of the log's clicks."""
    lineup = impressions.lineup
    entry = np.flatnonzero(lineup.in_order(impressions.click))
    clicked = lineup.rows(entry)
    banner = lineup.banner_of_row[clicked]
    rank = entry - lineup.starts[banner]
    starts = np.concatenate([[0], np.cumsum(law.n_products[banner] - 1)])
    if starts[-1] > MAX_PAIRS:
        raise ValueError(
            f"The log has {starts[-1]:,} pairs, and the limit is {MAX_PAIRS:,}. Use a sample "
            "of its banners, or sklearn_cfd.distributed."
        )
    other = np.empty(starts[-1], dtype=np.int64)
    weight = np.empty(starts[-1])
    with progress(len(entry), verbose) as advance:
        for clicks, batch in law.batches(banner, rank):
            if batch.entries.shape[1] > 1:
                at = int(rank[clicks[0]])
                q = np.zeros(1) if law.skips(batch) else weighting(impressions, law, batch, at)
                q = np.broadcast_to(np.asarray(q, dtype=np.float64), batch.entries.shape)
                firsts = lineup.starts[batch.banners]
                _pairs.fill(q, firsts, lineup.row_of_entry, at, starts[clicks], other, weight)
            advance(len(clicks))
    scale = None if impressions.value is None else impressions.value[clicked]
    return Pairs(clicked, starts, other, weight, banner, rank, scale)


@contextmanager
def progress(n_clicks: int, verbose: bool) -> Iterator[Callable[[int], object]]:
    if not verbose:
        yield lambda _: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("verbose=True needs tqdm: pip install tqdm") from error
    with tqdm(total=n_clicks, desc="Weighting pairs", unit="click") as bar:
        yield bar.update
