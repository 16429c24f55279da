"""A policy that pools a product's showings assumes that their order in time does not matter."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.policies import Histories
from sklearn_cfd.views import View

# How soon a ranker learns is unknown, so a window is a history divided by each of these.
_WINDOWS = 256, 32, 4
_STAGES = 16
# Drift is allowed for to first order, and by stage. That may be out by this share of itself.
_ROUGH = 0.5
# The least bias that matters, in the slope of log exposure against log slot.
_BENT = 0.03


class Feedback(Guard):
    """Does a product move otherwise after a click than after its other showings in the same slot?

    Without feedback those showings are exchangeable, whatever the curve and the ranker, but for the
    click rate of their stage. That rate bends the curve too, if products move as it drifts.
    """

    check = POLICY

    def measure(self, view: View) -> Sums:
        among = view.contents.drawing.with_histories(feedback=False)
        if not among.any():
            return {}
        if view.time is not None:
            return {"time": _measure(view, among, view.time)}
        # Either may follow time, and an order that does not merely finds nothing.
        by_id = pd.factorize(view.lineup.ids, sort=True)[0]
        by_row = _row_order(view)
        sums = _measure(view, among, by_id)
        is_same = (np.diff(by_id[np.argsort(by_row)]) > 0).all()
        return {"id": sums, "row": sums if is_same else _measure(view, among, by_row)}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if any(_foretells(own) for own in sums.values() if own):
            # Under a lag, the sign of a move does not tell whether clicks raise a product.
            yield Finding(
                "feedback",
                "The ranker seems to learn from its own clicks: after a click, a product moves "
                "otherwise than after its other showings in that slot. Pooling its showings then "
                "bends the curve, and a worse model can win.",
                "Use Repeated(..., feedback=True), with time= and position_curve='fit'.",
            )
        elif sums.get("time") and isinstance(context.schema.position_curve, str | None):
            yield from _drift(sums["time"])


def _levels(sums: Sums) -> tuple[Floats, Floats]:
    """Each stage's relative click rate, for one product in one slot; and their covariance."""
    covariance = np.linalg.pinv(sums["information"], 1e-9, hermitian=True)
    return covariance @ sums["excess"], covariance


def _foretells(sums: Sums) -> bool:
    by_drift = sums["by stage"] @ _levels(sums)[0]
    moves = np.maximum(np.abs(sums["move"] - by_drift) - _ROUGH * np.abs(by_drift), 0)
    errors = np.sqrt(np.maximum(sums["observed"], sums["exact"]))
    pairs = zip(moves, errors, strict=True)
    return any(error > 1e-4 and is_clear(move, error, np.inf) for move, error in pairs)


def _drift(sums: Sums) -> Iterator[Finding]:
    levels, covariance = _levels(sums)
    gradient = sums["tilt"] @ levels
    noise = np.sqrt(max(sums["tilt"] @ covariance @ sums["tilt"], 1e-9))
    # The slope's bias is the gradient over the spread, and its variance 1 over the spread.
    matters = abs(gradient) > max(_BENT * sums["spread"], 1.5 * np.sqrt(sums["spread"]))
    if matters and is_clear(gradient, noise, np.inf):
        yield Finding(
            "drift",
            "The click rate drifts over time, and the ranker's orders change with it. Pooling a "
            f"product's showings then makes the curve too {'flat' if gradient > 0 else 'steep'}, "
            "and a worse model can win.",
            "Use Repeated(..., feedback=True), which allows for drift, with position_curve='fit'. "
            "Or keep a period with a steady click rate, or give a curve.",
        )


def _row_order(view: View) -> np.ndarray:
    """Each banner's place in the table. A shuffle loses that, but keeps the rows' labels."""
    rows = view.lineup.rows(view.lineup.starts[:-1])
    index = view.contents.impressions.index
    return (
        index.to_numpy()[rows]
        if view.contents.share_of_log < 1 and index.dtype.kind in "iuM"
        else rows
    )


