"""Test whether the declared policy made the log."""

from dataclasses import dataclass, replace
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_cfd._errors import Finding, check_integer, warn, warn_of
from sklearn_cfd._formats import upgrade_attributes
from sklearn_cfd._statistics import two_sided_p
from sklearn_cfd._sums import Sums, add, settle
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.guards import (
    DATA,
    MATTERS,
    MATTERS_IF_ALL_CLICKED,
    POLICY,
    by_check,
    is_off,
    log_findings,
    measure_placebo,
    placebo_value,
    too_few,
    wrong_policy,
)
from sklearn_cfd.log import BannerLog, align, view_of
from sklearn_cfd.views import View
from sklearn_cfd.weighting import NEGLIGIBLE, make_placebo, sample_evenly

# Equal weights, once derived from propensities, differ by a rounding error that depends on the
# slot. Closer preferences than this are ties.
_SAME = 2e-5
_CHUNK_PAIRS = 2**17
_MAX_MARKED = 20_000
_N_BINS = 20


@dataclass(frozen=True, repr=False, eq=False)
class PolicyCheck:
    """The result of :func:`check_policy`.

    Parameters
    ----------
    placebo : float
        0.5, up to noise, if the declared policy made the log. Below 0.5, the log favours heavy
        products more than declared, and the metric rewards copying the logger.
    std_error, p_value : float
        The p-value is two-sided, against 0.5. The error is infinite if the score was only the
        noise in a sampler's draws.
    n_banners : int
        How many were checked.
    placement : DataFrame
        Products binned by their declared probability at a rank: ``rank``, ``declared`` (the mean),
        ``observed`` (the share really there), ``n_products``.
    all_clicked : bool
        Every banner has a click. The placebo of a right policy can then be off by 0.04.
    faults : tuple of str
        What the log's other guards hold against the policy, or the placebo against ``y_score``.

    Examples
    --------
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> check_policy(log).passed
    True
    """

    placebo: float
    std_error: float
    p_value: float
    n_banners: int
    placement: pd.DataFrame
    all_clicked: bool = False
    faults: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """False on any fault, or if the placebo is off by 0.01 with a p-value below 0.001."""
        return not (self.faults or self._is_off())

    def _is_off(self, bar: float = MATTERS) -> bool:
        return abs(self.placebo - 0.5) >= bar and self.p_value < 0.001

    @property
    def _is_surely_off(self) -> bool:
        """By more than dropping the unclicked banners could explain."""
        return self._is_off(MATTERS_IF_ALL_CLICKED if self.all_clicked else MATTERS)

    @property
    def verdict(self) -> str:
        """The result in words."""
        for fault in self.faults:  # this one names the cause of an off placebo
            if getattr(fault, "code", None) in ("not_shuffled", "score_is_off"):
                return f"Fail. {fault}"
        if self._is_surely_off:
            return f"Fail. {wrong_policy(self.placebo)}"
        if self.faults:
            return f"Fail. {self.faults[0]}"
        if self._is_off():
            return (
                f"Cannot tell. The placebo is {self.placebo:.3f} where 0.5 is right, but every "
                "banner has a click, and dropping the others can move it that far. Check the log "
                "with its unclicked banners."
            )
        if np.isinf(self.std_error):
            return (
                "No fault found, but the policy's draws favour no product, so they test nothing. "
                "Pass the production ranker's score as y_score."
            )
        bound = abs(self.placebo - 0.5) + 2 * self.std_error
        if not bound < 0.05:
            return "No fault found, but this log is too short to rule out a large bias."
        if self._is_off(0):
            return f"Pass. The policy is slightly off, but any bias is below about {bound:.3f}."
        return f"Pass. The log fits the declared policy, and any bias is below about {bound:.3f}."

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_attributes("PolicyCheck", state))

    def __repr__(self) -> str:
        return (
            f"PolicyCheck(placebo={self.placebo:.4f}, std_error={self.std_error:.4f}, "
            f"p_value={self.p_value:.2g}, n_banners={self.n_banners})\n{fill(self.verdict, 90)}"
        )


