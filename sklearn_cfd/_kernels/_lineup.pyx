"""Sort rows by banner, then by position. NaN is the position of a row that was not shown."""

from libc.stdint cimport int64_t, uint8_t
from libcpp.algorithm cimport sort

import numpy as np

ctypedef fused number:
    int64_t
    double

# A sort key holds a position, which is below UNSHOWN, above the 32 bits of a row number.
cdef enum:
    UNSHOWN = 0x7FFFFFFF
    SHORT = 24


def measure(const int64_t[::1] banner_of_row, const number[::1] position, int64_t n_banners):
    """Each banner's rows, shown rows, top and bottom, and whether the rows are strictly sorted."""
    result = [np.zeros(n_banners, dtype=np.int64) for _ in range(4)]
    cdef int64_t[::1] size = result[0], n_shown = result[1], top = result[2], bottom = result[3]
    cdef int64_t row = 0, first, banner, slot, low, high, shown, last, last_banner = -1
    cdef bint in_order = True
    with nogil:
        while row < position.shape[0]:
            # One run of rows at a time, so that its sums stay in registers.
            banner = banner_of_row[row]
            in_order &= banner > last_banner
            low = top[banner] if size[banner] else UNSHOWN
            high = bottom[banner]
            first = row
            shown = 0
            last = -1
            while row < position.shape[0] and banner_of_row[row] == banner:
                slot = UNSHOWN
                if position[row] == position[row]:
                    slot = <int64_t>position[row]
                    in_order &= slot > last
                    low = min(low, slot)
                    high = max(high, slot)
                    shown += 1
                last = slot
                row += 1
            size[banner] += row - first
            n_shown[banner] += shown
            top[banner] = low
            bottom[banner] = high
            last_banner = banner
    return (*result, in_order)


def arrange(const int64_t[::1] banner_of_row, const number[::1] position,
            const int64_t[::1] starts):
    """The rows in order, with ties in the table's order, and which banners repeat a position."""
    order = np.empty(position.shape[0], dtype=np.int64)
    repeats = np.zeros(starts.shape[0] - 1, dtype=np.uint8)
    cdef int64_t[::1] key = order, free = np.array(starts)
    cdef uint8_t[::1] repeated = repeats
    cdef int64_t row, banner, slot, last
    with nogil:
        for row in range(position.shape[0]):
            slot = <int64_t>position[row] if position[row] == position[row] else UNSHOWN
            key[free[banner_of_row[row]]] = slot << 32 | row
            free[banner_of_row[row]] += 1
        for banner in range(repeated.shape[0]):
            if starts[banner + 1] > starts[banner]:
                _sort(&key[starts[banner]], starts[banner + 1] - starts[banner])
            last = -1
            for row in range(starts[banner], starts[banner + 1]):
                slot = key[row] >> 32
                repeated[banner] |= slot == last and slot != UNSHOWN
                last = slot
                key[row] -= slot << 32
    return order, repeats.view(bool)


cdef inline void _sort(int64_t* keys, int64_t n) noexcept nogil:
    """Short lists are ranked by counting, which has no branch to mispredict."""
    cdef int64_t[SHORT] given
    cdef int64_t i, j, rank
    if n > SHORT:
        sort(keys, keys + n)
        return
    for i in range(n):
        given[i] = keys[i]
    for i in range(n):
        rank = 0
        for j in range(n):
            rank += given[j] < given[i]
        keys[rank] = given[i]
