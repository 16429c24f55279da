"""Run the walks and integrals of the other loggers over many banners."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.stdint cimport int64_t

import numpy as np


cdef extern from "draft.h" namespace "cfd" nogil:
    cdef cppclass Draft:
        bint walk(const int64_t*, const int64_t*, int n_products, int n_slots, int ending)
        void marginals(int slot, int product, double* out)
        double prefix(int last)
        double prefix(int last, int* ending)
        void draw(const double* uniform, int64_t* out)


cdef extern from "noisy.h" namespace "cfd" nogil:
    int64_t noisy_marginals(const double* score, const double* scale, const int64_t* starts, int n,
                            int rank, int product, int64_t begin, int64_t end, int isa,
                            double* out)


# In place of a draft's ending, as in draft.h.
ANY_ENDING, NEVER_RUNS_OUT = -1, -2


def draft_endings(const int64_t[::1] a, const int64_t[::1] b, const int64_t[::1] firsts,
                  const int64_t[::1] n_shown):
    """The ending of each displayed order, whose ranks start at `firsts`; 0 if no draft gives it."""
    result = np.zeros(firsts.shape[0], dtype=np.intc)
    cdef int[::1] out = result
    cdef Draft draft
    cdef int64_t i
    cdef int any_ending = ANY_ENDING
    with nogil:
        for i in range(firsts.shape[0]):
            if draft.walk(&a[firsts[i]], &b[firsts[i]], n_shown[i], n_shown[i], any_ending):
                draft.prefix(n_shown[i] - 1, &out[i])
    return result


def draft_marginals(const int64_t[:, ::1] a, const int64_t[:, ::1] b, const int[::1] ending,
                    int n_slots, int rank, int product):
    """q(., rank) if `product` is negative, else q(product, .); zeros if no draft fits."""
    result = np.zeros((a.shape[0], a.shape[1] if product < 0 else n_slots))
    cdef double[:, ::1] out = result
    cdef Draft draft
    cdef int64_t i
    with nogil:
        for i in range(a.shape[0]):
            if draft.walk(&a[i, 0], &b[i, 0], a.shape[1], n_slots, ending[i]):
                draft.marginals(rank, product, &out[i, 0])
    return result


def draft_prefix(const int64_t[:, ::1] a, const int64_t[:, ::1] b, const int[::1] ending,
                 int n_slots, int rank):
    """The chance of the listed order down to `rank`."""
    result = np.zeros(a.shape[0])
    cdef double[::1] out = result
    cdef Draft draft
    cdef int64_t i
    with nogil:
        for i in range(a.shape[0]):
            if draft.walk(&a[i, 0], &b[i, 0], a.shape[1], n_slots, ending[i]):
                out[i] = draft.prefix(rank)
    return result


def draft_draws(const int64_t[:, ::1] a, const int64_t[:, ::1] b, const int[::1] ending,
                int n_slots, const double[:, ::1] uniform):
    """One ordering for each row of `uniform`, which has as many for each banner."""
    result = np.zeros((uniform.shape[0], n_slots), dtype=np.int64)
    cdef int64_t[:, ::1] out = result
    cdef Draft draft
    cdef int64_t i, k, size = uniform.shape[0] // a.shape[0]
    with nogil:
        for i in range(a.shape[0]):
            if draft.walk(&a[i, 0], &b[i, 0], a.shape[1], n_slots, ending[i]):
                for k in range(i * size, (i + 1) * size):
                    draft.draw(&uniform[k, 0], &out[k, 0])
    return result


def noisy(const double[::1] score, const double[::1] scale, const int64_t[::1] starts, int n,
          int rank, int product, int isa, int n_threads):
    """Return q(., rank), or q(product, .) for a negative rank, and the number of failures.

    Banner i has the candidates `starts[i]:starts[i + 1]`, of which the first n were shown.
    """
    cdef int64_t m = starts.shape[0] - 1, piece = max(1, 4096 // (n * n))
    cdef int64_t n_pieces = (m + piece - 1) // piece, first = 0, last, i, failures = 0
    result = np.empty((m, n))
    cdef double[:, ::1] out = result
    while first < n_pieces:
        last = min(first + 64 * n_threads, n_pieces)
        for i in prange(first, last, nogil=True, schedule="dynamic", num_threads=n_threads):
            failures += noisy_marginals(&score[0], &scale[0], &starts[0], n, rank, product,
                                        i * piece, min((i + 1) * piece, m), isa, &out[0, 0])
        first = last
        PyErr_CheckSignals()
    return result, failures
