"""The showings of each product in each context, in order of time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sklearn_cfd._cache import cached
from sklearn_cfd._typing import Bools, Ints
from sklearn_cfd.policies._law import Law


@dataclass(frozen=True)
class Histories:
    """One element a showing, by history and then by time. Equal times make one *period*."""

    entry: Ints
    banner: Ints
    number: Ints  # of the history, from 0
    time: Ints
    # The ranges of the showing's history, and of its period within that.
    first: Ints
    end: Ints
    period_first: Ints
    period_end: Ints

    @classmethod
    def of(cls, law: Law, among: Bools, time: np.ndarray) -> "Histories | None":
        """From the banners whose rule tells histories, if any. Both arrays are by banner."""
        parts = [
            (batch, ids * len(law.rules) + law.rule_of[batch.banners[0]])
            for _, batch in law.batches(np.flatnonzero(among))
            if (ids := law.histories(batch)) is not None
        ]
        if not parts:
            return None
        entry = np.concatenate([batch.entries[:, : batch.n_shown].ravel() for batch, _ in parts])
        banner = np.concatenate([np.repeat(batch.banners, batch.n_shown) for batch, _ in parts])
        ids = np.concatenate([own.ravel() for _, own in parts])
        time = np.unique(time, return_inverse=True)[1][banner]
        key = ids * (int(time.max()) + 1) + time
        order = np.argsort(key)
        number, first, end = _runs(ids[order])
        _, period_first, period_end = _runs(key[order])
        return cls(
            entry[order], banner[order], number, time[order], first, end, period_first, period_end
        )

    def stages(self, n_stages: int) -> Ints:
        """Each showing's, of so many equal parts of its context's banners.

        They follow time, and yet need nothing from another partition.
        """
        served, to_serve = self.banner_counts
        return n_stages * (served - 1) // (served + to_serve)

    @cached
    def banner_counts(self) -> tuple[Ints, Ints]:
        """Of each showing's context: the banners served up to its time, and those after."""
        # Products that share a banner share a context.
        member = np.full(self.banner.max() + 1, -1)
        member[self.banner] = np.arange(len(self.banner))
        links = np.ones(len(self.number)), (self.number, self.number[member[self.banner]])
        graph = sparse.csr_array(links, (self.number[-1] + 1,) * 2)
        span = self.time.max() + 1
        context = connected_components(graph, directed=False)[1].astype(np.int64)
        showing = member[member >= 0]
        start = context[self.number[showing]] * span
        key = start + self.time[showing]
        served = np.sort(key)
        now = np.searchsorted(served, key, side="right")
        counts = now - np.searchsorted(served, start), np.searchsorted(served, start + span) - now
        place = (np.cumsum(member >= 0) - 1)[self.banner]
        return counts[0][place], counts[1][place]


def _runs(values: Ints) -> tuple[Ints, Ints, Ints]:
    """For each value, the number of its run of equal ones, and where that starts and ends."""
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    sizes = np.diff(edges)
    number = np.repeat(np.arange(len(sizes)), sizes)
    return number, edges[number], edges[1:][number]
