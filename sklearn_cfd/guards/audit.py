"""Exact checks on a policy's answers: it must allow the log, and ignore the displayed order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums, add
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.policies import Batch, Drawing
from sklearn_cfd.views import View
from sklearn_cfd.weighting import sample_evenly

_MAX_PRODUCTS = 2400
_N_RANKS = 4


class Audit(Guard):
    check = POLICY

    def measure(self, view: View) -> Sums:
        drawing = view.contents.drawing
        sums = {"failed": view.placebo.failed, "placements": 0, "ruled out": 0, "order-bound": 0}
        pairs = view.placebo.pairs
        banners = pairs.banner[pairs.rank == 0]
        # Given the slots above, a policy's answer rightly follows the displayed order.
        if drawing.is_conditional or not len(banners):
            return sums
        budget = _MAX_PRODUCTS * view.contents.share_of_log / max(drawing.cost, 1)
        size = np.ceil(budget / max(drawing.law.n_products[banners].mean(), 6))
        rng = np.random.default_rng(0)
        try:
            for _, batch in drawing.law.batches(sample_evenly(banners, int(size))):
                ranks = np.linspace(0, batch.n_shown - 1, min(batch.n_shown, _N_RANKS)).astype(int)
                sums = add(sums, *(_audit(drawing, batch, rank, rng) for rank in ranks.tolist()))
        except Exception:  # a user's policy may know only the clicked slots
            sums["failed"] = True
        return sums

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if sums["failed"]:
            yield Finding(
                "policy_unchecked",
                "The guards could not run, so any bias is unknown: the policy fails on slots with "
                "no click.",
                "check_policy raises the error. Mend that, or pass check=False.",
            )
        if sums["ruled out"] > 0.005 * sums["placements"]:
            yield Finding(
                "placements_ruled_out",
                f"The policy gives probability 0 to {sums['ruled out'] / sums['placements']:.1%} "
                "of the placements that the log shows, so it did not make this log, and the bias "
                "has no bound.",
                "Correct the policy, or drop the banners that another rule served.",
            )
        if count := sums["order-bound"]:
            yield Finding(
                "policy_reads_order",
                "The policy's answer depends on the displayed order: for "
                f"{count / sums['placements']:.1%} of the placements, listing the same products in "
                f"another order moves {sums['moved'] / count:.0%} of the probability, which biases "
                "the metric.",
                "Ties broken by argsort are the usual cause: break them by a recorded column, as "
                "the ranker did.",
            )


def _audit(drawing: Drawing, batch: Batch, rank: int, rng: np.random.Generator) -> Sums:
    # Frequencies in draws differ by noise, and a zero among them proves nothing.
    # A policy may also sample inside its own rank_probabilities.
    slack = drawing.noise or 0.08
    q = drawing.law.column(batch, rank)
    # Only a product that could have had this slot changes places with the one that did.
    # A policy may so condition on part of the order, such as a pinned slot.
    chance = np.where(q[:, : batch.n_shown] > 0, rng.random((len(q), batch.n_shown)), -1)
    chance[:, rank] = 0
    order = np.tile(np.arange(q.shape[1]), (len(q), 1))
    order[:, rank] = chance.argmax(axis=1)
    order[np.arange(len(q)), order[:, rank]] = rank
    swapped = replace(batch, entries=np.take_along_axis(batch.entries, order, axis=1))
    moved = np.abs(drawing.law.column(swapped, rank) - np.take_along_axis(q, order, axis=1))
    bound = moved.max(axis=1) > slack
    return {
        "placements": len(q),
        "ruled out": 0 if drawing.noise else int((q[:, rank] <= 0).sum()),
        "order-bound": int(bound.sum()),
        "moved": moved[bound].sum() / 2,
    }
