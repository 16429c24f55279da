import numpy as np
from numpy.typing import NDArray

from sklearn_cfd._typing import Ints

def count_missing(
    group_of_row: Ints, counted: NDArray[np.uint8], sizes: Ints, rows: Ints
) -> int: ...
def deal(order: Ints, rows: Ints, clicks: Ints, n_folds: int) -> NDArray[np.int32]: ...
