"""The showings of each product in each context, in order of time."""

from dataclasses import dataclass

import numpy as np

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


def _runs(values: Ints) -> tuple[Ints, Ints, Ints]:
    """For each value, the number of its run of equal ones, and where that starts and ends."""
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    sizes = np.diff(edges)
    number = np.repeat(np.arange(len(sizes)), sizes)
    return number, edges[number], edges[1:][number]
