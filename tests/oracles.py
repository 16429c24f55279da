"""Answers worked out independently of the package, by the most literal means."""

from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cache
from itertools import permutations, product

import numpy as np


def ordering_probabilities(weights, rest):
    """Exact P(ordering | the set), by the definition of Plackett-Luce."""
    weights = [Fraction(float(w)) for w in weights]
    joint = {}
    for order in permutations(range(len(weights))):
        left, chance = sum(weights) + Fraction(float(rest)), Fraction(1)
        for j in order:
            chance *= weights[j] / left
            left -= weights[j]
        joint[order] = chance
    total = sum(joint.values())
    return {order: float(chance / total) for order, chance in joint.items()}


def enumerate_marginals(weights, rest):
    q = np.zeros((len(weights), len(weights)))
    for order, chance in ordering_probabilities(weights, rest).items():
        q[order, range(len(order))] += chance
    return q


def marginals_of_logits(logits, unshown_logits):
    """The same in decimals, whose exponents reach far beyond a double's."""
    with localcontext() as context:
        context.prec = 40
        weights = [Decimal(float(x)).exp() for x in logits]
        rest = sum(Decimal(float(x)).exp() for x in unshown_logits)
        q = np.full((len(weights), len(weights)), Decimal(0))
        for order in permutations(range(len(weights))):
            chance = Decimal(1)
            for rank, j in enumerate(order):
                chance *= weights[j] / (rest + sum(weights[p] for p in order[rank:]))
            q[order, range(len(order))] += chance
        return (q / q[:, 0].sum()).astype(float)


def marginals_by_kind(kinds, counts, rest):
    """q[kind, rank] for a large banner with few distinct weights: a walk over how many remain."""
    with localcontext() as context:
        context.prec = 40
        kinds, rest = [Decimal(float(w)) for w in kinds], Decimal(float(rest))

        def steps(left):
            total = rest + sum(w * n for w, n in zip(kinds, left, strict=True))
            for k, n in enumerate(left):
                if n:
                    yield k, n * kinds[k] / total, (*left[:k], n - 1, *left[k + 1 :])

        @cache
        def finishes(left):
            if not any(left):
                return Decimal(1)
            return sum([chance * finishes(after) for _, chance, after in steps(left)])

        for left in product(*(range(n + 1) for n in counts)):
            finishes(left)  # bottom-up, to keep the recursion shallow
        q = np.zeros((len(kinds), sum(counts)))
        level = {tuple(counts): 1 / finishes(tuple(counts))}
        for rank in range(sum(counts)):
            following = {}
            for left, reach in level.items():
                for k, chance, after in steps(left):
                    following[after] = following.get(after, 0) + reach * chance
                    q[k, rank] += float(reach * chance * finishes(after)) / counts[k]
            level = following
        return q


def enumerate_pairs(df, rest="rest_weight", weight="weight"):
    """(clicked label, other label, weight) for every click."""
    pairs = []
    for _, banner in df.sort_values("position").groupby("banner"):
        if banner["click"].any():
            q = enumerate_marginals(banner[weight], banner[rest].iloc[0])
            if "shuffled" in banner and banner["shuffled"].iloc[0]:
                q[:] = 1 / len(q)
            for rank in np.flatnonzero(banner["click"]):
                labels = banner.index
                pairs += [(labels[rank], labels[j], q[j, rank]) for j in range(len(q)) if j != rank]
    return pairs


def disagreement(pairs, score, ties="half", weight=None):
    errors = total = 0
    for clicked, other, q in pairs:
        q *= 1 if weight is None else weight[clicked]
        if score[clicked] != score[other]:
            errors, total = errors + q * (score[clicked] < score[other]), total + q
        elif ties == "half":
            errors, total = errors + q / 2, total + q
    return errors / total
