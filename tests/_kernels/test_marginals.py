from functools import partial

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_cfd import rank_probabilities
from sklearn_cfd._kernels import _marginals

import oracles


def uneven(rng, m, n):
    spread = rng.choice([0, 0.3, 1, 3, 10, 40], size=(m, 1))
    weights = np.exp(rng.normal(size=(m, n)) * spread)
    return weights, weights[:, 0] * rng.choice([0, 1e-9, 0.01, 1, 50, 1e12], size=m)


@pytest.mark.parametrize("method", ["dp", "quadrature"])
@pytest.mark.parametrize("n", range(1, 7))
@pytest.mark.parametrize("rest", [0, 2.5, 1e12])
def test_matches_enumeration(simd, method, n, rest):
    weights = np.random.default_rng(n).lognormal(size=n)
    exact = oracles.enumerate_marginals(weights, rest)
    assert_allclose(rank_probabilities(weights, rest, method=method), exact, rtol=0, atol=1e-12)
    for rank in range(n):
        q = rank_probabilities(weights, rest, rank=rank, method=method)
        assert_allclose(q, exact[:, rank], rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", ["dp", "quadrature"])
@pytest.mark.parametrize("rest", [0, 1e-120, 1e-100, 1, 1e112])
def test_weights_spanning_200_orders_of_magnitude(simd, method, rest):
    weights = [1e-100, 1e100, 2e-100, 1.0, 5e-100]
    # Its neighbours in the vector lanes must not feel the overflow.
    q = rank_probabilities([[1] * 5, weights, [1] * 5], rest, method=method)
    assert_allclose(q[1], oracles.enumerate_marginals(weights, rest), rtol=0, atol=1e-12)
    assert_allclose(q[[0, 2]], 0.2, rtol=0, atol=1e-12)


extreme = st.floats(5e-324, 1.7e308) | st.sampled_from([5e-324, 1e-310, 1e-200, 1.0, 1.7e308])


@given(weights=st.lists(extreme, min_size=1, max_size=4), rest=extreme | st.just(0.0))
@example(weights=[1.7e308, 5e-324, 1e-310, 1.7e308], rest=0.0)
def test_any_doubles(simd, weights, rest):
    exact = oracles.enumerate_marginals(weights, rest)
    for method in ("dp", "quadrature"):
        assert_allclose(rank_probabilities(weights, rest, method=method), exact, rtol=0, atol=1e-12)


@given(
    m=st.integers(0, 19),
    n=st.integers(1, 12),
    step=st.sampled_from([-2, -1, 1, 3]),
    order=st.sampled_from("CF"),
    dtype=st.sampled_from(["f8", "f4", ">f8", "i2", "u8", "O"]),
    method=st.sampled_from(["dp", "quadrature"]),
)
def test_any_shape_stride_and_dtype(simd, m, n, step, order, dtype, method):
    base = np.random.default_rng(m).integers(1, 99, size=(m * abs(step), n * abs(step)))
    weights = base.astype(dtype, order=order)[::step, ::step]
    weights.flags.writeable = False
    q = rank_probabilities(weights, weights[:, 0], method=method)
    alone = [rank_probabilities(row.tolist(), row[0], method="dp") for row in weights]
    assert_allclose(q, np.reshape(alone, (m, n, n)), rtol=0, atol=1e-12)


@pytest.mark.parametrize("n", [7, 9, 13, 17, 20])
def test_dp_and_quadrature_agree(simd, n):
    weights, rest = uneven(np.random.default_rng(n), 40 if n < 17 else 3, n)
    dp = rank_probabilities(weights, rest, method="dp")
    assert_allclose(dp.sum(axis=1), 1, rtol=0, atol=1e-12)
    assert_allclose(dp.sum(axis=2), 1, rtol=0, atol=1e-12)
    assert_allclose(rank_probabilities(weights, rest, method="quadrature"), dp, rtol=0, atol=1e-11)
    for rank in (0, 1, n // 2, n - 2, n - 1):
        one = rank_probabilities(weights, rest, rank=rank, method="dp")
        assert_allclose(one, dp[:, :, rank], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("kinds", "counts", "rest"),
    [
        ([1, 3, 0.1], [10, 12, 10], 20),
        ([1, 1e-6, 1e5], [60, 37, 3], 1e-7),
        ([1, 7], [200, 56], 0),
        ([1, 40], [128, 128], 300),
        ([1e-50, 1e50, 2e50], [250, 3, 3], 1e-49),
        ([1, 2], [255, 1], 1e14),
    ],
)
def test_large_banners_match_an_exact_walk(simd, kinds, counts, rest):
    exact = np.repeat(oracles.marginals_by_kind(kinds, counts, rest), counts, axis=0)
    n = sum(counts)
    for rank in (0, 1, 3, 6, n // 2, n - 2, n - 1):
        q = rank_probabilities(np.repeat(kinds, counts), rest, rank=rank)
        assert_allclose(q, exact[:, rank], rtol=0, atol=1e-11)


def test_each_product_of_a_large_banner_is_somewhere(simd):
    q = rank_probabilities(*uneven(np.random.default_rng(0), 8, 45))
    assert_allclose(q.sum(axis=2), 1, rtol=0, atol=1e-11)


@pytest.mark.parametrize(("method", "m"), [("dp", 3001), ("quadrature", 301)])
def test_thread_count_does_not_matter(two_threads, simd, method, m):
    weights, rest = uneven(np.random.default_rng(0), m, 10)
    one, two = (rank_probabilities(weights, rest, rank=3, method=method, n_jobs=n) for n in (1, 2))
    assert_array_equal(one, two)


def test_an_integral_that_does_not_converge_raises(monkeypatch):
    real = _marginals.marginals
    monkeypatch.setattr(_marginals, "marginals", partial(real, max_passes=0))
    with pytest.raises(ArithmeticError, match="did not reach 1e-9"):
        rank_probabilities(np.ones(30), 1, rank=2)


@pytest.mark.parametrize(
    ("weights", "rest", "options", "message"),
    [
        (np.ones(21), 0, {"method": "dp"}, "at most 20"),
        (np.broadcast_to(1.0, (10**9, 257)), 0, {}, "at most 256"),
        (np.broadcast_to(1.0, (10**9, 8)), 0, {}, "limit is"),
        ([[1, 1], [1, 0]], 0, {}, "positive.*banner 1"),
        ([1, np.nan], 0, {}, "positive"),
        ([1, np.inf], 0, {}, "positive"),
        ([1, None], 0, {}, "positive"),
        ([1, 2], -1, {}, "rest_weight"),
        ([1, 2], None, {}, "rest_weight"),
        ([[1, 2]], [1, 2], {}, "shape"),
        ([], 0, {}, "shape"),
        ([[1, 2], [1]], 0, {}, "rectangular"),
        (["1", "2"], 0, {}, "real numbers"),
        ([1j, 2], 0, {}, "real numbers"),
        ([1, 2], 0, {"rank": 2}, "rank"),
        ([1, 2], 0, {"rank": -1}, "rank"),
        ([1, 2], 0, {"method": "fast"}, "method"),
        ([1, 2], 0, {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input(weights, rest, options, message):
    with pytest.raises(ValueError, match=message):
        rank_probabilities(weights, rest, **options)
