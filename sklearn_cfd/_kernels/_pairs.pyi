from sklearn_cfd._typing import Floats, Ints

def click_sums(
    clicked: Ints, starts: Ints, other: Ints, weight: Floats, score: Floats
) -> Floats: ...
def select(
    clicked: Ints, starts: Ints, other: Ints, weight: Floats, rows: Ints, n_rows: int
) -> tuple[Ints, Ints, Ints, Ints, Floats] | None: ...
def logistic(
    clicked: Ints,
    starts: Ints,
    other: Ints,
    weight: Floats,
    pieces: Ints,
    score: Floats,
    with_loss: bool,
    n_threads: int,
) -> tuple[float, Floats, Floats]: ...
def click_bands(
    clicked: Ints, starts: Ints, other: Ints, weight: Floats, score: Floats, edges: Floats
) -> Floats: ...
def fill(
    q: Floats,
    entries: Ints,
    rows: Ints | None,
    rank: int,
    firsts: Ints,
    other: Ints,
    weight: Floats,
) -> None: ...
def click_squares(starts: Ints, weight: Floats) -> Floats: ...
