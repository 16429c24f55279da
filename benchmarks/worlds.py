"""Simulated users, loggers and trackers for verdicts.py. Nothing here uses sklearn_cfd.

A request is one of 200 queries, each with nine candidates, of which six are shown. The user scrolls
to a random depth, and attends less to the lower rows even so. Arrays hold a row a banner.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

USERS = ["position", "stops", "trusts", "chooses", "tastes"]
LOGGERS = ["warm", "cold", "ab", "greedy", "slice", "retrains"]
TRACKERS = ["whole", "scrolled", "last-click", "clicked"]

N_QUERIES = 200
N_CANDIDATES = 9
N_SHOWN = 6
N_DAYS = 30
TEMPERATURES = {"warm": 1.0, "cold": 0.05}
EPSILON = 0.1
SLICE = 0.05

SCROLLED_TO = np.array([1, 1, 0.8, 0.65, 0.5, 0.4])
ATTENTION = np.array([1, 0.7, 0.6, 0.55, 0.5, 0.5])
TRUST = 0.3 / np.arange(1, N_SHOWN + 1) ** 2  # the chance of a click on a product of no appeal
NO_CHOICE = 0.5  # the weight of leaving, for users who choose one product


def _pull(users: str, appeal: np.ndarray) -> np.ndarray:
    """Each product's chance of a click if it is in view, and the others do not matter."""
    return ATTENTION * (appeal + (1 - appeal) * TRUST if users == "trusts" else appeal)


def click_chances(users: str, appeal: np.ndarray) -> np.ndarray:
    """The exact chance of a click in each slot, for products in display order."""
    pull = _pull(users, appeal)
    if users == "chooses":
        ends_here = -np.diff(SCROLLED_TO, append=0)
        by_depth = ends_here / (NO_CHOICE + pull.cumsum(axis=1))
        return pull * by_depth[:, ::-1].cumsum(axis=1)[:, ::-1]
    if users == "stops":
        pull[:, 1:] *= (1 - pull).cumprod(axis=1)[:, :-1]
    return pull * SCROLLED_TO


