"""Loops over groups of rows, in integers so that every machine agrees."""

from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np


def count_missing(const int64_t[::1] group_of_row, const uint8_t[::1] counted,
                  const int64_t[::1] sizes, const int64_t[::1] rows):
    """How many counted rows are absent from the groups that `rows`, all distinct, touch."""
    cdef uint8_t[::1] touched = np.zeros(sizes.shape[0], dtype=np.uint8)
    cdef int64_t i, missing = 0
    with nogil:
        for i in range(rows.shape[0]):
            if counted[rows[i]]:
                touched[group_of_row[rows[i]]] = 1
                missing -= 1
        for i in range(sizes.shape[0]):
            missing += -<int64_t>touched[i] & sizes[i]  # a mask vectorises; a product does not
    return missing


def deal(const int64_t[::1] order, const int64_t[::1] rows, const int64_t[::1] clicks,
         int n_folds):
    """Give each group in turn to the fold where it adds least to the squared loads.

    `rows` and `clicks` must each sum to less than 2^31.
    """
    result = np.zeros(rows.shape[0], dtype=np.int32)
    cdef int32_t[::1] fold_of = result
    cdef int64_t[:, ::1] load = np.zeros((n_folds, 2), dtype=np.int64)
    cdef int64_t i, group, cost, least
    cdef int fold, best
    with nogil:
        for i in range(order.shape[0]):
            group = order[i]
            best = 0
            least = -1
            for fold in range(n_folds):
                cost = load[fold, 0] * rows[group] + load[fold, 1] * clicks[group]
                if least < 0 or cost < least:
                    best = fold
                    least = cost
            fold_of[group] = best
            load[best, 0] += rows[group]
            load[best, 1] += clicks[group]
    return result
