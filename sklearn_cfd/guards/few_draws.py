"""The noise in a sampler's frequencies averages out in sums, but a curve divides by them."""

from collections.abc import Iterator

import numpy as np

from sklearn_cfd._errors import Finding, counted
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import CURVE, Context, Guard
from sklearn_cfd.views import View


class FewDraws(Guard):
    check = CURVE

    def applies(self, context: Context) -> bool:
        return context.schema.position_curve is not None

    def measure(self, view: View) -> Sums:
        return count_sampled(view)

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        return too_few_draws(sums)


def count_sampled(view: View) -> Sums:
    """By the number of draws, the clicks whose probabilities are frequencies in that many."""
    drawing = view.contents.drawing
    if not drawing.noise:
        return {}
    banner = view.pairs.banner[~drawing.shuffled[view.pairs.banner]]
    n_draws, counts = np.unique(drawing.n_draws[view.law.rule_of[banner]], return_counts=True)
    return {int(n): int(count) for n, count in zip(n_draws, counts, strict=True) if n}


def too_few_draws(sums: Sums) -> Iterator[Finding]:
    # A lift's bias is about 1 / n_draws, and its noise under 1 / sqrt(clicks).
    if few := [n for n, clicks in sums.items() if n < np.clip(np.sqrt(clicks), 20, 1000)]:
        yield Finding(
            "few_draws",
            f"The policy's probabilities come from {counted(min(few), 'draw')} a click. That makes "
            "a position curve too steep, and a lift too large.",
            "Leave n_draws at 1,000, or define rank_probabilities.",
        )
