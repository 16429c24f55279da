"""Fit a curve where clicks shape later orders, by comparing each showing with later ones only.

With c a click and e its slot's exposure, c / e less a mean of c / e over the product's later
showings has mean 0, given all that was known before. Multiply it by how much more the product is in
each slot now than it used to be, and sum. The click rate of a whole site drifts, so the two terms
are first brought to one level, in each stage of the log. ``docs/methods.md`` has the mathematics.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sklearn_cfd._arrays import ranges
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.curve._slots import Slots
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Drawing, Histories
from sklearn_cfd.weighting import Pairs

# A product that gets no click near the end of the page may leave it, and the later showings are
# then those of the lucky ones. So a showing's weight falls down the page, to this floor.
_FLOOR = 0.15
# A showing stands for at most this many of its context's banners.
_CATCH_UP = 4
# Exposures are guessed in whole numbers, so that a product that never moved gets exactly 0.
_UNIT = 1024
# In clicks. It keeps a sum that has none from seeming exact.
_LEAST_VARIANCE = 1e-3
# They need not resolve the drift, only how the ranker's moves change as it settles.
_STAGES = 8


def comparisons(
    impressions: Impressions, drawing: Drawing, pairs: Pairs, slots: Slots
) -> sparse.csr_array:
    """One row a click: its weight in the two terms, as a showing now and as a later one.

    The columns are by term, then by the stage of the earlier showing, then by instrument. There is
    an instrument for each cell, and after them one for each layout's level.
    """
    assert impressions.time is not None
    n_instruments = slots.banners.size + len(slots.banners)
    shape = (len(pairs.rank), 2 * _STAGES * n_instruments)
    past = Histories.of(drawing.law, drawing.with_histories(feedback=True), impressions.time)
    if past is None:
        return sparse.csr_array(shape)
    lineup = impressions.lineup
    rank = past.entry - lineup.starts[past.banner]
    place = rank
    if lineup.position is not None:
        place = np.searchsorted(slots.positions, lineup.position[past.entry])
    layout = slots.layout_of(impressions)[past.banner]
    cell = layout * len(slots.positions) + place
    click = np.full(len(lineup.shown), -1)
    click[lineup.starts[pairs.banner] + pairs.rank] = np.arange(shape[0])
    click = click[past.entry]

    guess = np.rint(_UNIT / np.sqrt(1 + place)).astype(np.int64)
    n_before = past.period_first - past.first
    # Recent slots tell more of where a product is bound than those of a ranker that knew little.
    recall = guess * (n_before + 1)
    seen_before = np.maximum(_before(recall, past.first, past.period_first), 1)
    n_served, n_to_serve = past.banner_counts
    stands_for, later = _later_weights(past, n_served)
    edge = rank / np.maximum(lineup.n_shown[past.banner] - 1, 1)
    weight = np.maximum(1 - edge, _FLOOR) * guess / _UNIT * (later > 0)
    # A mean over few showings is noisy.
    weight *= n_before / (n_before + 1) * n_to_serve / (n_to_serve + 1)

    stage = past.stages(_STAGES)
    stage_key = past.number * _STAGES + stage
    firsts = np.flatnonzero(np.diff(past.number, prepend=-1))
    parts = []
    for group, offset in ((cell, 0), (layout, slots.banners.size)):
        visits = sparse.csr_array((np.ones(len(group)), (group, past.number)))
        for column in np.flatnonzero(np.diff(visits.indptr)):
            visitors = firsts[visits.indices[visits.indptr[column] : visits.indptr[column + 1]]]
            own = ranges(visitors, past.end[visitors] - visitors)
            shift = own - np.arange(len(own))
            first = past.first[own] - shift
            period_first = past.period_first[own] - shift
            here = group[own] == column
            usual = _before(recall[own] * here, first, period_first) / seen_before[own]
            now = weight[own] * (here if offset else here - usual)
            hit = np.flatnonzero(click[own] >= 0)
            # Each click is a later showing to its history's stages so far.
            n_stages = stage[own[hit]] + 1
            each = np.repeat(hit, n_stages)
            earlier = ranges(0, n_stages)
            key = past.number[own[each]] * _STAGES + earlier
            start, end = np.searchsorted(stage_key[own], [key, key + 1])
            then = _before(now / np.maximum(later[own], 1), start, end.clip(max=period_first[each]))
            value = np.append(now[hit], stands_for[own[each]] * then)
            block = np.append(stage[own[hit]], _STAGES + earlier)
            where = click[own[np.append(hit, each)]], block * n_instruments + offset + column
            kept = value != 0
            parts.append((value[kept], *(index[kept].astype(np.int32) for index in where)))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape)


def centring(slots: Slots, totals: Floats | None = None) -> sparse.csr_array:
    """What turns ``comparisons`` into one column a cell, whose sum is 0 on average.

    ``totals`` are the whole log's sums of them over the exposures. Without those, the click rate is
    taken to be steady.
    """
    n_layouts, width = slots.banners.shape
    cell = np.arange(n_layouts * width)
    level = len(cell) + cell // width
    size = (2, _STAGES, len(cell) + n_layouts)
    share = np.ones((2, _STAGES, len(cell)))
    mean = np.zeros((_STAGES, len(cell)))
    if totals is not None:
        terms = totals.reshape(size)
        both = np.maximum(terms.sum(axis=0)[:, level], 1e-9)
        # Each term is scaled by the other's level, so a stage counts for nothing if either is 0.
        share = 2 * terms[::-1, :, level] / both
        # Less its mean in the stage, an instrument is blind to an error in those levels.
        mean = terms.sum(axis=0)[:, cell] / both
    share[1] *= -1
    index = np.arange(np.prod(size)).reshape(size)
    rows = np.append(index[..., cell], index[..., level])
    where = rows, np.tile(cell, 4 * _STAGES)
    return sparse.csr_array((np.append(share, -share * mean), where), (index.size, len(cell)))


def _before(values: np.ndarray, first: Ints, end: Ints) -> np.ndarray:
    """The sum over each range of earlier showings."""
    running = np.append(0, np.cumsum(values))
    return running[end] - running[first]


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


def with_forward(
    likelihood: Sums,
    slots: Slots,
    basis: Floats,
    weight: Floats | None,
    covariance: Callable[[sparse.csr_array], Floats],
) -> Sums:
    """Add the forward sums, if there are any, by the generalised method of moments.

    ``weight`` must stay the same throughout a climb. By default it is the inverse of their
    ``covariance``, a function of the centring.
    """
    if "forward" not in likelihood:
        return likelihood
    by_cell = likelihood["forward"]
    centre = centring(slots, by_cell @ np.ones(len(basis)))
    if weight is None:
        variance = covariance(centre) + _LEAST_VARIANCE * np.eye(len(basis))
        weight = np.linalg.inv(variance).astype(np.float64)
    # The centring moves with the curve too, but to first order that leaves the sums as they are.
    by_cell = (centre.T @ by_cell).toarray()
    total = by_cell.sum(axis=1)
    slope = by_cell @ basis
    mixing = weight @ slope
    return {
        "value": likelihood["value"] - total @ weight @ total / 2,
        "gradient": likelihood["gradient"] + total @ mixing,
        "information": likelihood["information"] + slope.T @ mixing,
        "weight": weight,
        "mixing": mixing,
        "centring": centre,
    }
