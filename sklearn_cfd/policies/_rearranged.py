"""A fixed ranking whose slots are moved at random."""

from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import ArrayLike

from sklearn_cfd._errors import check_integer, check_number
from sklearn_cfd._typing import Bools, Floats, Ints, Served
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._helpers import (
    check_names,
    rank_preference,
    ranked,
    ranks_run_past,
    refuse_long,
)
from sklearn_cfd.policies._moves import FairPairs, Move, OneSwap, ShuffledTop, draw_from_matrix

MAX_SLOTS = 1000


class Rearranged(Policy):
    """A fixed ranking's top products, moved by a random permutation of the slots.

    The four class methods give the usual designs. Most swap few pairs, so pass
    ``position_curve="fit"``. A banner may show up to 1,000 products.

    Parameters
    ----------
    rank : column name
        Each product's place before the move, counted from the same number as the position.
    matrix : array of shape (n, n), or callable
        ``matrix[base rank, shown rank]`` is a probability, and rows and columns sum to 1. For
        banners of several sizes, give a function from n to the matrix. A pinned slot has a 1 on
        the diagonal.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> data = {"banner": [1, 1], "position": [0, 1], "click": [1, 0], "base": [1, 0]}
    >>> BannerLog(data, policy=Rearranged("base", [[0.9, 0.1], [0.1, 0.9]])).n_pairs
    1
    """

    def __init__(self, rank: Hashable, matrix: ArrayLike | Callable[[int], ArrayLike]) -> None:
        self.columns = check_names([rank])
        self.matrix = matrix if callable(matrix) else _checked(matrix)
        self._move: Move | None = None
        self._call = f"({rank!r}, matrix)"

    @classmethod
    def shuffled_top(cls, rank: Hashable, *, k: int, share: float = 1.0) -> "Rearranged":
        """The top ``k`` products are shuffled.

        Parameters
        ----------
        rank : column name
            Each product's place before the move.
        k : int
            How many. A shorter banner is shuffled whole.
        share : float
            The share of banners that get the move.

        Returns
        -------
        Rearranged
            The policy.

        Examples
        --------
        >>> Rearranged.shuffled_top("base", k=2).matrix(3)[0].tolist()  # the best of three
        [0.5, 0.5, 0.0]
        """
        move = ShuffledTop(_share(share), check_integer("k", k, 1))
        return cls._of(rank, move, f".shuffled_top({rank!r}, k={k}, share={share})")

    @classmethod
    def adjacent_swap(cls, rank: Hashable, *, share: float) -> "Rearranged":
        """One pair of neighbours, chosen evenly, is swapped.

        Parameters
        ----------
        rank : column name
            Each product's place before the move.
        share : float
            The share of banners that get the move.

        Returns
        -------
        Rearranged
            The policy.

        Examples
        --------
        >>> Rearranged.adjacent_swap("base", share=0.5).matrix(3)[0].tolist()  # the best of three
        [0.75, 0.25, 0.0]
        """
        return cls._of(
            rank, OneSwap(_share(share), None), f".adjacent_swap({rank!r}, share={share})"
        )

    @classmethod
    def pivot_swap(cls, rank: Hashable, *, share: float, pivot: int = 0) -> "Rearranged":
        """The pivot slot is swapped with another, chosen evenly.

        Parameters
        ----------
        rank : column name
            Each product's place before the move.
        share : float
            The share of banners that get the move.
        pivot : int
            The slot, where 0 is the top one. A banner too short to have it stays as it is.

        Returns
        -------
        Rearranged
            The policy.

        Examples
        --------
        >>> Rearranged.pivot_swap("base", share=0.5).matrix(3)[0].tolist()  # the best of three
        [0.5, 0.25, 0.25]
        """
        move = OneSwap(_share(share), check_integer("pivot", pivot, 0))
        return cls._of(rank, move, f".pivot_swap({rank!r}, share={share}, pivot={pivot})")

    @classmethod
    def fair_pairs(cls, rank: Hashable, *, share: float = 1.0) -> "Rearranged":
        """A coin starts the pairs at the first slot or the second. Each pair swaps half the time.

        Parameters
        ----------
        rank : column name
            Each product's place before the move.
        share : float
            The share of banners that get the move.

        Returns
        -------
        Rearranged
            The policy.

        Examples
        --------
        >>> Rearranged.fair_pairs("base", share=1).matrix(3)[0].tolist()  # the best of three
        [0.75, 0.25, 0.0]
        """
        return cls._of(rank, FairPairs(_share(share)), f".fair_pairs({rank!r}, share={share})")

    @classmethod
    def _of(cls, rank: Hashable, move: Move, call: str) -> "Rearranged":
        policy = cls(rank, move.matrix)
        policy._move = move
        policy._call = call
        return policy

    @property
    def policy_tags(self) -> PolicyTags:
        return PolicyTags(rank_columns=self.columns)

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        n = banners.n_shown
        return np.append(self._matrix(n)[:, rank], 0)[np.minimum(banners["rank"], n)]

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        if self._move is None:
            raise ValueError(
                "A matrix gives each slot's chances, but not which products move together, so "
                "Rearranged cannot draw whole orderings from it. Use one of its ready forms."
            )
        moves = self._move.draw(banners.n_shown, len(banners) * size, rng)
        base = np.argsort(banners["rank"], axis=1)[:, None]
        return np.take_along_axis(base, moves.reshape(len(banners), size, -1), axis=2)

    def _matrix(self, n: int) -> Floats:
        matrix = _checked(self.matrix(n)) if callable(self.matrix) else self.matrix
        if len(matrix) != n:
            raise ValueError(
                f"The matrix is for {len(matrix)} slots, but a banner shows {n}. For banners of "
                "several sizes, give a function from the size to the matrix."
            )
        return matrix

    def product_probabilities(self, banners: Banners, product: int) -> Floats:
        return self._matrix(banners.n_shown)[banners["rank"][:, product]]

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats | None:
        if self._move is None:
            return None
        return self._move.prefix(banners["rank"][:, : rank + 1], banners.n_shown)

    def could_have_shown(self, banners: Banners) -> Bools:
        n = banners.n_shown
        if self._move is not None:
            return self._move.prefix(banners["rank"][:, :n], n) > 0
        base = np.minimum(banners["rank"][:, :n], n)
        return (np.vstack([self._matrix(n), np.zeros(n)])[base, np.arange(n)] > 0).all(axis=1)

    def had_more_candidates(self, banners: Banners) -> Bools:
        return ranks_run_past(banners, ["rank"])

    def product_preferences(self, banners: Banners) -> Floats:
        return rank_preference(banners["rank"])

    def record_columns(self, table: SortedTable) -> Recorded:
        refuse_long(table, MAX_SLOTS)
        return Recorded({"rank": table.ranks(self.columns)[0]})

    def serve_requests(self, requests: Requests) -> Served:
        order, rank = ranked(requests.score(0))
        for n in np.unique(requests.n_shown).tolist():
            own = np.flatnonzero(requests.n_shown == n)
            if self._move is None:
                moves = draw_from_matrix(self._matrix(n), len(own), requests.rng)
            else:
                moves = self._move.draw(n, len(own), requests.rng)
            order[own, :n] = order[own[:, None], moves]
        return order, {self.columns[0]: rank}

    def __repr__(self) -> str:
        return f"Rearranged{self._call}"


def _share(share: float) -> float:
    return check_number("share", share, 0, 1)


def _checked(given: ArrayLike) -> Floats:
    matrix = np.array(given, dtype=np.float64)
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 0
    if not (
        square
        and matrix.min() >= 0
        and all(np.allclose(matrix.sum(axis=a), 1, rtol=0, atol=1e-5) for a in (0, 1))
    ):
        raise ValueError(
            "matrix must be square and not negative, with rows and columns that sum to 1: each "
            "product takes one slot, and each slot one product."
        )
    return matrix
