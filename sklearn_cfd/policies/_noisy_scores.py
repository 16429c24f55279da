"""A ranker that sorts by a score plus normal noise."""

from collections.abc import Hashable
from numbers import Real

import numpy as np

from sklearn_cfd._arrays import ranges
from sklearn_cfd._errors import check_number
from sklearn_cfd._kernels import _loggers, instruction_set, thread_count
from sklearn_cfd._typing import Bools, Floats, Ints, Served
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._helpers import check_names, refuse_long

MAX_SLOTS = 256
MAX_CANDIDATES = 2000
# Noise of this many deviations never happens.
_NEVER = 9


class NoisyScores(Policy):
    """Candidates sorted by score plus normal noise: Gaussian Thompson sampling, or dithering.

    The unshown candidates matter, so the log needs a row with no position for each. The
    probabilities are within 1e-6.

    Parameters
    ----------
    score : column name
        Before the noise. For dithering, minus the logarithm of the rank.
    scale : float or column name
        The noise's standard deviation. In a column, each product may have its own.
    all_shown : bool
        There were no other candidates.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog, datasets
    >>> policy = NoisyScores("score", scale=0.5)
    >>> df = datasets.make_banner_log(500, logger=policy, random_state=0)
    >>> BannerLog(df, policy=policy).n_banners
    500
    """

    def __init__(
        self, score: Hashable, *, scale: float | Hashable, all_shown: bool = False
    ) -> None:
        if isinstance(scale, Real):
            check_number("scale", scale, 0, closed=False)
        self.scale = scale
        self.all_shown = all_shown
        self.columns = check_names([score] if isinstance(scale, Real) else [score, scale])

    @property
    def policy_tags(self) -> PolicyTags:
        return PolicyTags(cost=12, needs_unshown=not self.all_shown)

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        return _integrate(banners, rank, -1)

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        if (banners["n_candidates"] > banners.shape[1]).any():
            raise ValueError(
                "NoisyScores has no exact way to draw orderings of the shown set while other "
                "candidates stay below it. Build the log with resample='banner'."
            )
        noise = rng.standard_normal((len(banners), size, banners.shape[1]))
        noisy = banners["score"][:, None] + banners["scale"][:, None] * noise
        return np.argsort(-noisy, axis=2)[:, :, : banners.n_shown]

    def product_probabilities(self, banners: Banners, product: int) -> Floats | None:
        return _integrate(banners, -1, product) if banners.n_shown == banners.shape[1] else None

    def could_have_shown(self, banners: Banners) -> Bools:
        score, scale = (banners[name][:, : banners.n_shown] for name in ("score", "scale"))
        ceiling = np.minimum.accumulate(score + _NEVER * scale, axis=1)
        return (score - _NEVER * scale <= ceiling).all(axis=1) & (
            banners["floor"] <= ceiling[:, -1]
        )

    def product_preferences(self, banners: Banners) -> Floats:
        return banners["score"] / banners["scale"].mean(axis=1, keepdims=True)

    def record_columns(self, table: SortedTable) -> Recorded:
        if self.all_shown == table.has_unshown:
            raise ValueError(
                "all_shown=True, but the log has rows with no position. Leave all_shown out."
                if self.all_shown
                else "The unshown candidates are unknown, and ignoring them biases the metric. Add "
                "a row with no position for each. If there were none, pass all_shown=True."
            )
        refuse_long(table, MAX_CANDIDATES if table.with_candidates else MAX_SLOTS)
        score = table.numbers(self.columns[0])
        scale = (
            np.full(len(score), self.scale, dtype=float)
            if isinstance(self.scale, Real)
            else table.numbers(self.scale)
        )
        fix = "Log the value that the ranker used, for every candidate, shown or not."
        table.refuse_entries(
            ~(np.abs(score) < 1e100), f"Column {self.columns[0]!r} is missing or infinite", fix
        )
        table.refuse_entries(
            ~((scale > 1e-100) & (scale < 1e100)),
            f"Column {self.scale!r} is missing or not positive",
            fix,
        )
        floor = np.fmax.reduceat(
            np.where(table.shown, -np.inf, score - _NEVER * scale), table.starts[:-1]
        )
        per_banner = {
            "first": table.starts[:-1],
            "n_candidates": np.diff(table.starts),
            "floor": floor,
        }
        return Recorded({"score": score, "scale": scale}, per_banner)

    def serve_requests(self, requests: Requests) -> Served:
        score = requests.score(0)
        if self.all_shown and (np.isfinite(score).sum(axis=1) > requests.n_shown).any():
            raise ValueError("all_shown=True, but the simulation has more candidates than slots.")
        scale = (
            np.asarray(self.scale)
            if isinstance(self.scale, Real)
            else requests.rng.uniform(0.5, 1.5, score.shape)
        )
        order = np.argsort(-score - scale * requests.rng.standard_normal(score.shape), axis=1)
        return order, dict(zip(self.columns, (score, scale), strict=False))

    def __repr__(self) -> str:
        shown = ", all_shown=True" if self.all_shown else ""
        return f"NoisyScores({self.columns[0]!r}, scale={self.scale!r}{shown})"


def _integrate(banners: Banners, rank: int, product: int) -> Floats:
    sizes = banners["n_candidates"]
    n = banners.shape[1]
    starts = np.concatenate([[0], np.cumsum(sizes)])
    entries = ranges(banners["first"], sizes)
    entries[starts[:-1, None] + np.arange(n)] = banners.entries
    score, scale = (banners.recorded.per_entry[name][entries] for name in ("score", "scale"))
    q, failures = _loggers.noisy(
        score, scale, starts, n, rank, product, instruction_set(), thread_count(banners.n_jobs)
    )
    if failures:
        raise ArithmeticError(
            f"The quadrature did not reach 1e-6 in {failures:,} banners. Their scores may be too "
            "large against the noise to be told apart: centre them, or raise the smallest scales."
        )
    return q
