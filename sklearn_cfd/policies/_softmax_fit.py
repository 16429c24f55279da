"""Fit a softmax's temperature and unshown weight to the displayed orders. It uses no clicks."""

from collections.abc import Callable, Hashable
from functools import lru_cache

import numpy as np
from scipy import optimize, stats

from sklearn_cfd._typing import Floats
from sklearn_cfd.policies import Recorded, SortedTable
from sklearn_cfd.policies._helpers import refuse_candidates
from sklearn_cfd.policies._orderings import column_of_logs, steps_of_logs

# The products that the fit reads: fewer in long banners, and only their top ranks.
_PRODUCTS = 150_000
_LONG_PRODUCTS = 30_000
_N_RANKS = 8
_MISFIT = 0.03
# A weak penalty keeps the unshown weight finite where there is none.
_RIDGE = 1 / 25


def read_fitted(
    table: SortedTable,
    column: Hashable,
    temperature: float,
    log_rest: float,
    slope: float,
    centre: float,
) -> Recorded:
    score, mean = _scores(table, column)
    per_banner = {"log_rest": log_rest + slope * (mean - centre) / temperature}
    return Recorded({"log_weight": (score - table.spread(mean)) / temperature}, per_banner)


def _scores(table: SortedTable, column: Hashable) -> tuple[Floats, Floats]:
    refuse_candidates(table, "PlackettLuce.fitted fits one weight for all unshown candidates")
    score = np.where(table.shown, table.numbers(column), 0)
    table.refuse_entries(
        ~(np.abs(score) < 1e100),
        f"Column {column!r} is missing or infinite on a shown product",
        "Log the ranker's score for each, or drop these banners whole.",
    )
    with np.errstate(invalid="ignore"):
        return score, np.add.reduceat(score, table.starts[:-1]) / table.n_shown


def fit_softmax(table: SortedTable, column: Hashable) -> tuple[dict[str, float], list[str]]:
    """The arguments of ``read_fitted``, and warnings.

    The unshown weight may follow the shown products' mean score, which is higher where there were
    more candidates.
    """
    if table.is_partition:
        raise ValueError(
            "PlackettLuce.fitted needs one fit for the whole log. Build a BannerLog from a sample "
            "of the banners, and pass its log.policy."
        )
    score, mean = _scores(table, column)
    banners = np.flatnonzero(table.governed & (table.n_shown > 1))
    budget = _PRODUCTS if table.n_shown.max() <= 12 else _LONG_PRODUCTS
    size = min(len(banners), int(len(banners) * budget / max(table.n_shown[banners].sum(), 1)) + 1)
    banners = np.sort(np.random.RandomState(0).permutation(banners)[:size])
    groups = [banners[table.n_shown[banners] == n] for n in np.unique(table.n_shown[banners])]
    gaps = [
        score[table.starts[g, None] + np.arange(table.n_shown[g[0]])] - mean[g, None]
        for g in groups
    ]
    steps = np.concatenate([np.zeros(0), *(np.diff(gap, axis=1).ravel() for gap in gaps)])
    if not (steps > 0).any() or not (steps < 0).any():
        raise ValueError(
            f"The orders are deterministic: every banner is sorted by {column!r}, so there is no "
            "temperature to fit. Declare Deterministic(), with a shuffled slice or a given curve."
        )
    unit = float(np.sqrt(np.mean(steps**2)))
    centre = float(mean[banners].mean())
    level = float(mean[banners].std()) + 1e-3 * unit

    def laws(theta: Floats) -> list[tuple[Floats, Floats]]:
        rests = (theta[1] + theta[2] * (mean[g] - centre) / level for g in groups)
        return [
            (gap * (np.sinh(theta[0]) / unit), rest) for gap, rest in zip(gaps, rests, strict=True)
        ]

    def log_likelihood(theta: Floats) -> Floats:
        return np.concatenate([_log_chance(*law) for law in laws(theta)])

    theta = _maximise(log_likelihood, len(banners))
    sharpness = float(np.sinh(theta[0]) / unit)
    # Rising scores can also end in a huge unshown weight, under which every order is as likely.
    if not theta[0] > 0.02 or steps.mean() > 4 * unit / np.sqrt(len(steps)):
        raise ValueError(
            f"The orders are no softmax of {column!r}: higher scores do not come first. Name the "
            "score that the ranker sorted by; if it shuffled, declare Uniform()."
        )
    fitted = {
        "temperature": 1 / sharpness,
        "log_rest": float(theta[1]),
        "slope": float(theta[2] / level / sharpness),
        "centre": centre,
    }
    return fitted, _misfit(column, laws(theta))


def _log_chance(log_weight: Floats, log_rest: Floats) -> Floats:
    """Of the top of each displayed order, given its set."""
    steps = steps_of_logs(log_weight, log_rest, min(log_weight.shape[1] - 1, _N_RANKS), None, 0)
    return np.log(np.maximum(steps, 1e-200)).sum(axis=0)


def _maximise(log_likelihood: Callable[[Floats], Floats], n_banners: int) -> Floats:
    """The outer product of the banners' own gradients stands in for the Hessian (BHHH)."""
    values = lru_cache(4)(lambda *theta: log_likelihood(np.array(theta)))

    def gradients(theta: Floats) -> Floats:
        return np.array([values(*theta + h) - values(*theta) for h in 1e-5 * np.eye(3)]) / 1e-5

    return optimize.minimize(
        lambda theta: _RIDGE * theta @ theta / 2 - values(*theta).sum(),
        np.array([1.0, 1.0, 0.0]),
        method="dogleg",
        jac=lambda theta: _RIDGE * theta - gradients(theta).sum(axis=1),
        hess=lambda theta: _RIDGE * np.eye(3) + gradients(theta) @ gradients(theta).T,
        options={"gtol": 0.01 * np.sqrt(n_banners), "maxiter": 40, "initial_trust_radius": 1.5},
    ).x


def _misfit(column: Hashable, laws: list[tuple[Floats, Floats]]) -> list[str]:
    """The fit passes its own placebo. So compare where the best, second best, ... product went."""
    observed, expected = np.zeros((2, _N_RANKS, _N_RANKS))
    for log_weight, log_rest in laws:
        # Tied products share a place, which then does not depend on the displayed order.
        place = np.minimum(stats.rankdata(-log_weight, "min", axis=1), _N_RANKS).astype(int) - 1
        for rank in range(min(log_weight.shape[1], _N_RANKS)):
            q = column_of_logs(log_weight.copy(), log_rest, rank, None, 1e-6)
            observed[rank] += np.bincount(place[:, rank], minlength=_N_RANKS)
            expected[rank] += np.bincount(place.ravel(), q.ravel(), _N_RANKS)
    cells = expected > 5
    square = ((observed - expected)[cells] ** 2 / expected[cells]).sum()
    moved = np.abs(observed - expected).sum() / 2 / expected.sum()
    if moved < _MISFIT or not stats.chi2.sf(square, cells.sum()) < 1e-6:
        return []
    return [
        f"The orders are plainly no softmax of {column!r}: even the best fit puts {moved:.0%} of "
        "the products in the wrong slots, which biases the metric. The ranker may be "
        "epsilon-greedy, pin a slot, or shuffle some banners. Declare the logger that really ran."
    ]
