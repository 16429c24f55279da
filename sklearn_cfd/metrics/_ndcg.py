"""Counterfactual NDCG."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb, roots_legendre

from sklearn_cfd._errors import check_integer
from sklearn_cfd._typing import Floats
from sklearn_cfd.log import Aligned, BannerLog
from sklearn_cfd.metrics._disagreement import read_inputs, relative, require_weight

# Keeps the binomial coefficients within the range of a double.
MAX_RESAMPLES = 1000


def counterfactual_ndcg(
    y_true: ArrayLike | None,
    y_score: ArrayLike,
    *,
    log: BannerLog,
    n_resamples: int | None = None,
    k: int | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The expected discount of the clicked product among fresh draws for its slot.

    The model ranks the clicked product among itself and m independent draws from q(., r),
    breaking ties at random. The result is the exact mean over clicks of ``1 / log2(1 + place)``,
    after Gilotte (2019), section 5.2. Higher is better. Where clicks depend on position alone,
    every model has the same expected value. Clicks in one-product banners are left out.

    Parameters
    ----------
    y_true, y_score, log, sample_weight
        As in :func:`counterfactual_disagreement`.
    n_resamples : int, optional
        m, at most 1,000. By default, one less than the number of products shown.
    k : int, optional
        Places after the k-th count for nothing.

    Returns
    -------
    float
        From 0 to 1. Higher is better.

    Examples
    --------
    Half the time the one draw is the clicked product itself, which then loses half the ties.

    >>> from sklearn_cfd import Uniform
    >>> log = BannerLog({"banner": [1, 1], "position": [0, 1], "click": [1, 0]}, policy=Uniform())
    >>> round(counterfactual_ndcg([1, 0], [0.9, 0.1], log=log, k=1), 12)
    0.75
    """
    return ndcg(*read_inputs(y_true, y_score, log, sample_weight), n_resamples, k)


def check_ndcg_options(n_resamples: int | None, k: int | None) -> None:
    if n_resamples is not None:
        check_integer("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    if k is not None:
        check_integer("k", k, 1)


def ndcg(rows: Aligned, score: Floats, n_resamples: int | None, k: int | None) -> float:
    check_ndcg_options(n_resamples, k)
    pairs = rows.view.pairs
    click_weight = rows.click_weight
    above, tied, below = pairs.sums(score)
    weight = np.ones(len(above)) if click_weight is None else relative(click_weight)
    require_weight(weight @ (above + tied + below))

    if n_resamples is None:
        draws = np.maximum(rows.view.n_shown[pairs.banner] - 1, 1)
        if draws.max() > MAX_RESAMPLES:
            raise ValueError(
                f"A banner shows {draws.max() + 1:,} products, and the limit is "
                f"{MAX_RESAMPLES:,} draws. Pass n_resamples."
            )
    else:
        draws = np.full(len(above), n_resamples)
    paired = np.diff(pairs.starts) > 0
    total = 0.0
    for m in np.unique(draws[paired]):
        clicks = np.flatnonzero(paired & (draws == m))
        for part in np.array_split(clicks, 1 + len(clicks) * (m // 2 + 1) // 2**16):
            total += float(weight[part] @ _expected_discount(above[part], below[part], int(m), k))
    return float(total / weight[paired].sum())


def _expected_discount(above: Floats, below: Floats, m: int, k: int | None) -> Floats:
    """The mean of E[discount(1 + Binomial(m, p))] over p from ``above`` to ``1 - below``."""
    beaten_by = np.arange(m + 1)
    terms = comb(m, beaten_by) / np.log2(2 + beaten_by) * (beaten_by < (k or m + 1))
    # The integrand is a polynomial of degree m, which this many Gauss nodes integrate exactly.
    nodes, node_weights = roots_legendre(m // 2 + 1)
    p = np.clip(above[:, None] + (1 - above - below)[:, None] * (nodes + 1) / 2, 0, 1)
    # Horner's rule in the odds, from whichever end keeps them at most 1.
    values = np.empty_like(p)
    for side, chance, ordered in ((p <= 0.5, p, terms[::-1]), (p > 0.5, 1 - p, terms)):
        small = chance[side]
        values[side] = np.polyval(ordered, small / (1 - small)) * (1 - small) ** m
    return values @ node_weights / 2
