"""How much of a shuffled log's comparisons the paper's weights make."""

import numpy as np

from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.weighting._pairs import NEGLIGIBLE, Pairs


def reach_sums(pairs: Pairs, strata: Ints) -> Floats:
    """Sums that add across partitions: a row for each of ``Drawing.strata``."""
    n = np.diff(pairs.starts) + 1.0
    weight = pairs.per_click(pairs.weight)
    square = n**2 * np.maximum(1 - weight, 0) * pairs.squares()
    kind = strata[pairs.banner]
    return np.array([np.bincount(kind, term, 3) for term in (weight, 1 - 1 / n, square)], float).T


def reach(sums: Floats) -> float:
    """Kish's effective share of the pairs. Each kind of banner counts with its pair weight."""
    weight, uniform, square = sums[sums[:, 0] > NEGLIGIBLE].T
    if not len(weight):
        return 0.0
    share = np.minimum(weight**2 / np.maximum(uniform * square, 1e-300), 1)
    return float(share @ weight / weight.sum())
