import numpy as np

from sklearn_cfd._typing import Bools, Floats, Ints

def place(
    score: Floats, rows: Ints | None, firsts: Ints, sizes: Ints, ranks: Ints
) -> tuple[Ints, Ints, Floats]: ...
def share_on_top(
    score: Floats, rows: Ints | None, firsts: Ints, sizes: Ints, n_slots: Ints, marked: Floats
) -> float: ...
def add_rows(
    starts: np.ndarray,
    columns: np.ndarray,
    values: Floats,
    rows: Ints,
    weight: Floats,
    group: Ints,
    out: Floats,
) -> None: ...
def add_outer(
    starts: np.ndarray, columns: np.ndarray, values: Floats, scale: Floats, out: Floats
) -> None: ...
def has_repeats(rank: Ints, starts: Ints, absent: int) -> Bools: ...
