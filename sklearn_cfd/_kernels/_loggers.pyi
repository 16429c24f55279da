import numpy as np

from sklearn_cfd._typing import Floats, Ints

ANY_ENDING: int
NEVER_RUNS_OUT: int

def draft_endings(a: Ints, b: Ints, firsts: Ints, n_shown: Ints) -> np.ndarray: ...
def draft_marginals(
    a: Ints, b: Ints, ending: np.ndarray, n_slots: int, rank: int, product: int
) -> Floats: ...
def draft_prefix(a: Ints, b: Ints, ending: np.ndarray, n_slots: int, rank: int) -> Floats: ...
def draft_draws(a: Ints, b: Ints, ending: np.ndarray, n_slots: int, uniform: Floats) -> Ints: ...
def noisy(
    score: Floats,
    scale: Floats,
    starts: Ints,
    n: int,
    rank: int,
    product: int,
    isa: int,
    n_threads: int,
) -> tuple[Floats, int]: ...
