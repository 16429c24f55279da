"""The methods of importance weights: a click counts where the model agrees with the logger."""

import numpy as np

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.policies import Batch, Law
from sklearn_cfd.views import View

WEIGHTED = ("slot", "prefix")
Places = tuple[Ints, Ints, Floats]  # as View.place gives them


def model_chance(method: str, places: Places, rank: Ints) -> Floats:
    """That of doing at a rank what is listed there, with ties broken at random."""
    above, level, same_prefix = places
    return same_prefix if method == "prefix" else ((above <= rank) & (rank < above + level)) / level


def logger_chance(method: str, law: Law, batch: Batch, rank: int) -> Floats | None:
    """The same for the logger, if it can tell."""
    return law.prefix(batch, rank) if method == "prefix" else law.column(batch, rank)[:, rank]


def weights(
    view: View, method: str, by_model: list[Places], banners: Ints, ranks: Ints, counted: Bools
) -> list[Floats] | None:
    """Each model's weights at these slots. None if the policy cannot say."""
    counts = counted[banners]
    agrees = [model_chance(method, places, ranks) * counts for places in by_model]
    needed = np.flatnonzero(np.any(agrees, axis=0))
    logged = np.ones(len(banners))
    for part, batch in view.law.batches(banners[needed], ranks[needed]):
        chance = logger_chance(method, view.law, batch, int(ranks[needed[part[0]]]))
        if chance is None:
            return None
        logged[needed[part]] = np.maximum(chance, 1e-30)
    return [own / logged for own in agrees]
