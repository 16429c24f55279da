import numpy as np

from sklearn_cfd._typing import Bools, Ints

def measure(
    banner_of_row: Ints, position: np.ndarray, n_banners: int
) -> tuple[Ints, Ints, Ints, Ints, bool]: ...
def arrange(banner_of_row: Ints, position: np.ndarray, starts: Ints) -> tuple[Ints, Bools]: ...
