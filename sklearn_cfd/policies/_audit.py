"""Two exact checks on a user's policy."""

from collections import Counter
from dataclasses import replace

import numpy as np

from sklearn_cfd._typing import Ints
from sklearn_cfd.policies._drawing import Drawing

_MAX_BANNERS, _N_RANKS = 400, 4


def audit(drawing: Drawing, banners: Ints) -> Counter[str]:
    """Count the placements that the policy rules out, and the answers that follow the listing."""
    law, rng = drawing.law, np.random.default_rng(0)
    counts: Counter[str] = Counter()
    # Frequencies in draws differ by noise, and a zero among them proves nothing.
    # A policy may also sample inside its own rank_probabilities.
    slack = max(4.5 / np.sqrt(drawing.policy.n_draws), 0.01) if drawing.is_sampled else 0.08
    for _, batch in law.batches(banners[:: len(banners) // _MAX_BANNERS + 1]):
        n = batch.n_shown
        for rank in np.unique(np.linspace(0, n - 1, min(n, _N_RANKS)).astype(int)).tolist():
            q = law.column(batch, rank)
            counts["placements"] += len(q)
            counts["ruled out"] += 0 if drawing.is_sampled else int((q[:, rank] <= 0).sum())
            # Only a product that could have had this slot changes places with the one that did.
            # A policy may so condition on part of the order, such as a pinned slot.
            chance = np.where(q[:, :n] > 0, rng.random((len(q), n)), -1)
            chance[:, rank] = 0
            order, each = np.tile(np.arange(q.shape[1]), (len(q), 1)), np.arange(len(q))
            order[:, rank] = chance.argmax(axis=1)
            order[each, order[:, rank]] = rank
            swapped = replace(batch, entries=np.take_along_axis(batch.entries, order, axis=1))
            moved = np.abs(law.column(swapped, rank) - np.take_along_axis(q, order, axis=1))
            counts["order-bound"] += int((moved.max(axis=1) > slack).sum())
            counts["per mille moved"] += int(500 * moved[moved.max(axis=1) > slack].sum())
    return counts
