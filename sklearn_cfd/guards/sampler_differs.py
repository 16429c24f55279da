"""A subclass that changes only the sampler still has its parent's probabilities."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.views import View
from sklearn_cfd.weighting import sample_evenly

_SAMPLE = 40  # banners
_N_DRAWS = 2500
_NOISE = 0.06  # six standard errors of a frequency, at most


class SamplerDiffers(Guard):
    check = POLICY

    def measure(self, view: View) -> Sums:
        drawing = view.contents.drawing
        # Probabilities given the slots above are not those of whole draws.
        among = drawing.has_later_sampler & ~drawing.shuffled & (not drawing.is_conditional)
        size = np.ceil(_SAMPLE * view.contents.share_of_log)
        banners = sample_evenly(np.flatnonzero(among), int(size))
        rng = np.random.default_rng(0)
        gaps = [0.0]
        with suppress(Exception):  # only banner_disagreement needs the sampler to work
            for _, batch in view.law.batches(banners, cost=_N_DRAWS):
                draws = view.law.draws(batch, _N_DRAWS, rng)
                for rank in range(batch.n_shown):
                    q = view.law.column(batch, rank)
                    counts = [np.bincount(own, minlength=q.shape[1]) for own in draws[:, :, rank]]
                    gaps.append(np.abs(np.divide(counts, _N_DRAWS) - q).max())
        return {"gaps": [max(gaps)]}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if (gap := max(sums["gaps"])) > _NOISE:
            yield Finding(
                "sampler_differs",
                "The policy has its own sample_orderings, but the metrics use the "
                f"rank_probabilities that it inherits, and the two differ by up to {gap:.2f}.",
                "Define rank_probabilities too; or subclass Policy, which takes them from draws.",
            )
