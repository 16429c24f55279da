"""Counterfactual and pairwise disagreement."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_cfd._errors import check_option, warn
from sklearn_cfd._tables import as_real
from sklearn_cfd._typing import Floats, Ties
from sklearn_cfd.log import Aligned, BannerLog, align, view_of
from sklearn_cfd.weighting import NEGLIGIBLE, Pairs, pairwise

TIES = ("half", "reject")


def counterfactual_disagreement(
    y_true: ArrayLike | None,
    y_score: ArrayLike,
    *,
    log: BannerLog,
    ties: Ties = "half",
    sample_weight: ArrayLike | None = None,
) -> float:
    """How often a model ranks the clicked product below the one a fresh draw puts in its slot.

    A click on product i at rank r is paired with every other product j of its banner, with the
    weight q(j, r) that the logging policy gives j at that rank. The result is
    ``sum(q * (score_i < score_j)) / sum(q)`` over the whole log: the exact expectation of
    Algorithm 2 in Gilotte (2019). Lower is better, and 0.5 is chance.

    Parameters
    ----------
    y_true : array of shape (rows,) or None
        Checked against the log's clicks, which catches misaligned rows.
    y_score : array of shape (rows,)
        Higher means better. Arrays follow the rows of ``log``. A pandas Series is matched by
        its index, and may cover only some banners.
    log : BannerLog
        The clicks, and how their banners were drawn.
    ties : {"half", "reject"}
        A tie counts as half an error, or is discarded as in the paper. Discarding rewards a
        model for abstaining, so it warns above 10% of the weight.
    sample_weight : array of shape (rows,), optional
        Each click counts with the weight of its own row.

    Returns
    -------
    float
        From 0 to 1. Lower is better.

    Examples
    --------
    >>> from sklearn_cfd import PlackettLuce
    >>> data = {"banner": [1, 1, 1], "position": [0, 1, 2], "click": [1, 0, 0], "w": [4, 3, 1]}
    >>> log = BannerLog(data, policy=PlackettLuce("w", rest_weight=0))
    >>> round(counterfactual_disagreement([1, 0, 0], [0.5, 0.1, 0.9], log=log), 12)  # 1 / (3 + 1)
    0.25
    """
    rows, score = read_inputs(y_true, y_score, log, sample_weight)
    return disagreement(rows.view.pairs, score, rows.click_weight, ties)


def pairwise_disagreement(
    y_true: ArrayLike | None,
    y_score: ArrayLike,
    *,
    log: BannerLog,
    ties: Ties = "half",
    sample_weight: ArrayLike | None = None,
) -> float:
    """How often a model ranks a clicked product below an unclicked one of its banner.

    Each click spreads a weight of 1 evenly over the shown, unclicked products: Algorithm 1 in
    Gilotte (2019). Unless the banners were shuffled, this favours whatever copies the logging
    policy. It ignores the log's position curve.

    Parameters
    ----------
    y_true, y_score, log, ties, sample_weight
        As in :func:`counterfactual_disagreement`.

    Returns
    -------
    float
        From 0 to 1. Lower is better.

    Examples
    --------
    >>> from sklearn_cfd import Uniform
    >>> data = {"banner": [1, 1, 1], "position": [0, 1, 2], "click": [1, 0, 0]}
    >>> pairwise_disagreement([1, 0, 0], [0.5, 0.1, 0.9], log=BannerLog(data, policy=Uniform()))
    0.5
    """
    rows, score = read_inputs(y_true, y_score, log, sample_weight)
    pairs = rows.view.weighed(pairwise)
    return disagreement(pairs, score, rows.weight_of(pairs), ties)


def read_inputs(
    y_true: Any, y_score: Any, log: BannerLog, sample_weight: Any
) -> tuple[Aligned, Floats]:
    rows = align(view_of(log), y_score, y_true, sample_weight)
    score = rows.scores(y_score)
    if rows.view.schema.check and _are_labels(y_score, y_true):
        warn(
            "y_score holds only values of y_true, like a classifier's hard labels, which tie "
            "nearly every pair. Give make_scorer response_method=('decision_function', "
            "'predict_proba', 'predict'). If these are the scores you mean, pass y_true=None."
        )
    return rows, score


def _are_labels(y_score: Any, y_true: Any) -> bool:
    if y_true is None or not isinstance(y_score, np.ndarray):
        return False
    if y_score.dtype.kind == "f" and (y_score[:64] % 1 != 0).any():
        return False
    target = as_real(y_true, "The target")
    # Boosters give integer labels whatever the type of the target.
    alike = y_score.dtype.kind in "biu" or target.dtype.kind == "f"
    return alike and bool(np.isin(y_score, pd.unique(target)).all())


def disagreement(pairs: Pairs, score: Floats, click_weight: Floats | None, ties: Ties) -> float:
    sums = pairs.sums(score)
    if click_weight is not None:
        sums *= relative(click_weight)
    above, tied, below = sums.sum(axis=1)
    return ratio(above, tied, below, ties)


def relative(weight: Floats) -> Floats:
    """Weights with a largest value of 1, so that their scale can neither overflow nor vanish."""
    return weight / (weight.max(initial=0) or 1)


def errors_and_weight(above: Any, tied: Any, below: Any, ties: Ties) -> tuple[Any, Any]:
    """The numerator and the denominator of the metric."""
    check_option("ties", ties, TIES)
    return (above + tied / 2, above + tied + below) if ties == "half" else (above, above + below)


def ratio(above: float, tied: float, below: float, ties: Ties, model: str = "the model") -> float:
    errors, weight = errors_and_weight(above, tied, below, ties)
    total = above + tied + below
    require_weight(total)
    if not weight > 0:
        raise ValueError(
            f"ties='reject' leaves no usable pair, because {model} ties them all. Use ties='half'."
        )
    if weight < 0.9 * total:
        warn(
            f"ties='reject' discards {tied / total:.0%} of the pair weight for {model}, and "
            "rewards it for abstaining there. Use ties='half' to compare models."
        )
    return float(errors / weight)


def require_weight(total: float) -> None:
    if not total > NEGLIGIBLE:
        raise ValueError(
            "These rows have no usable pair: no click has another product to be compared with, "
            "or the weight of each is zero. Use more banners, or fewer folds."
        )
