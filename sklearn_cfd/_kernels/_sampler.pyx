"""Run the sampler over many banners."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uint64_t

import numpy as np


cdef extern from "sampler.h" namespace "cfd" nogil:
    cdef struct Draws:
        const double* log_weights
        const double* log_rest
        int64_t* out
        int n
        int64_t size
        uint64_t seed

    void draw_orderings(const Draws&, int64_t begin, int64_t end, double* scratch)


def draw(const double[:, ::1] log_weights, const double[::1] log_rest, int64_t size,
         uint64_t seed, int n_threads):
    """Return the product at each rank, as (banners, size, n)."""
    cdef int n = log_weights.shape[1]
    result = np.empty((log_weights.shape[0], size, n), dtype=np.int64)
    if result.size == 0:
        return result
    cdef int64_t[:, :, ::1] out = result
    cdef Draws job = Draws(&log_weights[0, 0], &log_rest[0], &out[0, 0, 0], n, size, seed)

    cdef int64_t n_draws = log_weights.shape[0] * size, piece = max(1, 2 ** 14 // n)
    cdef int64_t n_pieces = (n_draws + piece - 1) // piece, first = 0, last, i
    n_threads = min(n_threads, n_pieces)
    # The padding keeps threads off each other's cache lines.
    cdef double[:, ::1] scratch = np.empty((n_threads, 4 * <int64_t>n + 16))
    while first < n_pieces:
        last = min(first + 32 * n_threads, n_pieces)
        for i in prange(first, last, nogil=True, schedule="dynamic", num_threads=n_threads):
            draw_orderings(job, i * piece, min((i + 1) * piece, n_draws), &scratch[threadid(), 0])
        first = last
        PyErr_CheckSignals()
    return result
