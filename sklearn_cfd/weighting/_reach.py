"""How much of a shuffled log's comparisons the paper's weights make."""

import numpy as np

from sklearn_cfd._typing import Floats
from sklearn_cfd.policies import Drawing
from sklearn_cfd.weighting._pairs import NEGLIGIBLE, Pairs


def reach_sums(pairs: Pairs, drawing: Drawing) -> Floats:
    """Sums that add across partitions: a row for each of ``Drawing.strata``."""
    n = np.diff(pairs.starts) + 1.0
    weight = pairs.per_click(pairs.weight)
    square = n**2 * np.maximum(1 - weight, 0) * pairs.squares()
    kind = drawing.strata[pairs.banner]
    terms = (weight, 1 - 1 / n, square)
    return np.array([np.bincount(kind, term, drawing.n_strata) for term in terms], float).T


def reach(sums: Floats) -> float:
    """Kish's effective share of the pairs. Each kind of banner counts with its pair weight."""
    weight, uniform, square = sums[sums[:, 0] > NEGLIGIBLE].T
    if not len(weight):
        return 0.0
    share = np.minimum(weight**2 / np.maximum(uniform * square, 1e-300), 1)
    return float(share @ weight / weight.sum())
