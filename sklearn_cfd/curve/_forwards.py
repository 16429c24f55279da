"""Fit a curve where clicks shape later orders, by comparing each showing with later ones only.

With c a click and e its slot's exposure, c / e less a mean of c / e over the product's later
showings has mean 0, given all that was known before. Multiply it by how much more the product is in
each slot now than it used to be, and sum. ``docs/methods.md`` has the mathematics.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sklearn_cfd._arrays import ranges
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.curve._slots import Slots
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Drawing, Histories
from sklearn_cfd.weighting import Pairs

# A product that gets no click near the end of the page may leave it, and the later showings are
# then those of the lucky ones. So a showing's weight falls to the floor at this share of the page.
_EDGE = 0.8
_FLOOR = 0.01
# A showing stands for at most this many of its context's banners.
_CATCH_UP = 4
# Exposures are guessed in whole numbers, so that a product that never moved gets exactly 0.
_UNIT = 1024
# In clicks. It keeps a sum that has none from seeming exact.
_LEAST_VARIANCE = 1e-3


def contrasts(
    impressions: Impressions, drawing: Drawing, pairs: Pairs, slots: Slots
) -> sparse.csr_array:
    """One row a click. Each column, over the clicks' exposures, sums to 0 on average."""
    assert impressions.time is not None
    shape = (len(pairs.rank), slots.banners.size)
    past = Histories.of(drawing.law, drawing.with_histories(feedback=True), impressions.time)
    if past is None:
        return sparse.csr_array(shape)
    lineup = impressions.lineup
    rank = past.entry - lineup.starts[past.banner]
    place = rank
    if lineup.position is not None:
        place = np.searchsorted(slots.positions, lineup.position[past.entry])
    cell = slots.layout_of(impressions)[past.banner] * len(slots.positions) + place
    click = np.full(len(lineup.shown), -1)
    click[lineup.starts[pairs.banner] + pairs.rank] = np.arange(shape[0])
    click = click[past.entry]

    guess = np.rint(_UNIT / np.sqrt(1 + place)).astype(np.int64)
    seen_before = np.maximum(_before(guess, past.first, past.period_first), 1)
    n_before = past.period_first - past.first
    n_served, n_to_serve = _count_banners(past)
    stands_for, later = _later_weights(past, n_served)
    edge = rank / np.maximum(lineup.n_shown[past.banner] - 1, 1)
    weight = np.maximum(1 - edge / _EDGE, _FLOOR) * guess / _UNIT * (later > 0)
    # A mean over few showings is noisy.
    weight *= n_before / (n_before + 1) * n_to_serve / (n_to_serve + 1)

    firsts = np.unique(past.first)
    visits = sparse.csr_array((np.ones(len(cell)), (cell, past.number)))
    rows, columns, values = [], [], []
    for column in np.flatnonzero(np.diff(visits.indptr)):
        visitors = firsts[visits.indices[visits.indptr[column] : visits.indptr[column + 1]]]
        own = ranges(visitors, past.end[visitors] - visitors)
        shift = own - np.arange(len(own))
        span = past.first[own] - shift, past.period_first[own] - shift
        here = cell[own] == column
        now = weight[own] * (here - _before(guess[own] * here, *span) / seen_before[own])
        value = now - stands_for[own] * _before(now / np.maximum(later[own], 1), *span)
        kept = (click[own] >= 0) & (value != 0)
        rows.append(click[own[kept]])
        columns.append(np.full(len(rows[-1]), column))
        values.append(value[kept])
    where = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), where), shape)


def _before(values: np.ndarray, first: Ints, period_first: Ints) -> np.ndarray:
    """The sum over each showing's earlier periods."""
    running = np.append(0, np.cumsum(values))
    return running[period_first] - running[first]


def _count_banners(past: Histories) -> tuple[Ints, Ints]:
    """Of each showing's context: the banners served up to its time, and those after."""
    # Products that share a banner share a context.
    member = np.full(past.banner.max() + 1, -1)
    member[past.banner] = np.arange(len(past.banner))
    links = np.ones(len(past.number)), (past.number, past.number[member[past.banner]])
    graph = sparse.csr_array(links, (past.number[-1] + 1,) * 2)
    span = past.time.max() + 1
    start = connected_components(graph, directed=False)[1].astype(np.int64)[past.number] * span
    served = np.sort((start + past.time)[member[member >= 0]])
    now = np.searchsorted(served, start + past.time, side="right")
    return now - np.searchsorted(served, start), np.searchsorted(served, start + span) - now


def _later_weights(past: Histories, n_served: Ints) -> tuple[Floats, Ints]:
    """Each showing's weight in a mean of later ones; and the total weight after its period.

    A product's showings also stand for the banners from which it was absent. An unlucky product
    then weighs as much as a lucky one, provided that it comes back.
    """
    allowed = _CATCH_UP * (past.period_end - past.period_end[past.first])
    slack = n_served - n_served[past.first] - allowed
    offset = past.number * (np.ptp(slack) + 1)  # which restarts the minimum with each history
    total = allowed + np.minimum.accumulate(slack - offset) + offset
    gain = np.where(past.period_first > past.first, total - total[past.period_first - 1], 0)
    return gain / (past.period_end - past.period_first), total[past.end - 1] - total


def with_forward(likelihood: Sums, basis: Floats, weight: Floats | None) -> Sums:
    """Add the forward sums, if there are any, by the generalised method of moments.

    ``weight`` must stay the same throughout a climb. By default it is their inverse covariance.
    """
    if "forward" not in likelihood:
        return likelihood
    sums = likelihood["forward"]
    if weight is None:
        weight = np.linalg.inv(sums["covariance"] + _LEAST_VARIANCE * np.eye(len(basis)))
    slope = sums["slope"] @ basis
    mixing = weight @ slope
    return {
        "value": likelihood["value"] - sums["total"] @ weight @ sums["total"] / 2,
        "gradient": likelihood["gradient"] + sums["total"] @ mixing,
        "information": likelihood["information"] + slope.T @ mixing,
        "weight": weight,
        "mixing": mixing,
    }
