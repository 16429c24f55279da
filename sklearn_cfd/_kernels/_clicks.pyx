"""Loops that rank a model's scores within banners, and that add up rows of a sparse matrix.

A banner's products are `size` entries from `first`. `rows` gives each entry's place in `score`, or
is None where they are the same.
"""

from libc.math cimport isfinite
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.algorithm cimport nth_element, sort
from libcpp.vector cimport vector

import numpy as np

ctypedef fused index:
    int32_t
    int64_t


def place(const double[::1] score, const int64_t[::1] rows, const int64_t[::1] firsts,
          const int64_t[::1] sizes, const int64_t[::1] ranks):
    """Where the model puts the product that was shown at each rank.

    Returns how many products score above it; how many score the same, itself included; and the
    chance that the model's order, with ties broken at random, is the shown one down to that rank.
    """
    arrays = (np.empty(len(ranks), np.int64), np.empty(len(ranks), np.int64), np.empty(len(ranks)))
    cdef int64_t[::1] above = arrays[0], level = arrays[1]
    cdef double[::1] same_prefix = arrays[2]
    cdef bint direct = rows is None
    cdef int64_t c, j, n_above, n_level, n_best
    cdef double own, other, best, n_orders
    cdef bint agrees
    with nogil:
        for c in range(ranks.shape[0]):
            own = score[firsts[c] + ranks[c] if direct else rows[firsts[c] + ranks[c]]]
            n_above = n_level = 0
            for j in range(firsts[c], firsts[c] + sizes[c]):
                other = score[j if direct else rows[j]]
                n_above += other > own
                n_level += other == own
            above[c] = n_above
            level[c] = n_level
            agrees = n_above <= ranks[c] < n_above + n_level
            n_orders = 1
            n_best = 0
            best = 0
            j = sizes[c] - 1
            # From the bottom up: each product down to the rank must be a best one of those left.
            while agrees and j >= 0:
                other = score[firsts[c] + j if direct else rows[firsts[c] + j]]
                if n_best == 0 or other > best:
                    best = other
                    n_best = 0
                n_best += other == best
                if j <= ranks[c]:
                    agrees = other == best
                    n_orders *= n_best
                j -= 1
            same_prefix[c] = 1 / n_orders if agrees else 0
    return arrays


def share_on_top(const double[::1] score, const int64_t[::1] rows, const int64_t[::1] firsts,
                 const int64_t[::1] sizes, const int64_t[::1] n_slots, const double[::1] marked):
    """The sum of `marked`, which is by entry, over each banner's `n_slots` best finite scores.

    Products that tie for the last slots share them.
    """
    cdef bint direct = rows is None
    cdef vector[double] finite
    cdef int64_t b, j, n, n_above, n_level
    cdef double value, edge, on_edge, total = 0
    with nogil:
        for b in range(firsts.shape[0]):
            finite.clear()
            for j in range(firsts[b], firsts[b] + sizes[b]):
                value = score[j if direct else rows[j]]
                if isfinite(value):
                    finite.push_back(-value)
            n = min(n_slots[b], <int64_t>finite.size())
            if n == 0:
                continue
            nth_element(finite.begin(), finite.begin() + (n - 1), finite.end())
            edge = -finite[n - 1]
            n_above = n_level = 0
            on_edge = 0
            for j in range(firsts[b], firsts[b] + sizes[b]):
                value = score[j if direct else rows[j]]
                if value > edge and isfinite(value):
                    n_above += 1
                    total += marked[j]
                elif value == edge:
                    n_level += 1
                    on_edge += marked[j]
            total += on_edge * (n - n_above) / n_level
    return total


def add_rows(const index[::1] starts, const index[::1] columns, const double[::1] values,
             const int64_t[::1] rows, const double[::1] weight, const int64_t[::1] group,
             double[:, ::1] out):
    """Add `weight[i]` times row `rows[i]` of a CSR matrix to `out[group[i]]`."""
    cdef int64_t i, k
    cdef double factor
    cdef double* target
    with nogil:
        for i in range(rows.shape[0]):
            factor = weight[i]
            target = &out[group[i], 0]
            for k in range(starts[rows[i]], starts[rows[i] + 1]):
                target[columns[k]] += factor * values[k]


def add_outer(const index[::1] starts, const index[::1] columns, const double[::1] values,
              const double[::1] scale, double[:, ::1] out):
    """Add to `out` the outer product with itself of each scaled row of a CSR matrix."""
    cdef int64_t i, j, k
    cdef double factor
    cdef double* target
    with nogil:
        for i in range(scale.shape[0]):
            for j in range(starts[i], starts[i + 1]):
                factor = scale[i] * (scale[i] * values[j])
                target = &out[columns[j], 0]
                for k in range(starts[i], starts[i + 1]):
                    target[columns[k]] += factor * values[k]


def has_repeats(const int64_t[::1] rank, const int64_t[::1] starts, int64_t absent):
    """Whether each banner holds some rank twice. Only `absent` may repeat."""
    result = np.zeros(starts.shape[0] - 1, dtype=np.bool_)
    cdef uint8_t[::1] out = result.view(np.uint8)
    cdef vector[int64_t] deep
    cdef int64_t b, j
    cdef uint64_t seen, twice
    with nogil:
        for b in range(out.shape[0]):
            seen = twice = 0
            deep.clear()
            for j in range(starts[b], starts[b + 1]):
                if 0 <= rank[j] < 64:
                    twice |= seen & (1ULL << rank[j])
                    seen |= 1ULL << rank[j]
                elif rank[j] != absent:
                    deep.push_back(rank[j])
            sort(deep.begin(), deep.end())
            for j in range(1, <int64_t>deep.size()):
                twice |= deep[j] == deep[j - 1]
            out[b] = twice != 0
    return result