def _measure(view: View, among: Bools, time: np.ndarray) -> Sums | None:
    """By move: the clicks' excess, two estimates of its variance, and how drift adds to it."""
    past = Histories.of(view.law, among, time)
    if past is None:
        return None
    rank = past.entry - view.lineup.starts[past.banner]
    stratum = pd.factorize(past.number * (rank.max() + 1) + rank)[0]
    n = np.bincount(stratum)
    clicked = np.flatnonzero(view.lineup.in_order(view.click)[past.entry])
    n_clicks = np.bincount(stratum[clicked], minlength=len(n))
    spread = (n_clicks * (n - n_clicks) / (n * np.maximum(n - 1, 1)))[stratum]
    stage = past.stages(_STAGES)
    rate = (n_clicks / n)[stratum]
    owner = past.number[clicked]
    parts = []
    for move in chain(_moves(past, rank), [_settling(rank, view.n_shown[past.banner], stage)]):
        move -= (np.bincount(stratum, move) / n)[stratum]
        # Clicks may come in runs, as a user returns or interest drifts, so sum by history first.
        by_history = np.bincount(owner, move[clicked])
        exact = spread @ move**2
        by_stage = np.bincount(stage, rate * move, _STAGES)
        parts.append((by_history.sum(), by_history @ by_history, exact, by_stage))
    names = "move", "observed", "exact", "by stage"
    sums = dict(zip(names, map(np.array, zip(*parts, strict=True)), strict=True))

    expected = np.bincount(stage, rate, _STAGES)
    stays = sparse.csr_array((np.sqrt(rate / n[stratum]), (stratum, stage)), (len(n), _STAGES))
    # How far below its product's usual click each showing is.
    depth = np.log1p(np.arange(rank.max() + 1))[rank]
    count = np.bincount(owner, minlength=past.number[-1] + 1)
    depth -= (np.bincount(owner, depth[clicked], len(count)) / count.clip(1))[past.number]
    return sums | {
        "excess": np.bincount(stage[clicked], minlength=_STAGES) - expected,
        "information": np.diag(expected) - (stays.T @ stays).toarray(),
        "tilt": np.bincount(stage, rate * depth, _STAGES),
        "spread": depth[clicked] @ depth[clicked],
    }


def _moves(past: Histories, rank: Ints) -> Iterator[Floats]:
    """By window: the depth after each showing less that before; and the depth all round it.

    The second needs no guess at the ranker's lag. A product stands higher than usual only once its
    lucky clicks are behind it, whenever they took effect.
    """
    # Whole numbers add exactly, so a product that stays where it is moves by 0.
    depth = np.rint(1024 * np.log1p(np.arange(rank.max() + 1))).astype(np.int64)
    running = np.append(0, np.cumsum(depth[rank]))
    earlier = running[past.period_first]
    later = running[past.period_end]
    last = past.end - past.first - 1
    for part in _WINDOWS:
        window = last // part + 1
        n_before = np.minimum(window, past.period_first - past.first)
        n_after = np.minimum(window, past.end - past.period_end)
        before = earlier - running[past.period_first - n_before]
        after = running[past.period_end + n_after] - later
        step = after / np.maximum(n_after, 1) - before / np.maximum(n_before, 1)
        yield step * (np.minimum(n_before, n_after) > 0) / 1024
        size = n_before + n_after + past.period_end - past.period_first
        yield (before + after + later - earlier) / size / 1024


def _settling(rank: Ints, size: Ints, stage: Ints) -> Floats:
    """Depth times lateness, for a ranker that retrained only once or twice.

    The products that it kept on top were lucky before, and those that it kept below unlucky.
    """
    depth = np.log1p(np.arange(size.max()))
    # About where clicks fall, so that common drift nearly cancels.
    usual = np.cumsum(depth * np.exp(-depth)) / np.cumsum(np.exp(-depth))
    return (depth[rank] - usual[size - 1]) * stage / _STAGES
