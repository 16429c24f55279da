"""Runs of unequal length, laid end to end."""

import numpy as np

from sklearn_cfd._typing import Ints


def ranges(firsts: Ints | int, sizes: Ints) -> Ints:
    """``first, first + 1, ...`` for ``size`` numbers, run after run."""
    return np.arange(sizes.sum()) + np.repeat(firsts - np.cumsum(sizes) + sizes, sizes)


def places(sizes: Ints) -> Ints:
    """Each element's place in its run, from 0."""
    return ranges(0, sizes)
