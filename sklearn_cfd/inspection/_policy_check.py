"""Test whether the declared policy made the log."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_cfd._errors import check_integer, warn, warn_of
from sklearn_cfd._formats import upgrade_attributes
from sklearn_cfd._statistics import Moments, too_few, two_sided_p
from sklearn_cfd._typing import Floats
from sklearn_cfd.log import (
    DATA,
    MATTERS,
    MATTERS_IF_ALL_CLICKED,
    POLICY,
    BannerLog,
    align,
    view_of,
    wrong_policy,
)
from sklearn_cfd.weighting import NEGLIGIBLE

# Equal weights, once derived from propensities, differ by a rounding error that depends on the
# slot. Closer preferences than this are ties.
_SAME = 2e-5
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
        The p-value is two-sided, against 0.5.
    n_banners : int
        How many were checked.
    placement : DataFrame
        Products binned by their declared probability at a rank: ``rank``, ``declared`` (the mean),
        ``observed`` (the share really there), ``n_products``.
    all_clicked : bool
        Every banner has a click. The placebo of a right policy can then be off by 0.04.
    faults : tuple of str
        What the log's other guards hold against the policy.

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

    def _is_off(self) -> bool:
        bar = MATTERS_IF_ALL_CLICKED if self.all_clicked else MATTERS
        return abs(self.placebo - 0.5) >= bar and self.p_value < 0.001

    @property
    def verdict(self) -> str:
        """The result in words."""
        if not self.passed:
            return f"Fail. {wrong_policy(self.placebo) if self._is_off() else self.faults[0]}"
        bound = abs(self.placebo - 0.5) + 2 * self.std_error
        if not bound < 0.05:
            return "No fault found, but this log is too short to rule out a large bias."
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
    metric. Banners marked ``shuffled`` are left out.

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
    view, law = rows.view, rows.view.law
    score = None if y_score is None else rows.scores(y_score)

    banners = np.flatnonzero((view.rows_per_banner() > 1) & ~view.shuffled)
    all_clicked = bool(len(banners) and np.isin(banners, view.pairs.banner).all())
    if all_clicked:
        warn(
            "Every banner has a click. If the unclicked ones were dropped, the orderings that "
            "remain are not a fair sample, and the true policy can fail. Check the full log."
        )
    if len(banners) > max_banners:
        banners = np.sort(np.random.RandomState(0).choice(banners, max_banners, replace=False))
    errors, weight, decided = np.zeros(len(banners)), np.zeros(len(banners)), 0.0
    bins = np.zeros((min(n_ranks, int(view.n_shown.max())), 3, _N_BINS))
    for places, batch in law.batches(banners):
        liking = law.preference(batch) if score is None else score[view.rows_of(batch)]
        for rank in range(min(n_ranks, batch.n_shown)):
            q = law.column(batch, rank)
            bins[rank] += _bin(q, rank)
            rivals = np.delete(q, rank, axis=1) / (rank + 1)
            lead = np.delete(liking, rank, axis=1) - liking[:, [rank]]
            sign = np.sign(lead) * (np.abs(lead) > (_SAME if score is None else 0))
            errors[places] += (rivals * (1 + sign) / 2).sum(axis=1)
            weight[places] += rivals.sum(axis=1)
            decided += float((rivals * np.abs(sign)).sum())
    if not decided > NEGLIGIBLE:
        raise ValueError(
            "There is nothing to check: every banner is marked shuffled, or the policy and "
            "y_score favour no product over another. Pass the production ranker's score as "
            "y_score, on a log with banners that are not marked shuffled."
        )

    cluster = view.cluster_of(banners)
    moments = Moments.of([errors, weight], cluster, int(cluster.max()) + 1)
    placebo, error = moments.ratio(0, 1), np.linalg.norm(moments.influence(0, 1))
    n_effective = moments.effective_clusters(1)
    warn_of({DATA: too_few(n_effective, "banners" if view.cluster is None else "clusters")})
    p_value = two_sided_p(np.array(placebo - 0.5), np.array(error), n_effective)
    rank_of, bin_of = np.nonzero(bins[:, 0])
    count, declared, observed = bins[rank_of, :, bin_of].T
    placement = pd.DataFrame(
        {
            "rank": rank_of,
            "declared": declared / count,
            "observed": observed / count,
            "n_products": count.astype(np.int64),
        }
    )
    # A wrong policy's errors can cancel in this one figure. A slice is judged on its own.
    faults = () if view.is_slice else tuple(view.findings()[POLICY])
    return PolicyCheck(
        placebo, float(error), float(p_value), len(banners), placement, all_clicked, faults
    )


def _bin(q: Floats, rank: int) -> Floats:
    """Per bin of q: the products, their summed probability, and how many were at the rank."""
    # Bins narrow towards 0, where the probabilities of a large banner lie.
    which = np.minimum((np.sqrt(q) * _N_BINS).astype(np.int64), _N_BINS - 1)
    return np.stack(
        [
            np.bincount(which.ravel(), minlength=_N_BINS),
            np.bincount(which.ravel(), q.ravel(), _N_BINS),
            np.bincount(which[:, rank], minlength=_N_BINS),
        ]
    )