def browse(
    users: str, appeal: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Which slots were clicked, and which were scrolled into view."""
    in_view = rng.random((len(appeal), 1)) < SCROLLED_TO
    pull = _pull(users, appeal) * in_view
    if users == "chooses":
        draw = rng.random((len(appeal), 1)) * (NO_CHOICE + pull.sum(axis=1, keepdims=True))
        clicks = draw < pull.cumsum(axis=1)
    else:
        clicks = rng.random(pull.shape) < pull
    if users in ("stops", "chooses"):
        clicks &= clicks.cumsum(axis=1) == 1
    return clicks, in_view


def _ranks(scores: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-scores, axis=1), axis=1)


def _take(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, order, axis=1)


def serve(
    logger: str, score: np.ndarray, rival: np.ndarray, arm: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The candidates shown, in order, and what the logger records of each candidate or banner."""
    key = score
    recorded = {}
    if logger in TEMPERATURES:
        logit = (score - score.max(axis=1, keepdims=True)) / TEMPERATURES[logger]
        key = logit + rng.gumbel(size=score.shape)
        recorded = {"weight": np.exp(logit)}
    elif logger == "ab":
        key = np.where(arm[:, None], rival, score)
        recorded = {"rank": _ranks(score), "rival_rank": _ranks(rival)}
    order = np.argsort(-key, axis=1)
    if logger == "greedy":
        recorded = {"rank": _ranks(score)}
        for slot in range(N_SHOWN):
            rows = np.flatnonzero(rng.random(len(score)) < EPSILON)
            left = order[rows, slot:]
            is_picked = np.arange(left.shape[1]) == rng.integers(left.shape[1], size=(len(rows), 1))
            order[rows, slot:] = _take(left, np.argsort(~is_picked, axis=1, kind="stable"))
    shown = order[:, :N_SHOWN]
    columns = {name: _take(values, shown) for name, values in recorded.items()}
    if logger in TEMPERATURES:
        columns["rest"] = _take(recorded["weight"], order[:, N_SHOWN:]).sum(axis=1, keepdims=True)
    if logger == "slice":
        columns["shuffled"] = rng.random((len(score), 1)) < SLICE
        shown = np.where(columns["shuffled"], rng.permuted(shown, axis=1), shown)
    return shown, columns


def simulate(users: str, logger: str, n_banners: int, rng: np.random.Generator) -> pd.DataFrame:
    """The whole log, with what no tracker sees: ``appeal``, and what the models are made of."""
    quality, error, other_error, *own_errors = rng.normal(size=(5, N_QUERIES, N_CANDIDATES))
    production = 0.6 * quality + 0.8 * error
    rival = 0.6 * quality + 0.6 * error + 0.5 * other_error
    popularity = 1 / np.arange(5, N_QUERIES + 5)
    activity = rng.lognormal(size=n_banners // 10)
    arms = rng.random(len(activity)) < 0.5
    # Tastes follow the models' errors, so one user's banners all favour the same model.
    tastes = rng.normal(size=(2, len(activity), 1)) * (0.7 if users == "tastes" else 0)

    past_clicks = np.zeros_like(quality)
    past_views = np.zeros_like(quality)
    days = []
    for size in np.diff(np.linspace(0, n_banners, N_DAYS + 1).astype(int)):
        query = rng.choice(N_QUERIES, size, p=popularity / popularity.sum())
        user = rng.choice(len(activity), size, p=activity / activity.sum())
        score = production
        if logger == "retrains":
            score = 0.5 * production + np.log((past_clicks + 1) / (past_views + 10))
            score = score + 0.1 * rng.normal(size=score.shape)
        shown, recorded = serve(logger, score[query], rival[query], arms[user], rng)
        at = (query[:, None], shown)
        taste = tastes[0, user] * error[at] + tastes[1, user] * own_errors[0][at]
        appeal = special.expit(quality[at] + taste - 2)
        clicks, in_view = browse(users, appeal, rng)
        past_clicks *= 0.85
        past_views *= 0.85
        np.add.at(past_clicks, at, clicks)
        np.add.at(past_views, at, 1)
        columns = recorded | {
            "query": query[:, None],
            "user": user[:, None],
            "product": shown,
            "position": np.arange(N_SHOWN),
            "click": clicks,
            "in_view": in_view,
            "appeal": appeal,
            "quality": quality[at],
            "logged_score": score[at],
            "baseline_error": own_errors[0][at],
            "candidate_error": own_errors[1][at],
        }
        days.append({name: np.broadcast_to(v, shown.shape).ravel() for name, v in columns.items()})
    df = pd.DataFrame({name: np.concatenate([day[name] for day in days]) for name in days[0]})
    return df.assign(banner=df.index // N_SHOWN, time=df.index // N_SHOWN)


def track(tracker: str, df: pd.DataFrame) -> pd.DataFrame:
    """The rows that the tracker writes down."""
    clicks = _wide(df["click"])
    has_click = clicks.any(axis=1, keepdims=True)
    kept = {
        "whole": True,
        "scrolled": _wide(df["in_view"]),
        "last-click": (clicks[:, ::-1].cumsum(axis=1)[:, ::-1] > 0) | ~has_click,
        "clicked": has_click,
    }[tracker]
    kept = np.broadcast_to(kept, clicks.shape)
    if "rest" in df:
        # As a logged total would give it: the weight of the lost rows passes for unshown.
        lost = (_wide(df["weight"]) * ~kept).sum(axis=1)
        df = df.assign(rest=df["rest"] + np.repeat(lost, N_SHOWN))
    return df[kept.ravel()]


def _wide(column: pd.Series | np.ndarray) -> np.ndarray:
    return np.asarray(column).reshape(-1, N_SHOWN)


@dataclass
class Truth:
    """What a model is worth on the log's own requests and shown products, free of click noise."""

    users: str
    appeal: np.ndarray
    shuffled_chances: np.ndarray

    @classmethod
    def of(cls, users: str, df: pd.DataFrame, rng: np.random.Generator) -> "Truth":
        # Turning an order puts each product in each slot once. That is exact where a click does not
        # depend on the other products. Elsewhere its noise averages out over the banners.
        appeal = _wide(df["appeal"])
        start = np.argsort(rng.random(appeal.shape), axis=1)
        chances = np.zeros_like(appeal)
        for turn in range(N_SHOWN):
            order = np.roll(start, turn, axis=1)
            chances[np.arange(len(order))[:, None], order] += click_chances(
                users, _take(appeal, order)
            )
        return cls(users, appeal, chances / N_SHOWN)

    def clicks(self, score: np.ndarray) -> float:
        order = np.argsort(-_wide(score), axis=1)
        return click_chances(self.users, _take(self.appeal, order)).sum()

    def disagreement(self, score: np.ndarray) -> float:
        return np.average(_ranks(_wide(score)), weights=self.shuffled_chances) / (N_SHOWN - 1)


def make_models(
    df: pd.DataFrame, truth: Truth, gap: float, worse_copies: bool
) -> dict[str, np.ndarray]:
    """A baseline, and candidates that are ``gap`` better, equal, and ``gap`` worse.

    Clicks and disagreement seldom tie together, so the equal one ties on one and gains on neither.
    The baseline half copies the logger. If ``worse_copies``, the equal and the worse candidate copy
    it closely and the better one not at all, so position bias flatters the wrong ones. Otherwise it
    is the other way round, which catches a method that corrects too much.
    """
    logged = _wide(df["logged_score"])
    logged = logged - logged.mean(axis=1, keepdims=True)
    logged = logged.ravel() / logged.std()
    quality = df["quality"].to_numpy()
    baseline = 0.5 * quality + 0.5 * logged + 0.85 * df["baseline_error"].to_numpy()
    own = df["candidate_error"].to_numpy()
    copier = 0.95 * logged + 0.3 * own
    good, bad = (own, copier) if worse_copies else (copier, own)

    def needed(start, measure, target):
        """How much of the true quality to add, to meet the target."""
        return optimize.brentq(lambda t: measure(start + t * quality) - target, -2, 4, xtol=1e-3)

    level = truth.disagreement(baseline)
    ties = needed(bad, truth.clicks, truth.clicks(baseline)), needed(bad, truth.disagreement, level)
    return {
        "baseline": baseline,
        "better": good + needed(good, truth.disagreement, level - gap) * quality,
        # The measures move in steps, so stay on the losing side of the root's tolerance.
        "equal": bad + (min(ties) - 2e-3) * quality,
        "worse": bad + needed(bad, truth.disagreement, level + gap) * quality,
    }
