"""Loops over the weighted pairs.

Click c is on row `clicked[c]`. Its pairs are `starts[c]:starts[c + 1]` of `other` and `weight`.
"""

from cython.parallel cimport prange
from libc.math cimport exp, fabs, log1p
from libc.stdint cimport int64_t, uint8_t

import numpy as np


def click_sums(const int64_t[::1] clicked, const int64_t[::1] starts, const int64_t[::1] other,
               const double[::1] weight, const double[::1] score):
    """Per click, the weight that is scored above it, level with it, and below it."""
    result = np.empty((3, clicked.shape[0]))
    cdef double[:, ::1] out = result
    cdef int64_t c, p
    cdef double own, rival, above, tied, below
    with nogil:
        for c in range(clicked.shape[0]):
            own = score[clicked[c]]
            above = tied = below = 0
            for p in range(starts[c], starts[c + 1]):
                rival = score[other[p]]
                above += weight[p] * <double>(rival > own)
                tied += weight[p] * <double>(rival == own)
                below += weight[p] * <double>(rival < own)
            out[0, c] = above
            out[1, c] = tied
            out[2, c] = below
    return result


def select(const int64_t[::1] clicked, const int64_t[::1] starts, const int64_t[::1] other,
           const double[::1] weight, const int64_t[::1] rows, int64_t n_rows):
    """Keep the clicks and pairs within `rows`, and number their rows by place in `rows`.

    Returns the numbers of the kept clicks, then their four arrays; or None if a row repeats.
    """
    cdef uint8_t[::1] kept = np.zeros(n_rows, dtype=np.uint8)
    cdef int64_t[::1] place = np.empty(n_rows, dtype=np.int64)
    numbers = np.empty(clicked.shape[0] + 1, dtype=np.int64)
    cdef int64_t[::1] number = numbers
    cdef int64_t i, c, p, n_clicks = 0, n_pairs = 0
    cdef uint8_t repeated = 0
    with nogil:
        for i in range(rows.shape[0]):
            repeated |= kept[rows[i]]
            kept[rows[i]] = 1
            place[rows[i]] = i
        for c in range(clicked.shape[0]):
            number[n_clicks] = c
            n_pairs += kept[clicked[c]] * (starts[c + 1] - starts[c])
            n_clicks += kept[clicked[c]]
    if repeated:
        return None

    arrays = (np.empty(n_clicks, dtype=np.int64), np.zeros(n_clicks + 1, dtype=np.int64),
              np.empty(n_pairs, dtype=np.int64), np.empty(n_pairs))
    cdef int64_t[::1] new_clicked = arrays[0], new_starts = arrays[1], new_other = arrays[2]
    cdef double[::1] new_weight = arrays[3]
    n_pairs = 0
    with nogil:
        for i in range(n_clicks):
            c = number[i]
            new_clicked[i] = place[clicked[c]]
            for p in range(starts[c], starts[c + 1]):
                if kept[other[p]]:
                    new_other[n_pairs] = place[other[p]]
                    new_weight[n_pairs] = weight[p]
                    n_pairs += 1
            new_starts[i + 1] = n_pairs
    return numbers[:n_clicks], arrays[0], arrays[1], arrays[2][:n_pairs], arrays[3][:n_pairs]


def logistic(const int64_t[::1] clicked, const int64_t[::1] starts, const int64_t[::1] other,
             const double[::1] weight, const int64_t[::1] pieces, const double[::1] score,
             bint with_loss, int n_threads):
    """The sum of weight * log(1 + exp(other - clicked)), its gradient and its Hessian's diagonal.

    `pieces` cuts the clicks between banners, so no two threads write to one row.
    """
    gradients, hessians = np.zeros(score.shape[0]), np.zeros(score.shape[0])
    losses = np.zeros(pieces.shape[0] - 1)
    cdef double[::1] gradient = gradients, hessian = hessians, loss = losses
    cdef int64_t piece, c, p, row
    cdef double margin, small, large, pull, bend, pulls, bends, total
    for piece in prange(loss.shape[0], nogil=True, schedule="dynamic", num_threads=n_threads):
        total = 0
        for c in range(pieces[piece], pieces[piece + 1]):
            row = clicked[c]
            pulls = 0
            bends = 0
            for p in range(starts[c], starts[c + 1]):
                margin = score[other[p]] - score[row]
                small = exp(-fabs(margin))
                large = 1 / (1 + small)
                pull = weight[p] * large * max(small, <double>(margin > 0))
                bend = weight[p] * small * large * large
                gradient[other[p]] += pull
                hessian[other[p]] += bend
                pulls = pulls + pull
                bends = bends + bend
                if with_loss:
                    total = total + weight[p] * (max(margin, 0.0) + log1p(small))
            gradient[row] -= pulls
            hessian[row] += bends
        loss[piece] = total
    return losses.sum(), gradients, hessians
