"""The Plackett-Luce ordering of a displayed set: its marginals, and draws from it."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sklearn_cfd._errors import as_generator, check_integer, check_number, check_option
from sklearn_cfd._kernels import _marginals, _sampler, instruction_set, thread_count
from sklearn_cfd._typing import Floats, Ints, Seed

MAX_DP_SLOTS = 20
MAX_SLOTS = 256
MAX_CANDIDATES = 2000
MAX_OUTPUT = 2**30
EXACT, LOOSEST = 1e-9, 1e-3
# A weight more than exp(REACH) from the pace of a rank is surely before it or surely after, so
# clipping there changes nothing, and keeps any logit within the range of a double.
REACH = 300.0
# From this size one row by quadrature is faster than every rank by the DP.
_ROW_CROSSOVER = 14


def rank_probabilities(
    weights: ArrayLike,
    rest_weight: ArrayLike,
    *,
    rank: int | None = None,
    method: Literal["auto", "dp", "quadrature"] = "auto",
    n_jobs: int | None = None,
    tol: float = EXACT,
) -> Floats:
    """P(product j at rank r | the displayed set) under a Plackett-Luce policy.

    Parameters
    ----------
    weights : array of shape (n,) or (banners, n)
        Positive weights of the displayed products. n is at most 256.
    rest_weight : float or array of shape (banners,)
        Summed weight of the candidates that were not displayed.
    rank : int, optional
        One rank, from 0. By default, all ranks.
    method : {"auto", "dp", "quadrature"}
        The subset DP is within 1e-12, for n up to 20. The quadrature is within ``tol``, and raises
        ``ArithmeticError`` if it does not converge. "auto" takes the faster.
    n_jobs : int, optional
        Threads. By default, as many as OpenMP allows. The result does not depend on it.
    tol : float from 0 to 1e-3
        The absolute error allowed in each probability. At 1e-6, long lists are several times
        faster. Below 1e-9 it makes no difference.

    Returns
    -------
    ndarray
        Indexed ``[..., product, rank]``, or ``[..., product]`` for one rank.

    Examples
    --------
    >>> rank_probabilities([3, 1], rest_weight=0, rank=0)
    array([0.75, 0.25])
    >>> rank_probabilities([3, 1], rest_weight=3, rank=0)
    array([0.6, 0.4])
    """
    check_option("method", method, ["auto", "dp", "quadrature"])
    given = _as_weights(weights)
    n = given.shape[-1]
    if method == "dp" and n > MAX_DP_SLOTS:
        raise ValueError(
            f"The subset DP takes at most {MAX_DP_SLOTS} products a banner, got {n}. "
            f"Use method='auto', which takes {MAX_SLOTS}."
        )
    if n > MAX_SLOTS:
        raise ValueError(
            f"A banner may show at most {MAX_SLOTS} products, got {n}. Keep the top slots, and "
            "add the weight of the others to rest_weight."
        )
    if rank is not None:
        rank = check_integer("rank", rank, 0, n - 1)
    _check_output(given.size * (n if rank is None else 1))
    q = marginals(
        *_check_values(given, rest_weight),
        rank,
        method,
        n_jobs,
        check_number("tol", tol, 0, LOOSEST),
    )
    return q[0] if given.ndim == 1 else q


def sample_orderings(
    weights: ArrayLike,
    rest_weight: ArrayLike,
    *,
    size: int = 1,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> Ints:
    """Draw exact orderings of the displayed set under a Plackett-Luce policy.

    Parameters
    ----------
    weights, rest_weight, n_jobs
        As in :func:`rank_probabilities`, with no limit on n.
    size : int
        Draws per banner.
    random_state : int, Generator or RandomState, optional
        Seeds the draws.

    Returns
    -------
    ndarray of shape (size, n) or (banners, size, n)
        The product at each rank.

    Examples
    --------
    >>> sample_orderings([1, 1e30, 1e15], rest_weight=0, size=2, random_state=0).tolist()
    [[1, 2, 0], [1, 2, 0]]
    """
    size = check_integer("size", size, 0, MAX_OUTPUT)
    given = _as_weights(weights)
    _check_output(given.size * size)
    checked, rest = _check_values(given, rest_weight)
    with np.errstate(divide="ignore"):
        logs = np.log(checked), np.log(rest)
    draws = draw(*logs, size, as_generator(random_state), n_jobs)
    return draws[0] if given.ndim == 1 else draws


def marginals(
    weights: Floats, rest: Floats, rank: int | None, method: str, n_jobs: int | None, tol: float
) -> Floats:
    n = weights.shape[1]
    quadrature = n >= _crossover(n, rank, rest, tol) if method == "auto" else method == "quadrature"
    q, failures = _marginals.marginals(
        weights,
        rest,
        -1 if rank is None else rank,
        quadrature,
        instruction_set(),
        thread_count(n_jobs),
        tol=tol,
    )
    if failures:
        raise ArithmeticError(
            f"The quadrature did not reach 1e-9 in {failures:,} integrals over {n} products. "
            "Use method='dp' if it fits, or estimate the marginals from sample_orderings."
        )
    return q if rank is None else q[:, :, 0]


def column_of_logs(
    log_weight: Floats, log_rest: Floats, rank: int, n_jobs: int | None, tol: float
) -> Floats:
    """One rank, from logarithms of any size. It overwrites ``log_weight``."""
    # Any displayed weight is a good enough origin unless the weights are very uneven.
    pace = log_weight[:, rank].copy()
    log_weight -= pace[:, None]
    log_rest = log_rest - pace
    if max(log_weight.max(), -log_weight.min(), log_rest.max()) > REACH:
        pace = np.maximum(-np.partition(-log_weight, rank, axis=1)[:, rank], log_rest)
        log_weight = np.clip(log_weight - pace[:, None], -REACH, REACH)
        log_rest = log_rest - pace
    return marginals(
        np.exp(log_weight, out=log_weight), np.exp(log_rest), rank, "auto", n_jobs, tol
    )


def steps_of_logs(
    log_weight: Floats, log_rest: Floats, n_ranks: int, n_jobs: int | None, tol: float
) -> Floats:
    """[rank, banner]: the chance of the listed product at each top rank, given those above it."""
    # Once the top products are placed, the others are a banner of their own.
    below = (log_weight[:, top:].copy() for top in range(n_ranks))
    return np.array([column_of_logs(own, log_rest, 0, n_jobs, tol)[:, 0] for own in below])


def row_of_logs(
    log_weight: Floats, log_rest: Floats, product: int, n_jobs: int | None, tol: float
) -> Floats | None:
    """One product's chance of each rank; None where only column after column is safe."""
    pace = np.maximum(log_weight[:, product], log_rest)
    log_weight = log_weight - pace[:, None]
    rest = np.exp(log_rest - pace)
    if tol > EXACT and log_weight.shape[1] >= _ROW_CROSSOVER:
        weight = np.exp(np.clip(log_weight, -REACH, REACH))
        threads = thread_count(n_jobs)
        q, failures = _marginals.marginals(
            weight, rest, -1, True, instruction_set(), threads, tol=tol, product=product
        )
        return None if failures else q[:, :, 0]
    if np.abs(log_weight).max() > REACH:
        return None
    return marginals(np.exp(log_weight), rest, None, "auto", n_jobs, tol)[:, product]


