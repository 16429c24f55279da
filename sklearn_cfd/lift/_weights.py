"""What a click counts for, had its banner been sorted by a model. One function a method."""

from collections.abc import Callable

import numpy as np

from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.curve import Exposure
from sklearn_cfd.log import View
from sklearn_cfd.policies import Batch, Law

# Given scores in display order and a rank: the chance that the model does what the logger did
# there, with ties broken at random; and the logger's own chance, if it can tell.
Method = tuple[Callable[[Floats, int], Floats], Callable[[Law, Batch, int], Floats | None]]


def _span(score: Floats, rank: int) -> tuple[Ints, Ints]:
    """The first of the slots that the model gives the product at this rank, and their number."""
    own = score[:, [rank]]
    return np.count_nonzero(score > own, axis=1), np.count_nonzero(score == own, axis=1)


def _same_slot(score: Floats, rank: int) -> Floats:
    first, count = _span(score, rank)
    return ((first <= rank) & (rank < first + count)) / count


def _same_prefix(score: Floats, rank: int) -> Floats:
    chance, alive = np.ones(len(score)), np.arange(len(score))
    for top in range(rank + 1):
        first, count = _span(score[alive, top:], 0)
        chance[alive] *= (first == 0) / count
        alive = alive[first == 0]
    return chance


METHODS: dict[str, Method] = {
    "slot": (_same_slot, lambda law, batch, rank: law.column(batch, rank)[:, rank]),
    "prefix": (_same_prefix, lambda law, batch, rank: law.prefix(batch, rank)),
}


def importance(
    view: View, score: Floats, method: Method, banners: Ints, ranks: Ints
) -> Floats | None:
    """The weight of a click at each of these banners and ranks; None if the policy cannot say."""
    weight = np.zeros(len(banners))
    for places, batch in view.law.batches(banners, ranks):
        rank = int(ranks[places[0]])
        agrees = method[0](score[view.rows_of(batch)], rank)
        # The first banner is asked about in any case, to learn whether the law can answer.
        some = np.union1d(np.flatnonzero(agrees), [0])
        logged = method[1](
            view.law, Batch(batch.banners[some], batch.entries[some], batch.n_shown), rank
        )
        if logged is None:
            return None
        weight[places[some]] = agrees[some] / np.maximum(logged, 1e-30)
    return weight


def by_curve(view: View, score: Floats, exposure: Exposure) -> tuple[Floats, Floats]:
    """Each click's weight, and the gradient of that against its layout's log exposures."""
    pairs, theta = view.pairs, exposure.curve.log_exposure
    evidence = exposure.evidence.take(pairs.number)
    first, count = np.zeros((2, len(pairs.clicked), 1), dtype=np.int64)
    for clicks, batch in view.law.batches(pairs.banner, pairs.rank):
        first[clicks, 0], count[clicks, 0] = _span(
            score[view.rows_of(batch)], int(pairs.rank[clicks[0]])
        )
    rank, seen = np.cumsum(evidence.shown, axis=1) - 1, evidence.exposure(theta)
    moved = seen * (evidence.shown & (first <= rank) & (rank < first + count)) / count
    moved /= (evidence.given_set * seen).sum(axis=1, keepdims=True)
    weight = moved.sum(axis=1)
    return weight, moved - weight[:, None] * evidence.posterior(theta)


def curve_support(view: View, score: Floats, banners: Ints) -> float:
    """The share of the model's slots that go to candidates which the logger hardly ever shows."""
    rare = total = 0.0
    for _, batch in view.law.batches(banners):
        shown = sum(view.law.column(batch, rank) for rank in range(batch.n_shown))
        top = np.argsort(-score[view.rows_of(batch)], axis=1)[:, : batch.n_shown]
        rare += (
            np.take_along_axis(np.asarray(shown), top, axis=1) < 10 / len(view.pairs.rank)
        ).sum()
        total += top.size
    return rare / total
