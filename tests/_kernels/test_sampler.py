from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal
from scipy import stats

from sklearn_cfd import rank_probabilities, sample_orderings

import oracles


@pytest.mark.parametrize(
    ("weights", "rest"),
    [
        ([1, 2, 3, 5], 0),
        ([1, 2, 3, 5], 4),
        ([1, 2, 3, 5, 9], 0.3),
        ([1, 2, 30, 5], 1e12),
        ([1, 2, 3, 5], 1e-200),
        ([1e-150, 3e-150, 1e150, 2e150], 2e-150),
        ([1e-150, 3e-150, 1e150, 2e150], 0),
        ([1e-150, 3e-150, 1e150, 2e150], 1e150),
    ],
)
def test_chi_square_over_all_orderings(weights, rest):
    size = 100_000
    seen = Counter(map(tuple, sample_orderings(weights, rest, size=size, random_state=0).tolist()))
    exact = {o: p for o, p in oracles.ordering_probabilities(weights, rest).items() if p > 1e-20}
    assert set(seen) <= set(exact)
    test = stats.chisquare([seen[o] for o in exact], [size * p for p in exact.values()])
    assert test.pvalue > 1e-3


@pytest.mark.parametrize("rest", [0, 30, 3000])
def test_large_banner_matches_the_quadrature(rest):
    weights, size = np.random.default_rng(0).lognormal(size=100), 30_000
    draws = sample_orderings(weights, rest, size=size, random_state=1)
    for rank in (0, 7, 50):
        expected = size * rank_probabilities(weights, rest, rank=rank)
        seen, common = np.bincount(draws[:, rank], minlength=100), expected > 5
        statistic = ((seen - expected)[common] ** 2 / expected[common]).sum()
        assert stats.chi2.sf(statistic, common.sum() - 1) > 1e-3


def test_banners_draw_independently():
    tops = sample_orderings(np.ones((40_000, 3)), 1, size=2, random_state=0)[:, :, 0]
    for first, second in ((tops[:, 0], tops[:, 1]), (tops[::2, 1], tops[1::2, 0])):
        assert stats.chisquare(np.bincount(3 * first + second)).pvalue > 1e-3


def test_seeded_and_independent_of_the_thread_count(two_threads):
    weights = np.random.default_rng(0).lognormal(size=(700, 9))

    def draw(seed, n_jobs):
        return sample_orderings(weights, 2, size=13, random_state=seed, n_jobs=n_jobs)

    assert_array_equal(draw(3, 1), draw(3, 2))
    assert_array_equal(draw(np.random.RandomState(3), 1), draw(np.random.RandomState(3), 2))
    assert (draw(3, 1) != draw(4, 1)).any()


@given(
    weights=arrays(
        float, array_shapes(max_dims=2, max_side=40), elements=st.floats(5e-324, 1.7e308)
    ),
    rest=st.floats(0, 1.7e308),
    size=st.integers(0, 3),
)
def test_any_doubles_give_permutations(weights, rest, size):
    weights = weights[..., ::-1]
    weights.flags.writeable = False
    draws = sample_orderings(weights, rest, size=size, random_state=0)
    assert draws.shape == (*weights.shape[:-1], size, weights.shape[-1])
    assert (np.sort(draws, axis=-1) == np.arange(weights.shape[-1])).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"size": -1}, "size"), ({"size": 2**30}, "limit"), ({"random_state": "a"}, "random_state")],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sample_orderings([1, 2], 0, **options)
