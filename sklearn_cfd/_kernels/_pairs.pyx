"""Loops over the weighted pairs.

Click c is on row `clicked[c]`. Its pairs are `starts[c]:starts[c + 1]` of `other` and `weight`.
"""

from cython.parallel cimport prange
from libc.math cimport exp, fabs, log1p
from libc.stdint cimport int64_t, uint64_t

import numpy as np


cdef extern from "compiler.h" nogil:
    void prefetch "CFD_PREFETCH"(const void*)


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
            # Most placebo clicks are outside a fold, and there the score is NaN.
            for p in range(starts[c], starts[c + 1] if own == own else 0):
                rival = score[other[p]]
                above += weight[p] * <double>(rival > own)
                tied += weight[p] * <double>(rival == own)
                below += weight[p] * <double>(rival < own)
            out[0, c] = above
            out[1, c] = tied
            out[2, c] = below
    return result


def click_bands(const int64_t[::1] clicked, const int64_t[::1] starts, const int64_t[::1] other,
                const double[::1] weight, const double[::1] score, const double[::1] edges):
    """[band, whether below, click]: the weight whose gap in score passes that many edges."""
    result = np.zeros((edges.shape[0] + 1, 2, clicked.shape[0]))
    cdef double[:, :, ::1] out = result
    cdef int64_t c, p, k, band
    cdef double lead
    with nogil:
        for c in range(clicked.shape[0]):
            for p in range(starts[c], starts[c + 1]):
                lead = score[other[p]] - score[clicked[c]]
                band = 0
                for k in range(edges.shape[0]):
                    band += fabs(lead) > edges[k]
                out[band, <int64_t>(lead < 0), c] += weight[p]
    return result


def fill(const double[:, :] q, const int64_t[::1] entries, const int64_t[::1] rows, int rank,
         const int64_t[::1] firsts, int64_t[::1] other, double[::1] weight):
    """Write a batch's weights and rows, but for column `rank`, from each click's first pair on.

    `entries` are the banners' first. `rows` gives each entry's row, or is None for the same.
    """
    cdef bint direct = rows is None
    cdef int64_t c, j, p, column
    with nogil:
        for c in range(q.shape[0]):
            for j in range(q.shape[1] - 1):
                p = firsts[c] + j
                column = j + (j >= rank)
                other[p] = entries[c] + column if direct else rows[entries[c] + column]
                weight[p] = q[c, column]


def click_squares(const int64_t[::1] starts, const double[::1] weight):
    result = np.zeros(starts.shape[0] - 1)
    cdef double[::1] out = result
    cdef int64_t c, p
    cdef double total
    with nogil:
        for c in range(out.shape[0]):
            total = 0
            for p in range(starts[c], starts[c + 1]):
                total += weight[p] * weight[p]
            out[c] = total
    return result


cdef inline int64_t count_bits(uint64_t x) noexcept nogil:
    x -= x >> 1 & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + (x >> 2 & 0x3333333333333333ULL)
    return ((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL >> 56


cdef inline int64_t holds(const uint64_t[::1] members, int64_t row) noexcept nogil:
    return members[row >> 6] >> (row & 63) & 1


cdef inline int64_t members_before(const uint64_t[::1] members, const int64_t[::1] earlier,
                                   int64_t row) noexcept nogil:
    return earlier[row >> 6] + count_bits(members[row >> 6] & ((1ULL << (row & 63)) - 1))


def select(const int64_t[::1] clicked, const int64_t[::1] starts, const int64_t[::1] other,
           const double[::1] weight, const int64_t[::1] rows, int64_t n_rows):
    """Keep the clicks and pairs within `rows`, and number their rows by place in `rows`.

    Returns the numbers of the kept clicks, then their four arrays; or None if a row repeats.
    """
    # A bit a row, with a running count for each word. An array of places as long as the log
    # would cost more to allocate than all the rest of scoring a fold.
    cdef uint64_t[::1] members = np.zeros(n_rows // 64 + 1, dtype=np.uint64)
    cdef int64_t[::1] earlier = np.empty(members.shape[0], dtype=np.int64)
    numbers = np.empty(clicked.shape[0] + 1, dtype=np.int64)
    cdef int64_t[::1] number = numbers
    cdef int64_t i, c, p, n_members = 0, n_clicks = 0, n_pairs = 0
    cdef int64_t row, previous = -1
    cdef bint ascending = True
    with nogil:
        for i in range(rows.shape[0]):
            row = rows[i]
            members[row >> 6] |= 1ULL << (row & 63)
            ascending &= previous < row
            previous = row
        for i in range(members.shape[0]):
            earlier[i] = n_members
            n_members += count_bits(members[i])
        for c in range(clicked.shape[0]):
            number[n_clicks] = c
            n_clicks += holds(members, clicked[c])
        for i in range(n_clicks):
            n_pairs += starts[number[i] + 1] - starts[number[i]]
    if n_members < rows.shape[0]:
        return None

    arrays = (np.empty(n_clicks, dtype=np.int64), np.zeros(n_clicks + 1, dtype=np.int64),
              np.empty(n_pairs, dtype=np.int64), np.empty(n_pairs))
    cdef int64_t[::1] new_clicked = arrays[0], new_starts = arrays[1], new_other = arrays[2]
    cdef double[::1] new_weight = arrays[3]
    cdef int64_t[::1] place = np.empty(0 if ascending else n_members, dtype=np.int64)
    n_pairs = 0
    with nogil:
        for i in range(n_clicks):
            # A fold's clicks are scattered, so the wait for memory is most of this loop.
            p = starts[number[i + 16]] if i + 16 < n_clicks else other.shape[0]
            if p + 4 < other.shape[0]:
                prefetch(&other[p])
                prefetch(&other[p + 4])
                prefetch(&weight[p])
                prefetch(&weight[p + 4])
            c = number[i]
            new_clicked[i] = members_before(members, earlier, clicked[c])
            for p in range(starts[c], starts[c + 1]):
                if holds(members, other[p]):
                    new_other[n_pairs] = members_before(members, earlier, other[p])
                    new_weight[n_pairs] = weight[p]
                    n_pairs += 1
            new_starts[i + 1] = n_pairs
        if not ascending:
            for i in range(n_members):
                place[members_before(members, earlier, rows[i])] = i
            for i in range(n_clicks):
                new_clicked[i] = place[new_clicked[i]]
            for p in range(n_pairs):
                new_other[p] = place[new_other[p]]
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
    cdef double margin, small, large, slope, curvature, slopes, curvatures, total
    for piece in prange(loss.shape[0], nogil=True, schedule="dynamic", num_threads=n_threads):
        total = 0
        for c in range(pieces[piece], pieces[piece + 1]):
            row = clicked[c]
            slopes = 0
            curvatures = 0
            for p in range(starts[c], starts[c + 1]):
                margin = score[other[p]] - score[row]
                small = exp(-fabs(margin))
                large = 1 / (1 + small)
                slope = weight[p] * large * max(small, <double>(margin > 0))
                curvature = weight[p] * small * large * large
                gradient[other[p]] += slope
                hessian[other[p]] += curvature
                slopes = slopes + slope
                curvatures = curvatures + curvature
                if with_loss:
                    total = total + weight[p] * (max(margin, 0.0) + log1p(small))
            gradient[row] -= slopes
            hessian[row] += curvatures
        loss[piece] = total
    return losses.sum(), gradients, hessians
