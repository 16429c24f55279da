"""The loose quadrature against the exact one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_cfd as cfd
from sklearn_cfd.datasets import make_banner_log
from sklearn_cfd.policies._orderings import row_of_logs


def hard_weights(n, m, seed=0):
    """Log-weights from even to 200 orders of magnitude apart, plain and in clusters."""
    rng = np.random.default_rng(seed)
    spread = np.geomspace(0.1, 230, m)[:, None]
    logs = spread * rng.uniform(-1, 1, (m, n))
    clustered = np.take_along_axis(logs, rng.integers(3, size=(m, n)), axis=1)
    logs[::2] = (clustered + 0.05 * rng.normal(size=(m, n)))[::2]
    log_rest = logs[:, 5] + rng.normal(0, 3, m)
    return logs, np.where(np.arange(m) % 3, log_rest, -np.inf)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-8])
@pytest.mark.parametrize(("n", "m"), [(16, 300), (48, 90), (256, 9)])
def test_each_probability_is_within_the_tolerance(simd, n, m, tol):
    weights, rest = map(np.exp, hard_weights(n, m))
    worst = 0
    for rank in (0, 1, 2, 7, n // 2, n - 2, n - 1):
        loose = cfd.rank_probabilities(weights, rest, rank=rank, tol=tol)
        worst = max(worst, np.abs(loose - cfd.rank_probabilities(weights, rest, rank=rank)).max())
    assert tol * 1e-5 < worst < tol  # and it did take the looser path


@pytest.mark.parametrize(("n", "m"), [(16, 60), (48, 24)])
def test_a_row_is_within_the_tolerance(simd, n, m):
    logs, log_rest = hard_weights(n, m)
    exact = cfd.rank_probabilities(np.exp(logs), np.exp(log_rest))
    for product in (0, 5, n - 1):
        assert_allclose(
            row_of_logs(logs, log_rest, product, None, 1e-6), exact[:, product], rtol=0, atol=1e-6
        )


@pytest.mark.parametrize("curve", [None, 1 / np.arange(1, 25)])
@pytest.mark.parametrize("temperature", [100, 1, 0.1, 0.003])
def test_no_metric_moves_by_a_millionth(temperature, curve):
    df = make_banner_log(30, n_slots=24, n_candidates=30, temperature=temperature, random_state=0)
    policy = cfd.PlackettLuce("weight", rest_weight="rest_weight")
    logs = [
        cfd.BannerLog(df, policy=policy, position_curve=curve, **tol) for tol in ({}, {"tol": 0})
    ]
    for metric in (cfd.counterfactual_disagreement, cfd.counterfactual_ndcg):
        for name in ("weight", "x0"):
            loose, exact = (metric(None, df[name], log=log) for log in logs)
            assert abs(loose - exact) < 1e-6


def test_threads_change_nothing(two_threads):
    logs, log_rest = hard_weights(24, 400)
    weights, rest = np.exp(logs), np.exp(log_rest)
    assert_array_equal(
        *(cfd.rank_probabilities(weights, rest, rank=9, tol=1e-6, n_jobs=k) for k in (1, 2))
    )
    assert_array_equal(*(row_of_logs(logs, log_rest, 3, k, 1e-6) for k in (1, 2)))


def test_a_bad_tolerance():
    with pytest.raises(ValueError, match="tol must be"):
        cfd.rank_probabilities([1, 2], 0, tol=0.1)
