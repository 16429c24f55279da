"""The protocol between a log and its policy, the same for the built-in ones and for a user's."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, ClassVar

import numpy as np

from sklearn_cfd._errors import check_integer, check_number
from sklearn_cfd._typing import Bools, Floats, Ints, Served
from sklearn_cfd.policies._sorted_table import SortedTable

# The most cells that one batch of banners, or of draws, should hold.
BATCH_CELLS = 2**20


def _noting_names(kind: Any) -> Any:
    """Have a dataclass keep, as ``_named``, the fields that were not left to their defaults."""

    @wraps(original := kind.__init__)
    def init(self: Any, *values: Any, **named: Any) -> None:
        original(self, *values, **named)
        first = (each.name for each in fields(kind)[: len(values)])
        vars(self)["_named"] = frozenset([*first, *named])

    kind.__init__ = init
    return kind


@_noting_names
@dataclass(frozen=True)
class PolicyTags:
    """What a :class:`Policy` declares about itself, as its ``policy_tags``.

    A subclass keeps those of its parent's tags that it does not name. ``PolicyTags()`` drops all.

    Parameters
    ----------
    cost : float, optional
        The time of ``rank_probabilities`` against a softmax's. The guards' sample shrinks by
        it, but keeps four products for each click. By default 1. A policy with only a sampler
        needs none: the guards take fewer draws instead.
    is_fixed : bool
        No banner could have had another order.
    is_conditional : bool
        A rank's probabilities hold only given the slots above it, which rules out a curve.
    needs_unshown : bool
        A simulation must keep a row for every candidate.
    rank_columns : list of column names
        Those that it reads with :meth:`SortedTable.ranks`.
    context_columns : list of column names
        It reads banners that share these together, so Dask keeps them in one partition.
    switch : (column name, dict), optional
        The log asks other policies in this one's place: that of each banner's value in the column.
    has_feedback : bool
        Earlier clicks shaped the order. A curve is then fitted by comparing each click with later
        showings in :meth:`Policy.product_histories`. Set ``is_fixed`` too.

    Examples
    --------
    >>> class Slow(Uniform):
    ...     policy_tags = PolicyTags(cost=100)
    """

    cost: float | None = None
    is_fixed: bool = False
    is_conditional: bool = False
    needs_unshown: bool = False
    rank_columns: Sequence[Hashable] = ()
    context_columns: Sequence[Hashable] = ()
    switch: "tuple[Hashable, Mapping[Hashable, Policy]] | None" = None
    has_feedback: bool = False
    _named: ClassVar[frozenset[str]] = frozenset()

    def __post_init__(self) -> None:
        if self.cost is not None:
            check_number("cost", self.cost, 0, closed=False)


@dataclass(frozen=True)
class Recorded:
    """What a :class:`Policy` keeps of the table. A stored log holds it.

    Parameters
    ----------
    per_entry, per_banner : dict of arrays
        A value for each entry of the :class:`SortedTable`, or for each banner. A batch gives its
        own part of either as ``banners[key]``.
    doubtful : array of bool, optional
        The banners whose total weight is too coarsely rounded to give the unshown weight.
    shared : dict of arrays
        Anything else.
    warnings : list of str
        Reasons to doubt the policy, which the log reports.
    estimated : array of bool, optional
        The banners from whose orders the policy learned its probabilities. The log warns if their
        unclicked ones seem to have been dropped.

    Examples
    --------
    >>> class Priced(Uniform):
    ...     columns = ["price"]
    ...     def record_columns(self, table):
    ...         return Recorded({"log_price": np.log(table.numbers("price"))})
    """

    per_entry: Mapping[Any, np.ndarray]
    per_banner: Mapping[Any, np.ndarray] = field(default_factory=dict)
    doubtful: Bools | None = None
    shared: Mapping[Any, np.ndarray] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    estimated: Bools | None = None


@dataclass(frozen=True)
class Requests:
    """The candidates from which a :class:`Policy` is asked to serve simulated banners.

    Parameters
    ----------
    score : callable
        ``score(k)`` gives the k-th ranker's scores, from 0, with shape (banners, candidates).
        They are ``-inf`` past a banner's last candidate.
    n_shown : array of shape (banners,)
        The number of slots to fill.
    rng : numpy.random.Generator
        The source of randomness.
    temperature : float
        For a softmax that states none of its own.

    Examples
    --------
    >>> requests = Requests(lambda k: np.zeros((5, 3)), np.full(5, 2), np.random.default_rng(0))
    >>> Uniform().serve_requests(requests)[0].shape
    (5, 3)
    """

    score: Callable[[int], Floats]
    n_shown: Ints
    rng: np.random.Generator
    temperature: float = 1.0


class Banners:
    """A batch of banners of one size, which the log makes and hands to a :class:`Policy`.

    ``banners[column]`` is an array of shape ``banners.shape``, in display order.

    Attributes
    ----------
    shape : (banners, products)
    n_shown : int
        The number of slots. Under ``resample="banner"`` the unshown candidates follow the shown
        products, and a fresh draw may pick any of them.
    n_jobs : int or None
        The log's thread setting.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> class Curious(Uniform):
    ...     columns = ["price"]
    ...     def rank_probabilities(self, banners, rank):
    ...         print(banners.shape, banners["price"])
    ...         return super().rank_probabilities(banners, rank)
    >>> data = {"banner": [1, 1], "position": [1, 0], "click": [1, 0], "price": [5, 7]}
    >>> log = BannerLog(data, policy=Curious(), check=False)
    (1, 2) [[7 5]]
    """

    # For a policy with only a sampler: the most draws to take, and more words for their seed.
    _max_draws: int | None = None
    _stream: tuple[int, ...] = ()

    def __init__(
        self,
        recorded: Recorded,
        numbers: Ints,
        entries: Ints,
        n_shown: int,
        n_jobs: int | None,
        tol: float,
    ) -> None:
        self._recorded = recorded
        self._numbers = numbers
        self._entries = entries
        self.shape: tuple[int, int] = (len(entries), entries.shape[1])
        self.n_shown = n_shown
        self.n_jobs = n_jobs
        self._tol = tol

    @property
    def tol(self) -> float:
        """The error that the log allows in a probability."""
        return self._tol

    @property
    def recorded(self) -> Recorded:
        """All that the policy kept of the table."""
        return self._recorded

    @property
    def entries(self) -> Ints:
        """Each product's place in the arrays of ``recorded.per_entry``."""
        return self._entries

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, column: Hashable) -> np.ndarray:
        if column in self._recorded.per_banner:
            return self._recorded.per_banner[column][self._numbers]
        if column not in self._recorded.per_entry:
            raise ValueError(
                f"The policy reads column {column!r}. List it in its `columns`. If a parent's "
                "__init__ sets those, add it afterwards."
            )
        return self._recorded.per_entry[column].take(self._entries)

    def _part(self, part: slice) -> "Banners":
        numbers = self._numbers[part]
        entries = self._entries[part]
        return Banners(self._recorded, numbers, entries, self.n_shown, self.n_jobs, self._tol)


