"""Simulate a logger and the users who click on its banners."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from sklearn_cfd._arrays import ranges
from sklearn_cfd._errors import as_generator, check_integer, check_number, check_option
from sklearn_cfd._tables import as_numbers, as_series, encode
from sklearn_cfd._typing import Floats, Ints, Seed
from sklearn_cfd.policies import PlackettLuce, Policy, Requests, needs_unshown, serve

MAX_CELLS = 2**30

ClickModel = Literal["position", "cascade"]
PositionBias = float | Callable[[Ints, Ints], ArrayLike]


def make_banner_log(
    n_banners: int = 10_000,
    *,
    n_slots: int | Sequence[int] = 6,
    n_candidates: int = 20,
    n_features: int = 8,
    logger_quality: float = 0.5,
    temperature: float = 1.0,
    click_model: ClickModel = "position",
    position_bias: PositionBias = 1.0,
    relevance_strength: float = 1.0,
    shuffled_share: float = 0.0,
    include_unshown: bool = False,
    random_state: Seed = None,
    logger: Policy | None = None,
    trust: float = 0.0,
) -> pd.DataFrame:
    """Simulate a click log over synthetic products.

    Every banner has its own candidates, with standard normal features. A product's quality is a
    fixed, non-linear function of ``x0`` to ``x3``. The logger sees a mix of that quality and of
    ``x4`` and ``x5``, which users ignore. Other features are noise.

    Parameters
    ----------
    n_banners : int
        How many to serve.
    n_slots : int or sequence of int
        Each banner's size is drawn evenly from a sequence.
    n_candidates : int
        How many products each banner chooses among.
    n_features : int
        At least 6.
    logger_quality : float from -1 to 1
        The correlation of the logger's score with the quality.
    relevance_strength : float
        ``relevance = sigmoid(relevance_strength * quality - 1.5)``. At 0, clicks depend on
        position alone.
    temperature, click_model, position_bias, shuffled_share, include_unshown, random_state
        As in :func:`simulate_traffic`.
    logger, trust
        The same.

    Returns
    -------
    DataFrame
        The columns of :func:`simulate_traffic` but ``row`` and ``query``, then ``x0``, ``x1``, ...

    Examples
    --------
    >>> make_banner_log(100, n_slots=4, random_state=0).shape
    (400, 17)
    """
    check_integer("n_banners", n_banners, 1)
    check_integer("n_candidates", n_candidates, max(_sizes(n_slots)))
    check_integer("n_features", n_features, 6)
    check_number("logger_quality", logger_quality, -1, 1)
    check_number("relevance_strength", relevance_strength, 0)
    _check_size(int(n_banners) * int(n_candidates) * int(n_features))
    rng = as_generator(random_state)
    x = rng.standard_normal((n_features, n_banners * n_candidates))
    # Each term has variance 1, and they are uncorrelated.
    fold = (np.abs(x[3]) - np.sqrt(2 / np.pi)) / np.sqrt(1 - 2 / np.pi)
    quality = 0.6 * x[0] + 0.5 * x[1] + 0.48 * x[0] * x[2] - np.sqrt(0.1596) * fold
    habit = 0.8 * x[4] + 0.6 * x[5]
    frame = _serve(
        np.arange(x.shape[1]),
        np.full(n_banners, n_candidates),
        expit(relevance_strength * quality - 1.5),
        logger_quality * quality + np.sqrt(1 - logger_quality**2) * habit,
        rng,
        n_slots=n_slots,
        temperature=temperature,
        click_model=click_model,
        position_bias=position_bias,
        shuffled_share=shuffled_share,
        include_unshown=include_unshown,
        logger=logger,
        trust=trust,
    )
    rows = frame.pop("row").to_numpy()
    features = pd.DataFrame(x[:, rows].T, columns=[f"x{i}" for i in range(n_features)])
    return pd.concat([frame, features], axis=1)


def simulate_traffic(
    relevance: ArrayLike,
    query: ArrayLike,
    logging_score: ArrayLike,
    *,
    n_banners: int = 10_000,
    n_slots: int | Sequence[int] = 6,
    temperature: float = 1.0,
    click_model: ClickModel = "position",
    position_bias: PositionBias = 1.0,
    shuffled_share: float = 0.0,
    include_unshown: bool = False,
    max_grade: float | None = None,
    random_state: Seed = None,
    logger: Policy | None = None,
    trust: float = 0.0,
) -> pd.DataFrame:
    """Simulate a click log over your own relevance-labelled queries.

    Each banner answers a query drawn at random. A user who looks at a product of grade g clicks
    it with probability ``0.05 + 0.9 * (2**g - 1) / (2**max_grade - 1)``.

    Parameters
    ----------
    relevance : array of shape (documents,)
        Grades, from 0 up.
    query : array of shape (documents,)
        Query ids, in any order.
    logging_score : array of shape (documents,)
        The logger's weights are ``exp(logging_score / temperature)``.
    n_banners : int
        How many to serve.
    n_slots : int or sequence of int
        A query with fewer documents shows them all.
    temperature : float
        For a softmax that states none of its own. Lower is closer to sorting by the logging score.
    click_model : {"position", "cascade"}
        Users look at each slot independently; or read down, and stop at their first click.
    position_bias : float or callable
        The chance of looking at rank r (from 0) is ``(r + 1) ** -position_bias``, or
        ``position_bias(rank, banner_size)``, which takes and returns arrays.
    shuffled_share : float
        The share of banners that are shuffled uniformly after the draw.
    include_unshown : bool
        Add a row, with no position, for each unshown candidate.
    max_grade : float, optional
        By default, the largest grade.
    random_state : int, Generator or RandomState, optional
        Seeds the draws.
    logger : Policy, optional
        Serve the banners by this policy's rule, and record the columns that it names. Its first
        ranker sorts by the logging score, and any other by a score that correlates 0.8 with that.
        By default, a softmax. Only a softmax records the three columns of weights.
    trust : float from 0 to 1
        Users trust the top slots. One who looks at rank r clicks a product that they would have
        passed over with probability ``trust / (r + 1)``.

    Returns
    -------
    DataFrame
        ``banner``, ``position``, ``click``, ``weight``, ``total_weight``, ``rest_weight``,
        ``shuffled``, ``logging_score``, ``relevance`` (the chance of a click once seen), ``row``
        (the document's number, to index your features with) and ``query``.

    Examples
    --------
    >>> df = simulate_traffic([2, 0, 1], ["tea"] * 3, [1, 0, 3], n_banners=10, n_slots=2)
    >>> len(df), set(df["query"])
    (20, {'tea'})
    """
    grade = as_numbers(relevance, "relevance")
    score = as_numbers(logging_score, "logging_score")
    query_of, ids = encode({"query": as_series(query, "query")})
    if not len(grade) == len(score) == len(query_of) > 0:
        raise ValueError(
            "relevance, query and logging_score need one value a document, got "
            f"{len(grade)}, {len(query_of)} and {len(score)}. Expand query sizes with numpy.repeat."
        )
    if not (np.isfinite(score).all() and np.isfinite(grade).all() and grade.min() >= 0):
        raise ValueError("relevance and logging_score must be finite, and grades not negative.")
    top = check_number(
        "max_grade", grade.max() if max_grade is None else max_grade, grade.max(), 1000
    )
    counts = np.bincount(query_of)
    _check_size(check_integer("n_banners", n_banners, 1) * int(counts.max()))

    rng = as_generator(random_state)
    asked = rng.integers(len(ids), size=n_banners)
    sizes = counts[asked]
    firsts = (np.cumsum(counts) - counts)[asked]
    frame = _serve(
        np.argsort(query_of, kind="stable")[ranges(firsts, sizes)],
        sizes,
        0.05 + 0.9 * (2**grade - 1) / ((2**top - 1) or 1),
        score,
        rng,
        n_slots=n_slots,
        temperature=temperature,
        click_model=click_model,
        position_bias=position_bias,
        shuffled_share=shuffled_share,
        include_unshown=include_unshown,
        logger=logger,
        trust=trust,
    )
    frame["query"] = ids.take(query_of[frame["row"].to_numpy()])
    return frame


def _sizes(n_slots: Any) -> list[int]:
    return [check_integer("n_slots", n, 1) for n in np.ravel(n_slots).tolist() or [n_slots]]


def _check_size(n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        raise ValueError(
            f"The simulation would hold {n_cells:,} values, and the limit is {MAX_CELLS:,}. "
            "Simulate fewer banners at a time."
        )


def _serve(
    candidates: Ints,
    n_candidates: Ints,
    relevance: Floats,
    score: Floats,
    rng: np.random.Generator,
    *,
    n_slots: int | Sequence[int],
    temperature: float,
    click_model: str,
    position_bias: PositionBias,
    shuffled_share: float,
    include_unshown: bool,
    logger: Policy | None,
    trust: float,
) -> pd.DataFrame:
    """``candidates`` lists each banner's documents in turn."""
    check_number("temperature", temperature, 0, closed=False)
    check_number("shuffled_share", shuffled_share, 0, 1)
    check_option("click_model", click_model, ["position", "cascade"])
    n_banners = len(n_candidates)
    slots = np.arange(n_candidates.max())
    size = np.minimum(rng.choice(_sizes(n_slots), n_banners), n_candidates)[:, None]
    real = slots < n_candidates[:, None]
    shown = slots < size
    row = np.zeros(real.shape, dtype=np.int64)
    row[real] = candidates

    logging_score = np.where(real, score[row], -np.inf)

    def ranker(k: int) -> Floats:
        if k == 0:
            return logging_score.copy()
        other = 0.8 * score + 0.6 * score.std() * rng.normal(size=len(score))
        return np.where(real, other[row], -np.inf)

    logger = PlackettLuce("weight", total_weight="total_weight") if logger is None else logger
    order, recorded = serve(logger, Requests(ranker, size[:, 0], rng, temperature))
    include_unshown = include_unshown or needs_unshown(logger)
    shuffled = rng.random(n_banners) < shuffled_share
    mixed = np.argsort(
        np.where(shown[shuffled], rng.random(shown[shuffled].shape), 1 + slots), axis=1
    )
    order[shuffled] = np.take_along_axis(order[shuffled], mixed, axis=1)
    row = np.take_along_axis(row, order, 1)

    banner, rank = np.nonzero(shown)
    if callable(position_bias):
        looked = np.asarray(position_bias(rank, size[banner, 0]), dtype=np.float64)
        if not ((looked >= 0) & (looked <= 1)).all():
            raise ValueError("position_bias(rank, banner_size) must return probabilities.")
    else:
        looked = (rank + 1.0) ** -check_number("position_bias", position_bias, 0)
    click = np.zeros(shown.shape, dtype=np.int64)
    appeal = relevance[row[shown]]
    appeal = appeal + (1 - appeal) * check_number("trust", trust, 0, 1) / (rank + 1)
    click[shown] = rng.random(len(rank)) < looked * appeal
    if click_model == "cascade":
        click[np.cumsum(click, axis=1) > 1] = 0

    kept = real if include_unshown else shown
    banner, rank = np.nonzero(kept)
    first: dict[Hashable, Any] = {
        "banner": banner,
        "position": np.where(shown[kept], rank, np.nan) if include_unshown else rank,
        "click": click[kept],
    }
    logged = {name: values[banner, order[kept]] for name, values in recorded.items()}
    last: dict[Hashable, Any] = {
        "shuffled": shuffled[banner],
        "logging_score": score[row[kept]],
        "relevance": relevance[row[kept]],
        "row": row[kept],
    }
    for name, values in (first | last).items():
        if name in logged and not np.array_equal(logged[name], values):
            raise ValueError(f"The simulation has its own column {name!r}. Rename the logger's.")
    return pd.DataFrame(first | logged | last)