def check_policy(
    log: BannerLog,
    *,
    y_score: ArrayLike | None = None,
    n_ranks: int = 10,
    max_banners: int = 200_000,
) -> PolicyCheck:
    """Score the logger itself against placebo clicks that depend on position alone.

    Every banner, clicked or not, gets a placebo click of weight ``1 / (rank + 1)`` at each of its
    top ranks. The distance of the result from 0.5 is the bias that a wrong policy leaves in the
    metric. Banners marked ``shuffled`` are tested apart, and only against ``y_score``.

    Parameters
    ----------
    log : BannerLog
        The clicks, and how their banners were drawn.
    y_score : array of shape (rows,), optional
        The model to score, which must not depend on the displayed order. By default, the logging
        weights. :class:`Uniform` has none: pass the production ranker's score.
    n_ranks : int
        How many top ranks get a placebo click.
    max_banners : int
        A larger log is sampled, with a fixed seed.

    Returns
    -------
    PolicyCheck
        It prints a verdict.

    Examples
    --------
    >>> from sklearn_cfd import PlackettLuce, datasets
    >>> df = datasets.make_banner_log(2000, random_state=0)
    >>> wrong = PlackettLuce("weight", rest_weight=0)
    >>> check_policy(BannerLog(df, policy=wrong, check=False)).passed
    False
    """
    check_integer("n_ranks", n_ranks, 1)
    check_integer("max_banners", max_banners, 1)
    rows = align(view_of(log), y_score, None)
    view = rows.view
    score = None if y_score is None else rows.scores(y_score)

    drawing = view.contents.drawing
    banners, marked = (
        np.flatnonzero((view.rows_per_banner() > 1) & (drawing.shuffled == flag)) for flag in (0, 1)
    )
    n_ranks = min(n_ranks, int(view.n_shown.max()))
    # Beside a fixed ranker, the marked banners are all that there is to test.
    options = [banners] if drawing.random[banners].any() else []
    for among in options if score is None else [*options, marked]:
        banners = among
        if len(among) > max_banners:
            banners = np.sort(np.random.RandomState(0).choice(among, max_banners, replace=False))
        sums = _measure(view, score, banners, n_ranks)
        if sums["decided"] > NEGLIGIBLE:
            break
    else:
        raise ValueError(
            "There is nothing to check: no order is random, or the policy and y_score favour no "
            "product over another. Pass the production ranker's score as y_score."
        )
    all_clicked = bool(np.isin(among, view.pairs.banner).all())
    if all_clicked:
        warn(
            "Every banner has a click. If the unclicked ones were dropped, the orderings that "
            "remain are not a fair sample, and the true policy can fail. Check the full log."
        )

    moments = sums["moments"]
    placebo = placebo_value(sums)
    error = moments.std_error("lean", "weight")
    n_effective = moments.effective_clusters("weight")
    warn_of({DATA: too_few(n_effective, moments.n_clusters, view.schema.is_clustered)})
    p_value = float(two_sided_p(placebo - 0.5, error, n_effective))
    if sums["beyond noise"] < 0.005 * moments.total("weight") and not p_value < 0.001:
        error = np.inf
    rank_of, bin_of = np.nonzero(sums["bins"][0])
    count, declared, observed = sums["bins"][:, rank_of, bin_of]
    placement = pd.DataFrame(
        {
            "rank": rank_of,
            "declared": declared / count,
            "observed": observed / count,
            "n_products": count.astype(np.int64),
        }
    )
    # A wrong policy's errors can cancel in this one figure. A slice is judged on its own.
    faults = () if view.is_slice else tuple(by_check(log_findings(view))[POLICY])
    if score is not None and len(marked):
        faults += _unshuffled(view, score, sample_evenly(marked, _MAX_MARKED), n_ranks)
    check = PolicyCheck(placebo, error, p_value, len(banners), placement, all_clicked, faults)
    if score is None or faults or not check._is_surely_off:
        return check
    return replace(check, faults=(_score_is_off(placebo),))


def _score_is_off(placebo: float) -> Finding:
    return Finding(
        "score_is_off",
        f"On placebo clicks, which depend on position alone, y_score gets {placebo:.3f} where 0.5 "
        "is right. It has seen the displayed order, or the declared policy did not make this log.",
        "Drop features that reveal the position, or declare the logger that really ran.",
    )


def _unshuffled(view: View, score: Floats, marked: Ints, n_ranks: int) -> tuple[Finding, ...]:
    sums = _measure(view, score, marked, n_ranks)
    if not is_off(sums):
        return ()
    cause = (
        f"On the banners marked as shuffled, y_score gets a placebo of {placebo_value(sums):.3f} "
        "where 0.5 is right. They were not really shuffled, or y_score has seen the order."
    )
    return (Finding("not_shuffled", cause, "Mark only those displayed in a fresh shuffle."),)


def _measure(view: View, score: Floats | None, banners: Ints, n_ranks: int) -> Sums:
    n_chunks = 1 + view.law.n_products[banners].sum() * n_ranks // _CHUNK_PAIRS
    chunks = np.array_split(banners, n_chunks)
    return settle(add(*(_measure_chunk(view, score, own, n_ranks) for own in chunks)), view.cluster)


def _measure_chunk(view: View, score: Floats | None, banners: Ints, n_ranks: int) -> Sums:
    placebo = make_placebo(view.contents.impressions, view.law, banners, n_ranks)
    pairs = placebo.pairs
    if score is None:
        ties, (above, below) = placebo.bands(_SAME)
        tied = ties.sum(axis=0)
    else:
        above, tied, below = view.with_placebo(placebo).placebo_sums(score)
    weight = above + tied + below
    drawing = view.contents.drawing
    beyond_noise = weight
    if score is None and drawing.has_noisy_preferences:
        # The roots of all frequencies are about equally noisy.
        roots = replace(placebo, preference=np.sqrt(placebo.preference))
        beyond_noise = roots.bands(drawing.noise / np.sqrt(2))[1]

    # The declared chances at each rank: of the products that were elsewhere, and of the one there.
    rank = pairs.per_pair(pairs.rank)
    elsewhere = _bin(rank, pairs.weight * (rank + 1), n_ranks)
    there = _bin(pairs.rank, np.maximum(1 - weight * (pairs.rank + 1), 0), n_ranks)
    return measure_placebo(placebo, above, below, weight) | {
        "decided": above.sum() + below.sum(),
        "beyond noise": beyond_noise.sum(),
        "bins": np.array([*(elsewhere + there), there[0]]),
    }


def _bin(rank: Ints, q: Floats, n_ranks: int) -> Floats:
    """By rank and bin of q: the number of products, and their summed probability."""
    # Bins narrow towards 0, where the probabilities of a large banner lie.
    cell = rank * _N_BINS + np.minimum((np.sqrt(q) * _N_BINS).astype(np.int64), _N_BINS - 1)
    sums = [np.bincount(cell, values, n_ranks * _N_BINS) for values in (None, q)]
    return np.reshape(sums, (2, n_ranks, _N_BINS))
