"""Walk over the orders in which epsilon-greedy can place n listed products.

The *leaders* are those ranked above every unlisted candidate, so only a leader can be the best one
left. The *others* are alike. A state is therefore how many of each kind are placed.
"""

cimport cython
from libc.stdint cimport int64_t

import numpy as np


cdef struct Step:
    # The chance of each pick, given that all n products get placed.
    double greedy  # the best leader left, for being the best
    double leader  # a given leader, at random
    double other   # any of the others


@cython.final
cdef class Walk:
    """One walk for each banner, from its count of leaders, epsilon and number of candidates."""

    cdef int n, n_leaders, width
    cdef const int64_t[::1] leaders
    cdef const double[::1] epsilon, n_candidates
    cdef Step[::1] table  # [leaders placed][others placed]
    cdef double[::1] values, scratch

    def __init__(self, int n, leaders, epsilon, n_candidates):
        self.n = n
        self.leaders = leaders
        self.epsilon = epsilon
        self.n_candidates = n_candidates
        cells = ((leaders + 1) * (n - leaders + 1)).max(initial=1)
        self.table = np.empty(cells, dtype=[("greedy", "f8"), ("leader", "f8"), ("other", "f8")])
        self.values = np.empty(cells)
        self.scratch = np.empty(n + 1)

    def steps(self, int n_slots):
        """[banner, slot, others placed]: the chances of a greedy pick, a leader and an other."""
        result = np.zeros((self.leaders.shape[0], n_slots, n_slots, 3))
        cdef double[:, :, :, ::1] out = result
        cdef Py_ssize_t banner
        cdef int i, j
        cdef Step step
        with nogil:
            for banner in range(out.shape[0]):
                self.fill_table(banner)
                for i in range(min(self.n_leaders + 1, n_slots)):
                    for j in range(min(self.width, n_slots - i)):
                        step = self.table[i * self.width + j]
                        out[banner, i + j, j, 0] = step.greedy
                        out[banner, i + j, j, 1] = step.leader
                        out[banner, i + j, j, 2] = step.other / max(self.width - 1 - j, 1)
        return result

    def columns(self, int rank):
        """[banner, place]: the chance of the rank for each leader in order, then for an other."""
        result = np.zeros((self.leaders.shape[0], self.n + 1))
        cdef double[:, ::1] out = result
        cdef double[::1] row = np.empty(rank + 1)
        cdef Py_ssize_t banner
        with nogil:
            for banner in range(out.shape[0]):
                self.fill_table(banner)
                self.column_of_leaders(rank, &out[banner, 0])
                if self.n_leaders < self.n:
                    row[:] = 0
                    self.row_of_other(rank + 1, &row[0])
                    out[banner, self.n_leaders] = row[rank]
        return result

    def rows(self, const int64_t[::1] place, int n_slots):
        """[banner, slot]: the chances of the product at that place among the leaders, or past."""
        result = np.zeros((self.leaders.shape[0], n_slots))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t banner
        with nogil:
            for banner in range(out.shape[0]):
                self.fill_table(banner)
                if place[banner] < self.n_leaders:
                    self.row_of_leader(place[banner], n_slots, &out[banner, 0])
                else:
                    self.row_of_other(n_slots, &out[banner, 0])
        return result

    cdef void fill_table(self, Py_ssize_t banner) noexcept nogil:
        # Every order has the same denominators, and as many random picks of others. Without those
        # factors, the weight of finishing is F = (the leaders' weight) F(after a leader) + F(after
        # an other). Only ratios of neighbouring F are kept, so nothing overflows.
        self.n_leaders = self.leaders[banner]
        self.width = self.n - self.n_leaders + 1
        cdef double epsilon = self.epsilon[banner], greedy, ratio, after_leader = 1
        cdef int i, j, cell
        for j in range(self.width):
            self.table[self.n_leaders * self.width + j] = Step(0, 0, j < self.width - 1)
        for i in range(self.n_leaders - 1, -1, -1):
            for j in range(self.width - 1, -1, -1):
                cell = i * self.width + j
                greedy = (1 - epsilon) * (self.n_candidates[banner] - i - j)
                ratio = self.table[cell + self.width].other / after_leader
                after_leader = 1 / (greedy + epsilon * (self.n_leaders - i) + ratio)
                self.table[cell] = Step(
                    greedy * after_leader, epsilon * after_leader, ratio * after_leader
                )

    cdef void row_of_other(self, int n_slots, double* out) noexcept nogil:
        cdef double* reached = &self.scratch[0]
        cdef double moved
        cdef int i, j
        cdef Step step
        for j in range(self.width):
            reached[j] = j == 0
        for i in range(min(self.n_leaders + 1, n_slots)):
            moved = 0
            for j in range(min(self.width, n_slots - i)):
                step = self.table[i * self.width + j]
                reached[j] += moved
                moved = reached[j] * step.other
                out[i + j] += moved / (self.width - 1)
                reached[j] *= step.greedy + step.leader * (self.n_leaders - i)

    cdef void row_of_leader(self, int place, int n_slots, double* out) noexcept nogil:
        # waiting[x]: the chance to reach this state with the product unplaced, behind x leaders.
        cdef double* waiting
        cdef double* moved = &self.scratch[0]
        cdef double total
        cdef int i, j, x, left, low, high
        cdef Step step
        self.values[: self.width * (place + 2)] = 0
        self.values[place] = 1
        for i in range(min(self.n_leaders, n_slots)):
            left = self.n_leaders - i
            low = max(place - i, 0)
            high = min(place + 1, left)
            self.scratch[low:high] = 0
            for j in range(min(self.width, n_slots - i)):
                step = self.table[i * self.width + j]
                waiting = &self.values[j * (place + 2)]
                total = 0
                for x in range(low, high):
                    waiting[x] += moved[x]
                    moved[x] = waiting[x] * step.other
                    total += waiting[x]
                out[i + j] += total * step.leader + waiting[0] * step.greedy
                for x in range(max(low - 1, 0), high):
                    waiting[x] = (
                        waiting[x] * step.leader * (left - 1 - x)
                        + waiting[x + 1] * (step.greedy + step.leader * (x + 1))
                    )

    cdef void column_of_leaders(self, int rank, double* out) noexcept nogil:
        # value[x]: from this state, the chance that the rank goes to the leader behind x others.
        cdef double* value
        cdef double* after_other
        cdef int i, j, x, left, stride = self.n_leaders + 1
        cdef Step step
        self.values[: min(self.width, rank + 1) * stride] = 0
        for i in range(min(self.n_leaders - 1, rank), -1, -1):
            left = self.n_leaders - i
            for j in range(min(self.width - 1, rank - i), -1, -1):
                step = self.table[i * self.width + j]
                value = &self.values[j * stride]
                if i + j == rank:
                    for x in range(left):
                        value[x] = step.leader
                    value[0] += step.greedy
                    continue
                for x in range(left - 1, 0, -1):
                    value[x] = (
                        value[x] * step.leader * (left - 1 - x)
                        + value[x - 1] * (step.greedy + step.leader * x)
                    )
                value[0] *= step.leader * (left - 1)
                if j < self.width - 1:
                    after_other = value + stride
                    for x in range(left):
                        value[x] += after_other[x] * step.other
        for x in range(self.n_leaders):
            out[x] = self.values[x]
