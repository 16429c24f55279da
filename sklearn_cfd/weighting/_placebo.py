"""Placebo clicks, which depend on position alone, on a seeded sample of the banners.

Any score that does not depend on the displayed order gets 0.5 on them, if the law is right.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_cfd._arrays import ranges
from sklearn_cfd._kernels import _pairs
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Drawing, Law, tags_of
from sklearn_cfd.weighting._pairs import Pairs

# The products in the sample, for banners of up to 6. Longer ones get fewer, down to half.
_N_PRODUCTS = 60_000
# A banner with more products than this gets placebo clicks on three ranks only.
_SHORT = 10


@dataclass(frozen=True)
class Placebo:
    rows: Ints  # of the whole log, ascending. The pairs number rows by their place here.
    pairs: Pairs  # a click at rank r has the weight 1 / (r + 1)
    preference: Floats  # per row: the law's
    real: Bools  # per placebo click: the user clicked there too
    clicked_banner: Bools  # per placebo click
    failed: bool = False  # the policy raised an error, so there are no clicks

    def bands(self, *edges: float) -> Floats:
        """[band, whether below, click]: the weight, by the edges that its preference gap passes."""
        pairs = self.pairs
        return _pairs.click_bands(
            pairs.clicked, pairs.starts, pairs.other, pairs.weight, self.preference, np.array(edges)
        )


def sample_evenly(values: Ints, size: int) -> Ints:
    """One from each of ``size`` equal stretches, with a fixed seed."""
    if size >= len(values):
        return values
    edges = np.arange(size + 1) * len(values) // size
    return values[np.random.RandomState(0).randint(edges[:-1], edges[1:])]


def sample_by_cost(law: Law, banners: Ints, size: float, max_cost: float = np.inf) -> Ints:
    """About ``size`` of these banners; but fewer of a rule that is declared slow."""
    costs = [min(tags_of(rule).cost or 1, max_cost) for rule in law.rules]
    parts = []
    for cost in set(costs):
        own = banners[np.equal(costs, cost)[law.rule_of[banners]]]
        share = len(own) / max(len(banners), 1)
        parts.append(sample_evenly(own, int(np.ceil(size * share / cost))))
    return np.sort(np.concatenate(parts))


def sample_placebo(
    impressions: Impressions, drawing: Drawing, among: Bools, share_of_log: float
) -> Placebo:
    """On a sample of these banners. A partition takes its share of the whole log's sample."""
    law = drawing.law.roughly()
    banners = np.flatnonzero(drawing.random & among)
    budget = _N_PRODUCTS * share_of_log * np.clip(6 / law.n_products.max(), 0.5, 1)
    size = len(banners) * budget / max(law.n_products[banners].sum(), 1)
    # However slow the policy, the placebo must be able to see any lead that the clicks can.
    max_cost = max(budget / (4 * max(int(np.count_nonzero(impressions.click)), 1)), 1)
    banners = sample_by_cost(law, banners, size, max_cost)
    n_ranks = np.where(law.n_products[banners] > _SHORT, 3, _SHORT)
    try:
        return make_placebo(impressions, law, banners, n_ranks)
    except Exception:
        # The metric asks a policy only about clicks. A user's may not know the other slots.
        return replace(make_placebo(impressions, law, banners[:0], 0), failed=True)


def make_placebo(impressions: Impressions, law: Law, banners: Ints, n_ranks: Ints | int) -> Placebo:
    """``n_ranks`` may differ only between banners of different sizes."""
    lineup = impressions.lineup
    sizes = law.n_products[banners]
    firsts = np.cumsum(sizes) - sizes
    rows = lineup.rows(ranges(lineup.starts[banners], sizes))
    is_clicked = impressions.click[rows]
    row_of_entry = None
    if (rows[1:] < rows[:-1]).any():
        rows, row_of_entry = np.unique(rows, return_inverse=True)

    n_clicks = np.minimum(lineup.n_shown[banners], n_ranks)
    first_click = np.cumsum(n_clicks) - n_clicks
    starts = np.append(0, np.cumsum(np.repeat(sizes - 1, n_clicks)))
    other = np.empty(starts[-1], dtype=np.int64)
    weight = np.empty(starts[-1])
    preference = np.zeros(len(rows))
    for places, batch in law.batches(banners):
        own = firsts[places]
        for rank in range(n_clicks[places[0]]):
            q = law.column(batch, rank) / (rank + 1)
            at = starts[first_click[places] + rank]
            _pairs.fill(q, own, row_of_entry, rank, at, other, weight)
        entries = ranges(own, sizes[places])
        own_rows = entries if row_of_entry is None else row_of_entry[entries]
        preference[own_rows] = law.preference(batch).ravel()

    ranks = ranges(0, n_clicks)
    entry = np.repeat(firsts, n_clicks) + ranks
    clicked = entry if row_of_entry is None else row_of_entry[entry]
    pairs = Pairs(clicked, starts, other, weight, np.repeat(banners, n_clicks), ranks, None)
    has_click = np.repeat(np.logical_or.reduceat(is_clicked, firsts), n_clicks)
    return Placebo(rows, pairs, preference, is_clicked[entry], has_click)
