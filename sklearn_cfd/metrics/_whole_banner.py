"""Disagreement for models that score a whole banner."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sklearn_cfd._errors import as_generator, check_integer, check_option, warn
from sklearn_cfd._tables import as_scores
from sklearn_cfd._typing import Ints, Seed, Ties
from sklearn_cfd.log import BannerLog, view_of
from sklearn_cfd.metrics._disagreement import TIES, ratio, relative

MAX_RESAMPLES = 10_000


def banner_disagreement(
    score_banners: Callable[[Ints], ArrayLike],
    *,
    log: BannerLog,
    n_resamples: int = 32,
    ties: Ties = "half",
    random_state: Seed = None,
) -> float:
    """How often a model scores a clicked banner below a fresh draw of it.

    Each clicked banner is compared with ``n_resamples`` draws from the logging policy, and counts
    once per click. A draw equal to the displayed ordering is dropped. This is the whole-banner
    metric of Gilotte (2019), section 5.2. Lower is better, and 0.5 is chance.

    Parameters
    ----------
    score_banners : callable
        Takes an (m, n) array of row numbers of the log's table, one banner a row in display
        order, and returns m scores. It is called in batches, each of one n. The numbers refer to
        the whole table even if ``log`` is a slice.
    log : BannerLog
        The clicks, and how their banners were drawn.
    n_resamples : int
        At most 10,000.
    ties : {"half", "reject"}
        As in :func:`counterfactual_disagreement`.
    random_state : int, Generator or RandomState, optional
        Give every model the same integer, to compare them on the same draws.

    Returns
    -------
    float
        From 0 to 1. Lower is better.

    Examples
    --------
    >>> from sklearn_cfd import Uniform
    >>> log = BannerLog({"banner": [1, 1], "position": [0, 1], "click": [1, 0]}, policy=Uniform())
    >>> quality = np.array([0.9, 0.1])
    >>> banner_disagreement(lambda rows: quality[rows] @ [1, 0.5], log=log, random_state=0)
    0.0
    """
    view = view_of(log)
    size = check_integer("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    check_option("ties", ties, TIES)
    view.require_whole_banners()
    if view.exposure is not None:
        raise ValueError(
            "banner_disagreement compares whole orderings, which a position curve for single "
            "products cannot reweigh. Give it a log built without position_curve."
        )
    rng = as_generator(random_state)
    law = view.law
    for number, rule in enumerate(law.rules if view.schema.check else ()):
        if not law.holds(number, "sample_orderings", 1e-3):  # it may only round the same ones
            warn(
                f"{type(rule).__name__} changes its parent's probabilities, but its orderings are "
                "drawn by its parent's rule, so banner_disagreement is biased. Define its "
                "sample_orderings method."
            )
    banners, of_click = np.unique(view.pairs.banner, return_inverse=True)
    scale = view.pairs.scale
    n_clicks = np.bincount(of_click, None if scale is None else relative(scale))

    sums = np.zeros(3)
    for places, batch in law.batches(banners, cost=size):
        rows = law.lineup.rows(batch.entries)
        displayed = np.arange(batch.n_shown)
        draws = law.draws(batch, size, rng)
        owner, which = np.nonzero((draws != displayed).any(axis=2))
        if not len(owner):
            continue
        orderings = np.concatenate([rows[:, displayed], rows[owner[:, None], draws[owner, which]]])
        score = as_scores(score_banners(orderings), "The result of score_banners")
        if len(score) != len(orderings):
            raise ValueError(
                f"score_banners must return one score a banner: {len(orderings):,}, not "
                f"{len(score):,}."
            )
        view.refuse(
            banners[places][np.concatenate([np.arange(len(rows)), owner])[~np.isfinite(score)]],
            "score_banners returned a non-finite score (NaN or infinite)",
            "Give every ordering a finite score.",
        )
        own = score[owner]
        fresh = score[len(rows) :]
        weight = n_clicks[places][owner]
        sums += [weight @ (fresh > own), weight @ (fresh == own), weight @ (fresh < own)]
    return ratio(sums[0], sums[1], sums[2], ties)
