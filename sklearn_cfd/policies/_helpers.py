"""Small steps that several built-in policies share."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.policies import Banners, SortedTable

ARMS_ONLY = (
    "A rank column holds each shown product's place in one ranker's order, whichever served the "
    "banner. If the log has only the arm's name and queries recur, use Repeated(['query', "
    "'experiment'], 'product'), with the arm left out of the context. If they never recur, record "
    "every ranker's rank of each shown product from now on."
)


def choose(chance: Floats, size: int, rng: np.random.Generator) -> Ints:
    """For each row of chances, ``size`` draws of a column."""
    edges = np.cumsum(chance, axis=1)[:, None]
    return (rng.random((len(chance), size, 1)) * edges[:, :, -1:] >= edges[:, :, :-1]).sum(axis=2)


def check_names(names: Sequence[Any], least: int = 1) -> list[Hashable]:
    if len(names) < least or not all(
        isinstance(name, Hashable) and name is not None for name in names
    ):
        raise ValueError(
            "A policy takes the names of columns. Put the values in the table, and name that."
        )
    return list(names)


def refuse_long(table: SortedTable, limit: int) -> None:
    sizes = np.diff(table.starts) if table.with_candidates else table.n_shown
    table.refuse(
        table.governed & (sizes > limit),
        f"A fresh draw would choose among more than the limit of {limit:,} products",
        "Keep the top slots, with resample='ordering'.",
    )


def refuse_candidates(table: SortedTable, reason: str) -> None:
    if table.with_candidates:
        raise ValueError(f"{reason}, so it cannot serve resample='banner'. Use 'ordering'.")


def ranks_run_past(banners: Banners, names: Sequence[Hashable]) -> Bools:
    """Whether a ranker put one of the products below the banner's last slot."""
    ranks = np.array([banners[name] for name in names])
    return ((ranks >= banners.n_shown) & (ranks < SortedTable.ABSENT)).sum(axis=(0, 2)) > 0


def rank_preference(rank: Ints) -> Floats:
    """A ranking as a preference, on about the scale of log-weights."""
    return -np.log1p(np.minimum(rank, 1000))


def ranked(score: Floats) -> tuple[Ints, Ints]:
    """For a simulation: the candidates from best to worst, and each one's rank."""
    order = np.argsort(-score, axis=1, kind="stable")
    return order, np.argsort(order, axis=1)
