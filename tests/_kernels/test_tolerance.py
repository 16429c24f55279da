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


def tied_weights(n, m):
    """Product 0, and up to three groups of equal weights, from level to very far apart."""
    rng = np.random.default_rng(n)
    levels = np.geomspace(0.05, 60, m)[:, None] * rng.uniform(-1, 1, (m, 4))
    group = 1 + rng.integers(rng.integers(1, 4, (m, 1)), size=(m, n))
    group[:, 0] = 0
    log_rest = levels[np.arange(m), rng.integers(4, size=m)] + rng.normal(0, 2, m)
    return np.take_along_axis(levels, group, axis=1), np.where(np.arange(m) % 6, log_rest, -np.inf)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 2e-9])
def test_tied_weights_against_the_dp(simd, tol):
    logs, log_rest = tied_weights(15, 300)
    weights, rest = np.exp(logs), np.exp(log_rest)
    exact = cfd.rank_probabilities(weights, rest, method="dp")
    loose = cfd.rank_probabilities(weights, rest, method="quadrature", tol=tol)
    assert_allclose(loose, exact, rtol=0, atol=tol)
    for product in (0, 1):
        row = row_of_logs(logs, log_rest, product, None, tol)
        assert_allclose(row, exact[:, product], rtol=0, atol=tol)


def row_among_equals(own, n, rest):
    """A product's exact row among n - 1 weights of 1, from the chance of each ordering."""
    left = np.arange(n - 1, 0, -1)
    steps = np.log((rest + left) / (rest + left + own))
    logs = np.append(0, np.cumsum(steps)) - np.log(rest + np.arange(n - 1, -1, -1) + own)
    return np.exp(logs) / np.exp(logs).sum()


@pytest.mark.parametrize("n", [24, 100, 256])
def test_a_row_among_equal_weights(simd, n):
    """They give the deadline's density a sharp edge, which a step that suits its peak misses."""
    own, rest = np.reshape(np.meshgrid([0.01, 0.1, 1, 30], [1e-30, 0.03, 0.3, 1, 5, 1000]), (2, -1))
    logs = np.zeros((len(own), n))
    logs[:, 0] = np.log(own)
    row = row_of_logs(logs, np.log(rest), 0, None, 1e-6)
    exact = np.array([row_among_equals(w, n, r) for w, r in zip(own, rest, strict=True)])
    assert_allclose(row, exact, rtol=0, atol=1e-6)
    exposure = 1 / np.arange(1, n + 1)
    assert_allclose(row @ exposure, exact @ exposure, rtol=1e-6)


def test_other_banners_change_nothing(simd):
    logs, log_rest = hard_weights(24, 50)
    weights, rest = np.exp(logs), np.exp(log_rest)
    column = cfd.rank_probabilities(weights, rest, rank=4, tol=1e-6)
    row = row_of_logs(logs, log_rest, 3, None, 1e-6)
    for i in range(len(logs)):
        assert_array_equal(cfd.rank_probabilities(weights[i], rest[i], rank=4, tol=1e-6), column[i])
        assert_allclose(row_of_logs(logs[[i]], log_rest[[i]], 3, None, 1e-6), row[[i]], atol=1e-13)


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
