"""Draw one banner at serving time."""

import math
import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sklearn_cfd._errors import as_generator, check_integer, check_number
from sklearn_cfd._tables import as_numbers
from sklearn_cfd._typing import Floats, Ints, Seed

# Making a generator takes longer than a draw. A forked server must not repeat its parent's draws.
_shared: list[np.random.Generator] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.clear)


class DrawnBanner(NamedTuple):
    order: Ints
    log_weight: Floats
    log_rest: float


def draw_banner(
    scores: ArrayLike, n_slots: int, *, temperature: float = 1.0, random_state: Seed = None
) -> DrawnBanner:
    """Sample one banner from a softmax without replacement, with all that its log needs.

    Record ``log_weight`` and ``log_rest`` on each shown row, and declare
    ``PlackettLuce.from_logits("log_weight", log_rest="log_rest")``.

    Parameters
    ----------
    scores : array of shape (candidates,)
        The ranker's scores. Higher is better.
    n_slots : int
        With fewer candidates than this, all are shown.
    temperature : float
        The weights are ``exp(score / temperature)``. Lower is closer to sorting by score.
    random_state : int, Generator or RandomState, optional
        When serving, leave it out or reuse one generator. The same integer for every banner would
        give each the same noise.

    Returns
    -------
    order : ndarray of shape (slots,)
        The candidate to show in each slot, by its place in ``scores``.
    log_weight : ndarray of shape (slots,)
        The logarithm of each one's weight.
    log_rest : float
        That of the summed weight of the others: ``-inf`` if there are none.

    Examples
    --------
    >>> banner = draw_banner([0.0, 90.0, 50.0], 2, random_state=0)
    >>> banner.order.tolist(), banner.log_weight.tolist(), banner.log_rest
    ([1, 2], [90.0, 50.0], 0.0)
    """
    if type(n_slots) is not int or n_slots < 1:
        n_slots = check_integer("n_slots", n_slots, 1)
    if type(temperature) is not float or not 0 < temperature < math.inf:
        temperature = check_number("temperature", temperature, 0, closed=False)
    is_plain = type(scores) is np.ndarray and scores.ndim == 1 and scores.dtype == np.float64
    logit: Any = scores if is_plain else as_numbers(scores, "scores")
    logit = logit / temperature
    if not len(logit) or not np.isfinite(logit).all():
        raise ValueError("scores must hold a finite number for each candidate, and at least one.")
    if random_state is None and not _shared:
        _shared.append(np.random.default_rng())
    rng = _shared[0] if random_state is None else as_generator(random_state)
    order = (np.log(rng.standard_exponential(len(logit))) - logit).argsort()
    ordered = logit[order]
    log_rest = -math.inf
    if len(order) > n_slots:
        # The first one left out is within the noise of the heaviest, so this cannot overflow.
        first = float(ordered[n_slots])
        log_rest = first + math.log(np.exp(ordered[n_slots:] - first).sum())
    return DrawnBanner(order[:n_slots], ordered[:n_slots], log_rest)
