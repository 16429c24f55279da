"""Repeated on simulated logs of a ranker that retrains on its own clicks.

Usage: python benchmarks/feedback.py [cure] [drift] [alarms] [n_logs]
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import sklearn_cfd as cfd

N_SLOTS = 10
EXPOSURE = np.arange(1, N_SLOTS + 1) ** -0.7
# The share of clicks that are logged, by the time in days. It is alike for all products and slots.
RATES = {
    "steady": lambda time: time >= 0,
    "last day missing": lambda time: time < 29,
    "clicks lag": lambda time: 1 - np.exp(2 * (time - 30)),
    "falls 40%": lambda time: 1 - 0.4 * time / 30,
    "triples": lambda time: (1 + time / 15) / 3,
    "weekend dip": lambda time: np.where(time % 7 < 5, 1, 0.75),
}


def simulate(
    seed: int,
    n_queries: int = 300,
    per_day: int = 3000,
    learning: float = 1,
    noise: float = 0.1,
    drift: float = 0,
    taste: float = 0,
    every: int = 1,
    lag: int = 0,
    improves: float = 0,
    rate: str = "steady",
) -> pd.DataFrame:
    """Thirty days of the top 10 of 20 products. The models ``old`` and ``new`` are fixed.

    With ``taste``, users search five times running, and each has preferences of their own. The
    ranker retrains ``every`` so many days, on clicks over ``lag`` days old. With ``improves`` it
    gains on the true appeal by other means.
    """
    rng = np.random.default_rng(seed)
    old, new = rng.normal(size=(2, n_queries, 2 * N_SLOTS))
    appeal = 0.4 * expit(0.5 * old + 0.6 * new - 1.2)
    popularity = 1 / np.arange(1, n_queries + 1)
    clicks, views, wander = np.zeros((3, *old.shape))
    visits = 5 if taste else 1
    days, learnt = [], []
    for day in range(30):
        wander += drift * rng.normal(size=old.shape)
        learnt.append(np.log((clicks + 1) / (views + 25)))
        score = learning * learnt[max(day - day % every - lag, 0)] + 0.5 * old + wander
        score += improves * day / 30 * new
        score += noise * rng.normal(size=old.shape)
        query = rng.choice(n_queries, per_day // visits, p=popularity / popularity.sum())
        at = (
            np.repeat(query, visits)[:, None],
            np.argsort(-score)[query, :N_SLOTS].repeat(visits, 0),
        )
        liking = 1 + taste * rng.uniform(-1, 1, (len(query), N_SLOTS)).repeat(visits, 0)
        season = 1 + taste * np.sin(day / 3) / 4
        click = rng.random(at[1].shape) < appeal[at] * liking * season * EXPOSURE
        clicks *= 0.85
        views *= 0.85
        np.add.at(clicks, at, click)
        np.add.at(views, at, 1)
        columns = {"query": at[0], "product": at[1], "position": np.arange(N_SLOTS), "day": day}
        columns |= {"click": click, "appeal": appeal[at], "production": score[at]}
        columns |= {"old": old[at], "new": new[at]}
        flat = {name: np.broadcast_to(own, click.shape).ravel() for name, own in columns.items()}
        days.append(pd.DataFrame(flat))
    df = pd.concat(days, ignore_index=True)
    df["click"] &= rng.random(len(df)) < RATES[rate](df.index // N_SLOTS / per_day)
    return df.assign(banner=df.index // N_SLOTS, user=df.index // (N_SLOTS * visits))


def holds(row: pd.Series | pd.DataFrame, truth: float | np.ndarray) -> np.ndarray:
    return np.asarray((row["ci_low"] <= truth) & (truth <= row["ci_high"]))


def cure(n_logs: int) -> None:
    rows = []
    for seed in range(n_logs):
        df = simulate(seed)
        appeal = df["appeal"].to_numpy().reshape(-1, N_SLOTS)
        old, new = (
            np.argsort(np.argsort(-df[name].to_numpy().reshape(-1, N_SLOTS)))
            for name in ("old", "new")
        )
        difference = (appeal * (new - old)).sum() / appeal.sum() / (N_SLOTS - 1)
        lift = (appeal * EXPOSURE[new]).sum() / (appeal * EXPOSURE).sum() - 1
        for feedback, time in ((False, "day"), (True, "day"), (True, "banner")):
            policy = cfd.Repeated("query", "product", feedback=feedback)
            log = cfd.BannerLog(df, policy=policy, position_curve="fit", time=time, check=False)
            curve = log.position_curve.table
            pair = cfd.compare_models(df[["old", "new"]], log=log).against("old").loc["new"]
            gain = cfd.estimate_lift(df[["new"]], log=log).loc["new", "curve"]
            rows.append(
                {
                    "feedback": feedback,
                    "time": time,
                    "last slot": curve["exposure"].iloc[-1],
                    "right sign": pair["difference"] * difference > 0,
                    "clearly wrong": pair["difference"] * difference < 0 and not holds(pair, 0),
                    "covers curve": holds(curve, EXPOSURE)[1:].mean(),
                    "last": holds(curve, EXPOSURE)[-1],
                    "difference": bool(holds(pair, difference)),
                    "lift": bool(holds(gain, lift)),
                }
            )
    print(f"Means over {n_logs} logs. The last slot's true exposure is {EXPOSURE[-1]:.3f}.")
    print(pd.DataFrame(rows).groupby(["feedback", "time"]).mean().round(3).to_string())


def drift(n_logs: int) -> None:
    rows = []
    for seed, rate in itertools.product(range(n_logs), RATES):
        policy = cfd.Repeated("query", "product", feedback=True)
        df = simulate(seed, rate=rate)
        log = cfd.BannerLog(df, policy=policy, position_curve="fit", time="banner", check=False)
        curve = log.position_curve.table
        covers = holds(curve, EXPOSURE)
        rows.append((rate, curve["exposure"].iloc[-1], covers[1:].mean(), covers[-1]))
    table = pd.DataFrame(rows, columns=["click rate", "last slot", "covers curve", "last"])
    print(f"With feedback=True, means over {n_logs} logs.")
    print(table.groupby("click rate", sort=False).mean().round(3).to_string())


def alarms(n_logs: int) -> None:
    seasons = {"learning": 0, "drift": 0.1, "taste": 0.9}
    larger = {"n_queries": 300, "per_day": 1000}
    improves = {"learning": 0, "improves": 3}
    worlds = {
        "learns daily": {},
        "learns weekly, two days late": {"every": 7, "lag": 2} | larger,
        "learns fortnightly, a week late": {"every": 14, "lag": 7} | larger,
        "daily noise": {"learning": 0},
        "drifts": {"learning": 0, "noise": 0, "drift": 0.1},
        "drifts, with seasons and returning users": seasons,
        "the same, with 2 queries": seasons | {"n_queries": 2},
        "daily noise, and the click rate falls": {"learning": 0, "rate": "falls 40%"},
        "improves": improves,
        "improves, and the click rate triples": improves | larger | {"rate": "triples"},
    }
    columns = {"feedback": "its own clicks", "drift": "click rate drifts"}
    rows = []
    for (name, world), seed in itertools.product(worlds.items(), range(n_logs)):
        df = simulate(seed, **{"n_queries": 30, "per_day": 300} | world)
        for time in ("day", None):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                cfd.BannerLog(df, policy=cfd.Repeated("query", "product"), time=time)
            said = " ".join(str(each.message) for each in caught)
            rows.append((name, str(time), *(words in said for words in columns.values())))
    table = pd.DataFrame(rows, columns=["ranker", "time", *columns])
    print(f"Alarms in {n_logs} logs.")
    print(table.groupby(["ranker", "time"], sort=False).sum().unstack(sort=False).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfd.ReliabilityWarning)
    n_logs = next((int(word) for word in sys.argv[1:] if word.isdigit()), 100)
    parts = cure, drift, alarms
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part(n_logs)
