"""Each logger's rule, enumerated from its plain description, apart from the package.

A rule takes a banner's candidates and the number of slots, and gives {ordering: probability}.
"""

from collections import Counter
from itertools import permutations, product

import numpy as np
from scipy.special import ndtr


def by_rank(candidates, column):
    return list(candidates[column].dropna().sort_values().index)


def ab_test(shares):
    def rule(candidates, n):
        law = Counter()
        for column, share in shares.items():
            law[tuple(by_rank(candidates, column)[:n])] += share
        return law

    return rule


def team_draft(candidates, n):
    return draft_of_lists([by_rank(candidates, "a"), by_rank(candidates, "b")], n)


def draft_of_lists(lists, n):
    """A ranker with nothing left leaves its turn to the other."""
    law = Counter()
    for coins in product([0, 1], repeat=(n + 1) // 2):
        picked = []
        for coin in coins:
            for side in (coin, 1 - coin):
                picked += [p for p in lists[side] + lists[1 - side] if p not in picked][:1]
        law[tuple(picked[:n])] += 0.5 ** len(coins)
    return law


def swapped(order, *pairs):
    order = list(order)
    for i, j in pairs:
        order[i], order[j] = order[j], order[i]
    return tuple(order)


def rearranged(share, moves):
    """``moves`` lists the moved orders of the top products, each with its probability."""

    def rule(candidates, n):
        top = tuple(by_rank(candidates, "a")[:n])
        law = Counter({top: 1 - share})
        for order, chance in moves(top) or [(top, 1)]:
            law[order] += share * chance
        return law

    return rule


def evenly(orders):
    return [(order, 1 / len(orders)) for order in orders]


def shuffled_top(top):
    return evenly([order + top[3:] for order in permutations(top[:3])])


def adjacent_swap(top):
    return evenly([swapped(top, (i, i + 1)) for i in range(len(top) - 1)])


def second_slot_swap(top):
    return evenly([swapped(top, (1, i)) for i in range(len(top)) if i != 1 and len(top) > 1])


def fair_pairs(top):
    moves = []
    for first in (0, 1):
        pairs = [(i, i + 1) for i in range(first, len(top) - 1, 2)]
        for coins in product([0, 1], repeat=len(pairs)):
            chosen = [pair for pair, coin in zip(pairs, coins, strict=True) if coin]
            moves.append((swapped(top, *chosen), 0.5 ** (1 + len(pairs))))
    return moves


def rotate_below_a_pinned_top(top):
    return [(top[:1] + top[2:] + top[1:2], 1)]


def rotation_matrix(n):
    matrix = 0.6 * np.eye(n)
    matrix[rotate_below_a_pinned_top(tuple(range(n)))[0][0], range(n)] += 0.4
    return matrix


def epsilon_greedy(candidates, n):
    best_first, epsilon, law = by_rank(candidates, "a"), candidates["epsilon"].iloc[0], {}
    for order in permutations(best_first, n):
        left, law[order] = list(best_first), 1
        for pick in order:
            law[order] *= epsilon / len(left) + (1 - epsilon) * (pick == left[0])
            left.remove(pick)
    return law


def noisy_scores(candidates, n):
    """Each ordering by nested sums on a fine grid, extrapolated to a step of 0."""

    mean, scale = (candidates[name].to_numpy()[:, None] for name in ("score", "scale"))
    knots = np.unique(mean + scale * np.linspace(-8, 8, 17))

    def on_grid(order, k):
        x = np.interp(np.arange((len(knots) - 1) * k + 1) / k, np.arange(len(knots)), knots)
        z = (x - mean) / scale
        below = ndtr(np.delete(z, order, axis=0)).prod(axis=0)
        for j in reversed(order):
            density = below * np.exp(-(z[j] ** 2) / 2) / scale[j] / np.sqrt(2 * np.pi)
            below = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(x) / 2))
        return below[-1]

    shown = np.flatnonzero(candidates["position"].notna())
    return {
        tuple(candidates.index[list(order)]): (4 * on_grid(order, 32) - on_grid(order, 16)) / 3
        for order in permutations(shown)
    }


def marginals(law, shown, products):
    """q[product, rank]. If only the shown products are asked about, it is given their set."""
    if len(products) == len(shown):
        law = {order: chance for order, chance in law.items() if set(order) == set(shown)}
    q = np.zeros((len(products), len(shown)))
    for order, chance in law.items():
        q[[products.index(p) for p in order], range(len(order))] += chance
    return q / q[:, 0].sum(), {order: chance / q[:, 0].sum() for order, chance in law.items()}
