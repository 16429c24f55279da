"""The pairs of shuffled traffic. A position curve then says how much each click counts."""

import numpy as np

from sklearn_cfd._typing import Floats
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Batch, Law

# A candidate counts in full once its chance of being shown is this share of the average.
_FLOOR = 0.25


def even(impressions: Impressions, law: Law, batch: Batch, rank: int) -> Floats:
    weight = presence(law, batch)
    return weight / weight.sum(axis=1, keepdims=True)


def presence(law: Law, batch: Batch) -> Floats:
    """How far each product counts, whether it is the clicked one or the other.

    A candidate that is hardly ever shown would get a huge weight when clicked. Fading it out on
    both sides of a pair keeps the weights bounded, and chance at 0.5.
    """
    if batch.n_shown == batch.entries.shape[1]:
        return np.ones((1, batch.n_shown))
    shown = sum(law.column(batch, rank) for rank in range(batch.n_shown))
    return np.minimum(shown / (_FLOOR * batch.n_shown / batch.entries.shape[1]), 1)
