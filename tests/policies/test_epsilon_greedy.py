"""Epsilon-greedy's walk against exact fractions, and against itself on long banners."""

from fractions import Fraction
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd


def batch_of(ranks, epsilon, count, n_shown=None):
    """The policy, and the batch that a log hands it for one banner with these ranks."""
    batches = []

    class Watched(cfd.EpsilonGreedy):
        def rank_probabilities(self, banners, rank):
            batches.append(banners)
            return super().rank_probabilities(banners, rank)

    slot = np.arange(len(ranks))
    position = slot if n_shown is None else np.where(slot < n_shown, slot, np.nan)
    df = pd.DataFrame({"banner": 0, "position": position, "click": slot == 0, "rank": ranks})
    policy = Watched("rank", epsilon=epsilon, n_candidates=count)
    resample = "ordering" if n_shown is None else "banner"
    cfd.BannerLog(df, policy=policy, resample=resample, check=False)
    return policy, batches[0]


def columns_and_rows(policy, banners):
    """q as [product, rank], found both ways."""
    columns = [policy.rank_probabilities(banners, rank)[0] for rank in range(banners.n_shown)]
    rows = [policy.product_probabilities(banners, j)[0] for j in range(banners.shape[1])]
    return np.transpose(columns), np.array(rows)


def chance_of(order, epsilon, count):
    epsilon = Fraction(epsilon)
    left = list(range(count))
    chance = Fraction(1)
    for pick in order:
        chance *= epsilon / len(left) + (1 - epsilon) * (pick == left[0])
        left.remove(pick)
    return chance


@pytest.mark.parametrize("epsilon", [1e-300, 0.01, 0.5, 1])
@pytest.mark.parametrize(
    ("ranks", "count"),
    [([2, 0, 4, 1, 3], 5), ([1, 6, 0, 4, 2], 7), ([3, 8, 0, 5], 40), ([3, 1, 2], 4)],
)
def test_against_exact_fractions(ranks, count, epsilon):
    law = {order: chance_of(order, epsilon, count) for order in permutations(ranks)}
    total = sum(law.values())

    def share(first, products):
        matches = (
            p for order, p in law.items() if list(order[first:][: len(products)]) == products
        )
        return float(sum(matches) / total)

    slots = range(len(ranks))
    policy, banners = batch_of(ranks, epsilon, count)
    expected = [[share(slot, [product]) for slot in slots] for product in ranks]
    for q in columns_and_rows(policy, banners):
        assert_allclose(q, expected, rtol=1e-13, atol=1e-305)
    prefixes = [policy.prefix_probabilities(banners, slot)[0] for slot in slots]
    assert_allclose(prefixes, [share(0, ranks[: slot + 1]) for slot in slots], rtol=1e-13)


@pytest.mark.parametrize(("epsilon", "leaders"), [(1e-9, 250), (0.2, 200), (0.9, 20), (1, 128)])
def test_the_longest_banner(epsilon, leaders):
    ranks = np.arange(256) + (np.arange(256) >= leaders)
    columns, rows = columns_and_rows(*batch_of(ranks, epsilon, 300))
    assert_allclose(rows, columns, rtol=1e-11, atol=1e-200)
    assert_allclose([rows.sum(axis=0), rows.sum(axis=1)], 1, rtol=1e-12)
    if epsilon == 1:
        assert_allclose(rows, 1 / 256, rtol=1e-12)


@pytest.mark.parametrize("epsilon", [0.01, 0.3])
def test_deep_candidates_need_no_rank(epsilon):
    policy, banners = batch_of([0, 1, np.nan, 4, np.nan, 2], epsilon, 6, n_shown=2)
    expected = np.zeros((6, 2))
    for order in permutations(range(6), 2):
        expected[order, [0, 1]] += float(chance_of(order, epsilon, 6))
    for q in columns_and_rows(policy, banners):
        assert_allclose(q, expected, rtol=1e-13)


@pytest.mark.parametrize("rank", [-1, 3])
def test_a_rank_outside_the_banner(rank):
    policy, banners = batch_of([0, 1, 2], 0.1, 5)
    for method in (policy.rank_probabilities, policy.prefix_probabilities):
        with pytest.raises(ValueError, match="rank must be"):
            method(banners, rank)
