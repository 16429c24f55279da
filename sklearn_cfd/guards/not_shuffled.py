"""A banner that is marked as shuffled must not follow the policy's order."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import Moments, is_clear
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import POLICY, Context, Guard
from sklearn_cfd.views import View
from sklearn_cfd.weighting import sample_by_cost

_SAMPLE = 3000  # banners


class NotShuffled(Guard):
    """A fixed rule is known only by the displayed order, so there ``order_leak`` must tell."""

    check = POLICY
    waivers: ClassVar = {
        "not_shuffled": "The marked banners were shuffled before the policy's columns were written."
    }

    def applies(self, context: Context) -> bool:
        return context.schema.shuffled is not None

    def measure(self, view: View) -> Sums:
        drawing = view.contents.drawing
        unmarked = replace(drawing, shuffled=np.zeros_like(drawing.shuffled))
        law = unmarked.law.roughly()
        reads_order = np.array([view.schema.position in list(rule.columns) for rule in law.rules])
        among = drawing.shuffled & unmarked.random & ~reads_order[law.rule_of]
        banners = np.flatnonzero(among & (view.n_shown > 1))
        banners = sample_by_cost(law, banners, _SAMPLE * view.contents.share_of_log)
        follows = np.zeros(len(banners))
        # The policy was promised that it need not know these banners.
        with suppress(Exception), np.errstate(all="ignore"):
            for places, batch in law.batches(banners):
                # Every other banner is listed backwards, so that a pinned slot cancels out.
                n = batch.n_shown
                batch.entries[1::2, :n] = batch.entries[1::2, n - 1 :: -1]
                preference = law.preference(batch)[:, :n]
                lead = (preference - preference[:, ::-1])[:, : n // 2]
                lead[1::2] *= -1
                tie = drawing.tie_tolerance
                follows[places] = (lead > tie).mean(axis=1) - (lead < -tie).mean(axis=1)
        columns = {"follows": follows, "banners": np.ones(len(banners))}
        return {"moments": Moments.of(banners, columns)} if len(banners) else {}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if (moments := sums.get("moments")) is None:
            return
        follows = moments.ratio("follows", "banners")
        n_effective = moments.effective_clusters("banners")
        error = max(moments.std_error("follows", "banners"), 0.3 / np.sqrt(n_effective))
        if follows > 0.04 and is_clear(follows, error, n_effective):
            yield Finding(
                "not_shuffled",
                f"Banners that column {context.schema.shuffled!r} marks as shuffled follow the "
                f"policy's order: of two products, its favourite is higher {(1 + follows) / 2:.0%} "
                "of the time, where a shuffle gives 50%. They keep their position bias.",
                "Mark only the banners that were displayed in a fresh shuffle of every slot, not "
                "those from a cache or a fallback. If the policy's columns describe the order "
                'after the shuffle, waive="not_shuffled" silences this.',
            )
