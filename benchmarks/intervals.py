"""How often 95% intervals hold the truth, over many simulated logs.

Usage: python benchmarks/intervals.py [curve] [lift] [paired] [curse]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import GridSearchCV

import sklearn_cfd as cfd
from sklearn_cfd.datasets import make_banner_log

POLICY = cfd.PlackettLuce("weight", rest_weight="rest_weight")
N_LOGS = 1000


def logs(n_banners: int, seed: int, **world: object):
    for number in range(N_LOGS):
        yield make_banner_log(
            n_banners, n_candidates=8, n_features=6, **world, random_state=seed * N_LOGS + number
        )


def holds(table: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    return ((table["ci_low"] <= truth) & (truth <= table["ci_high"])).to_numpy()


def curve() -> None:
    shapes = {
        "1 / position": 1 / np.arange(1, 7),
        "a step": np.array([1, 0.9, 0.85, 0.4, 0.38, 0.35]),
    }
    for seed, (shape, temperature) in enumerate((s, t) for s in shapes for t in (1, 0.03)):
        world = {"temperature": temperature, "position_bias": lambda r, n, e=shapes[shape]: e[r]}
        large = make_banner_log(
            1_500_000, n_candidates=8, n_features=6, **world, random_state=10**6
        )
        relevance, truth = large["relevance"].to_numpy().reshape(-1, 6), []
        for name in ("x0", "logging_score"):
            above = np.argsort(np.argsort(-large[name].to_numpy().reshape(-1, 6)))
            truth.append((relevance * above).sum() / (5 * relevance.sum()))
        hits = []
        for df in logs(5000, seed, **world):
            log = cfd.BannerLog(df, policy=POLICY, position_curve="fit", check=False)
            result = cfd.compare_models(df[["x0", "logging_score"]], log=log)
            own = holds(log.position_curve.table, shapes[shape])[1:].mean()
            hits.append(
                [own, *holds(result.models, truth), *holds(result.pairs, truth[0] - truth[1])]
            )
        print(
            f"{shape}, temperature {temperature}: curve, two models, difference",
            np.mean(hits, axis=0).round(3),
            flush=True,
        )


def expected_clicks(relevance: np.ndarray, users: str) -> float:
    seen = 1 / np.arange(1, relevance.shape[1] + 1)
    chance = seen * (relevance + (1 - relevance) * 0.3 * seen if users == "trust" else relevance)
    return (1 - (1 - chance).prod(axis=1)).sum() if users == "cascade" else chance.sum()


def lift() -> None:
    worlds = {"position-based": {}, "trust": {"trust": 0.3}, "cascade": {"click_model": "cascade"}}
    for seed, (users, world) in enumerate(worlds.items()):
        large = make_banner_log(
            1_500_000, n_slots=4, n_candidates=8, n_features=6, random_state=10**6
        )
        relevance, score = (large[name].to_numpy().reshape(-1, 4) for name in ("relevance", "x0"))
        ordered = np.take_along_axis(relevance, np.argsort(-score), axis=1)
        truth, hits, lifts, warned = (
            expected_clicks(ordered, users) / expected_clicks(relevance, users) - 1,
            [],
            [],
            0,
        )
        for df in logs(8000, seed, n_slots=4, **world):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                table = cfd.estimate_lift({"x0": df["x0"]}, log=cfd.BannerLog(df, policy=POLICY))
            hits.append(np.where(table["lift"].isna(), np.nan, holds(table, truth)))
            lifts.append(table["lift"])
            warned += bool(caught)
        print(
            f"{users}: truth {truth:.3f}; curve, slot, prefix: mean "
            f"{np.nanmean(lifts, axis=0).round(3)},",
            f"spread {np.nanstd(lifts, axis=0).round(3)}, "
            f"coverage {np.nanmean(hits, axis=0).round(3)}; warns "
            f"on {warned / N_LOGS:.1%}",
            flush=True,
        )


def ranks(score: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-score, axis=1), axis=1)


def paired() -> None:
    """The change against production, and a difference in MRR, beside a shuffled slice."""
    for n_slots, n_banners in ((4, 5000), (10, 10_000)):
        hits = []
        for seed in range(N_LOGS):
            rng = np.random.default_rng(seed)
            quality, noise, more = rng.normal(size=(3, n_banners, n_slots))
            appeal = 0.6 / (1 + np.exp(1 - quality))
            scores = {"production": quality + noise, "new": quality + 0.5 * more}
            shuffled = np.repeat(rng.random((n_banners, 1)) < 0.2, n_slots, axis=1)
            position = ranks(np.where(shuffled, rng.random(noise.shape), scores["production"]))
            columns = {"banner": np.indices(noise.shape)[0], "position": position, **scores}
            columns |= {
                "click": rng.random(noise.shape) < appeal / (position + 1),
                "mark": shuffled,
            }
            df = pd.DataFrame({name: column.ravel() for name, column in columns.items()})
            log = cfd.BannerLog(
                df, policy=cfd.Deterministic(), shuffled="mark", position_curve="fit", check=False
            )
            old, new = ((appeal / (ranks(score) + 1)).sum() for score in scores.values())
            table = cfd.estimate_lift(df[list(scores)], log=log, baseline="production")
            mrr = cfd.compare_models(df[list(scores)], log=log, metric="mrr").against("production")
            own = np.where(table["lift"].isna(), np.nan, holds(table, new / old - 1))
            hits.append([*own, *holds(mrr, (new - old) / appeal.sum())])
        table = pd.DataFrame(hits, columns=["curve", "slot", "prefix", "mrr"])
        print(
            f"{n_banners:,} banners of {n_slots}", table.agg(["count", "mean"]).round(3), sep="\n"
        )


class Column(RegressorMixin, BaseEstimator):
    def __init__(self, k: int = 0) -> None:
        self.k = k

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Column":
        self.is_fitted_ = True
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X[:, self.k]


def curse(n_logs: int = 200) -> None:
    """How often a search over 20 settings, each as good as production, is named the winner."""
    won = []
    for seed in range(n_logs):
        rng = np.random.default_rng(seed)
        banner, position = np.divmod(np.arange(12_000), 6)
        quality = rng.normal(size=len(banner))
        click = rng.random(len(banner)) < 0.6 / (1 + np.exp(1 - quality)) / (position + 1)
        X = quality[:, None] + rng.normal(size=(len(banner), 21))
        table = {"banner": banner, "position": position, "click": click}
        log = cfd.BannerLog(table, policy=cfd.Uniform())
        scorer = cfd.CounterfactualDisagreement(log, check=False)
        search = GridSearchCV(
            Column(), {"k": range(20)}, scoring=scorer, cv=cfd.BannerKFold(2, log=log)
        )
        models = {"production": X[:, 20], "best": search}
        won.append(cfd.make_report(models, log=log, baseline="production", X=X, cv=3).winner)
    print(f"With cv=3, {n_logs - won.count(None)} of {n_logs} runs name a winner.")


if __name__ == "__main__":
    runs = {"curve": curve, "lift": lift, "paired": paired, "curse": curse}
    for name in sys.argv[1:] or runs:
        runs[name]()