def draw(
    log_weights: Floats, log_rest: Floats, size: int, rng: np.random.Generator, n_jobs: int | None
) -> Ints:
    seed = int(rng.integers(2**64, dtype=np.uint64))
    return _sampler.draw(log_weights, log_rest, size, seed, thread_count(n_jobs))


def _crossover(n: int, rank: int | None, rest: Floats, tol: float) -> int:
    """The size from which the quadrature is faster, as ``benchmarks/sizes.py`` measures it."""
    if tol > EXACT and rank is not None:
        return 14 if 1 < rank < n - 1 and rest.any() else 13
    if rank is None:
        return 19 if rest.any() else 15
    if rank in (0, 1, n - 1) or not rest.any():
        return 13 if rank in (0, 1) else 14
    return 17


def _as_real(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else np.asarray(values)
        if array.dtype.kind == "O" and not any(isinstance(v, str | bytes) for v in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a rectangular array of numbers. Pass one banner size at a time."
        ) from error
    if array.dtype.kind not in "biuf" or np.ma.is_masked(values):
        raise ValueError(f"{name} must hold real numbers, none masked; got dtype {array.dtype}.")
    return array


def _as_weights(weights: ArrayLike) -> np.ndarray:
    given = _as_real("weights", weights)
    if given.ndim not in (1, 2) or given.shape[-1] == 0:
        raise ValueError(
            f"weights must have shape (n,) or (banners, n) with n >= 1, got {given.shape}."
        )
    return given


def _check_output(n_values: int) -> None:
    if n_values > MAX_OUTPUT:
        raise ValueError(
            f"The result would hold {n_values:,} values, and the limit is {MAX_OUTPUT:,}. "
            "Split the work over several calls."
        )


def _check_values(given: np.ndarray, rest_weight: ArrayLike) -> tuple[Floats, Floats]:
    weights = np.require(np.atleast_2d(given), np.float64, ["C", "A", "E"])
    rest = _as_real("rest_weight", rest_weight)
    if rest.shape not in ((), (len(weights),)):
        raise ValueError(
            f"rest_weight must be a number or have shape ({len(weights)},), got {rest.shape}."
        )
    rest = np.require(np.broadcast_to(rest, len(weights)), np.float64, ["C", "A"])
    if weights.size and not (weights.min() > 0 and weights.max() < np.inf):
        bad = ~((weights > 0) & (weights < np.inf)).all(axis=1)
        raise ValueError(
            f"weights must be positive and finite, and are not in banner {bad.argmax()}. "
            "Pass the policy's weights, not its logits."
        )
    if rest.size and not (rest.min() >= 0 and rest.max() < np.inf):
        bad = ~((rest >= 0) & (rest < np.inf))
        raise ValueError(
            f"rest_weight must be finite and not negative, and is not in banner {bad.argmax()}. "
            "Pass the summed weight of the unshown candidates, or 0 if there were none."
        )
    return weights, rest
