"""A policy that pools a product's showings assumes that clicks do not shape its later slots."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Bools
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.policies import Histories
from sklearn_cfd.views import View

# How soon a ranker learns is unknown, so "just after" is each of these shares of a history.
_WINDOWS = np.array([1 / 256, 1 / 32, 1 / 4])


class Feedback(Guard):
    """Does a product move more after a click than after its other showings in the same slot?

    Without feedback those showings are exchangeable, whatever the curve and the ranker's drift.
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
        moves = [
            move
            for own in sums.values()
            if own
            for move, variance in zip(
                own["move"], np.maximum(own["observed"], own["exact"]), strict=True
            )
            if variance > 1e-9 and is_clear(move, np.sqrt(variance), np.inf)
        ]
        if moves:
            yield Finding(
                "feedback",
                "The ranker seems to learn from its own clicks: after a click, a product moves "
                f"{'up' if moves[0] < 0 else 'down'} more than after its other showings in that "
                "slot. Pooling its showings then bends the curve, and a worse model can win.",
                "Use Repeated(..., feedback=True), with time= and position_curve='fit'.",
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
    """By window: the clicks' excess move, and two estimates of its variance."""
    past = Histories.of(view.law, among, time)
    if past is None:
        return None
    rank = past.entry - view.lineup.starts[past.banner]
    # Whole numbers add exactly, so a product that stays where it is moves by 0.
    depth = np.rint(1024 * np.log1p(np.arange(rank.max() + 1))).astype(np.int64)
    running = np.append(0, np.cumsum(depth[rank]))
    stratum = pd.factorize(past.number * len(depth) + rank)[0]
    n = np.bincount(stratum)
    clicked = np.flatnonzero(view.lineup.in_order(view.click)[past.entry])
    n_clicks = np.bincount(stratum[clicked], minlength=len(n))
    spread = n_clicks * (n - n_clicks) / (n * np.maximum(n - 1, 1))
    n_before = past.period_first - past.first
    n_after = past.end - past.period_end
    sums = []
    for share in _WINDOWS:
        window = np.ceil((past.end - past.first) * share).astype(np.int64)
        back = np.minimum(window, n_before)
        ahead = np.minimum(window, n_after)
        before = (running[past.period_first] - running[past.period_first - back]) / back.clip(1)
        after = (running[past.period_end + ahead] - running[past.period_end]) / ahead.clip(1)
        move = np.where(ahead * back > 0, after - before, 0) / 1024
        move -= (np.bincount(stratum, move) / n)[stratum]
        # Clicks may come in runs, as a user returns or interest drifts, so sum by history first.
        by_history = np.bincount(past.number[clicked], move[clicked])
        exact = spread @ np.bincount(stratum, move**2)
        sums.append([by_history.sum(), by_history @ by_history, exact])
    return dict(zip(("move", "observed", "exact"), np.transpose(sums), strict=True))