class Policy:
    """Base class of logging policies.

    A subclass lists the columns that it reads in ``columns``, and defines
    :meth:`rank_probabilities`, :meth:`sample_orderings` or both. With only a sampler, the
    marginals are the frequencies in ``n_draws`` draws a click, seeded by ``seed``.

    The other methods are optional, and so is ``policy_tags``, a :class:`PolicyTags`. A subclass
    that changes its parent's probabilities on a log does not inherit what follows from them:
    ``is_fixed``, :meth:`could_have_shown` and the three other kinds of probability. It needs its
    own sampler too.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> class Coin(Policy):
    ...     def sample_orderings(self, banners, size, rng):
    ...         return np.argsort(rng.random((len(banners), size, banners.n_shown)), axis=2)
    >>> BannerLog({"banner": [1, 1], "position": [0, 1], "click": [1, 0]}, policy=Coin()).n_pairs
    1
    """

    columns: Sequence[Hashable] = ()
    n_draws: int = 1000
    seed: int = 0
    # Users' classes share this namespace, so each name that the protocol gains is a long one.
    policy_tags: Any = PolicyTags()

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        """The probability that a fresh draw puts each product at ``rank`` (from 0).

        Parameters
        ----------
        banners : Banners
            A batch of one size.
        rank : int
            The slot, from 0.

        Returns
        -------
        ndarray of shape (banners, products)
            Its rows sum to 1.
        """
        n_draws = check_integer("n_draws", self.n_draws, 1)
        if banners._max_draws and not defines(self, "rank_probabilities"):
            n_draws = min(n_draws, banners._max_draws)
        m, n = banners.shape
        rng = np.random.default_rng([self.seed, rank, int(banners._numbers[0]), *banners._stream])
        counts = np.zeros((m, n))
        size = min(n_draws, max(1, BATCH_CELLS // n))
        step = max(1, BATCH_CELLS // (n * size))
        for first in range(0, m, step):
            part = banners._part(slice(first, first + step))
            for done in range(0, n_draws, size):
                picks = checked_draws(self, part, min(size, n_draws - done), rng)[:, :, rank]
                cells = (picks + n * np.arange(len(part))[:, None]).ravel()
                found = np.bincount(cells, minlength=len(part) * n)
                counts[first : first + step] += found.reshape(-1, n)
        return counts / n_draws

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        """Fresh draws of each banner.

        Parameters
        ----------
        banners : Banners
            A batch of one size.
        size : int
            Draws a banner.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray of shape (banners, size, n_shown)
            The product at each rank, numbered from 0 in the order of ``banners[column]``.
        """
        raise ValueError(
            f"{type(self).__name__} cannot draw orderings. Define its sample_orderings method; "
            "for everything but banner_disagreement, rank_probabilities will do instead."
        )

    def record_columns(self, table: SortedTable) -> Recorded:
        """Check the policy's columns, and choose what to keep of them.

        Parameters
        ----------
        table : SortedTable
            The log's table.

        Returns
        -------
        Recorded
            By default, each of ``columns`` as it is.
        """
        return Recorded({column: table.values(column) for column in self.columns})

    def could_have_shown(self, banners: Banners) -> Bools | None:
        """Whether each displayed order is possible. The log refuses the others, or skips them.

        Parameters
        ----------
        banners : Banners
            A batch of one size.

        Returns
        -------
        ndarray of shape (banners,), or None
            None if every order is.
        """
        return None

    def product_probabilities(self, banners: Banners, product: int) -> Floats | None:
        """One product's chance of each rank, for a faster position curve.

        Parameters
        ----------
        banners : Banners
            A batch of one size.
        product : int
            Its place in the batch, from 0.

        Returns
        -------
        ndarray of shape (banners, n_shown), or None
            With None, the log calls :meth:`rank_probabilities` for every rank.
        """
        return None

    def unconditional_probabilities(self, banners: Banners, product: int) -> Floats | None:
        """The same whichever other products are shown, for a more precise position curve.

        Parameters
        ----------
        banners, product
            As in :meth:`product_probabilities`.

        Returns
        -------
        ndarray of shape (banners, n_shown), or None
            None if the policy cannot tell.
        """
        return None

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats | None:
        """The chance of the displayed order down to ``rank``, for the ``prefix`` estimate of lift.

        Parameters
        ----------
        banners, rank
            As in :meth:`rank_probabilities`.

        Returns
        -------
        ndarray of shape (banners,), or None
            None if the policy cannot tell.
        """
        return None

    def product_histories(self, banners: Banners) -> Ints | None:
        """Which showings are of one product in one context. The log tests them for feedback.

        Parameters
        ----------
        banners : Banners
            A batch of one size.

        Returns
        -------
        ndarray of shape (banners, n_shown), or None
            Numbers from 0, as :meth:`SortedTable.ids` gives, that differ between layouts. None if
            the policy's probabilities hold whatever the ranker has learned.
        """
        return None

    def had_more_candidates(self, banners: Banners) -> Bools | None:
        """Whether products were left off each banner. That tells a cut list from a short one.

        Parameters
        ----------
        banners : Banners
            A batch of one size.

        Returns
        -------
        ndarray of shape (banners,), or None
            With None, the guards go by :meth:`unconditional_probabilities`, if there are any.
        """
        return None

    def product_preferences(self, banners: Banners) -> Floats:
        """How much the policy favours each product. The guards test the log with this score.

        Parameters
        ----------
        banners : Banners
            A batch of one size.

        Returns
        -------
        ndarray of shape (banners, products)
            On about the scale of log-weights. By default, the chance of the top slot. That ties
            all the products that can move if the top is pinned, or the top few are shuffled: give
            the ranker's score then.
        """
        # A score must not share its noise with the probabilities that it is tested against.
        again = copy(banners)
        again._stream = (1,)
        return self.rank_probabilities(again, 0)

    def serve_requests(self, requests: Requests) -> Served:
        """Run the rule on simulated requests.

        Parameters
        ----------
        requests : Requests
            The candidates' scores.

        Returns
        -------
        order : ndarray of shape (banners, candidates)
            The candidates in display order, then the unshown ones, then the padding.
        columns : dict
            The values to log, by column name. Each broadcasts to the shape of the scores.
        """
        raise ValueError(
            f"The simulators cannot serve {self!r}. Define its serve_requests method, or leave "
            "logger out for a softmax."
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Uniform(Policy):
    """Every ordering is equally likely: fully shuffled traffic.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> data = {"banner": [1, 1], "position": [0, 1], "click": [1, 0]}
    >>> BannerLog(data, policy=Uniform()).n_pairs
    1
    """

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        return np.full(banners.shape, 1 / banners.shape[1])

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        m, n = banners.shape
        return rng.permuted(np.tile(np.arange(n), (m, size, 1)), axis=2)[:, :, : banners.n_shown]

    def product_probabilities(self, banners: Banners, product: int) -> Floats:
        return np.full((len(banners), banners.n_shown), 1 / banners.shape[1])

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        return np.full(len(banners), np.prod(1 / (banners.shape[1] - np.arange(rank + 1))))

    def serve_requests(self, requests: Requests) -> Served:
        score = requests.score(0)
        return np.argsort(np.isinf(score) + requests.rng.random(score.shape), axis=1), {}


def defines(policy: Policy, method: str) -> bool:
    return getattr(type(policy), method) is not getattr(Policy, method)


def checked_draws(policy: Policy, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
    draws: Any = np.asarray(policy.sample_orderings(banners, size, rng))
    expected = (len(banners), size, banners.n_shown)
    name = f"{type(policy).__name__}.sample_orderings"
    if draws.shape != expected or draws.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must return integers of shape {expected}, got {draws.dtype} of shape "
            f"{draws.shape}."
        )
    ordered = np.sort(draws, axis=2)
    repeated = (ordered[..., 1:] == ordered[..., :-1]).any()
    if repeated or ordered.min() < 0 or ordered.max() >= banners.shape[1]:
        raise ValueError(
            f"Each draw of {name} must hold distinct products, numbered from 0 to "
            f"{banners.shape[1] - 1}."
        )
    return draws.astype(np.int64, copy=False)
