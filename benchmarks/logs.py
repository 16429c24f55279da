"""Build, score and split a simulated log of clicked banners of 6, and score inside a search."""

import tracemalloc

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    PlackettLuce,
    counterfactual_disagreement,
)
from sklearn_cfd.datasets import make_banner_log

from timing import banners, race, report

POLICY = PlackettLuce("weight", total_weight="total_weight")


def clicked_banners(m: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    weights, rest = banners(m, 6)
    chance = 1 / np.arange(1, 7)
    clicked = rng.choice(6, size=(m, 1), p=chance / chance.sum())
    return pd.DataFrame(
        {
            "banner": np.repeat(np.arange(m), 6),
            "position": np.tile(np.arange(6), m),
            "click": (clicked == np.arange(6)).ravel().astype(int),
            "weight": weights.ravel(),
            "total_weight": np.repeat(weights.sum(axis=1) + rest, 6),
            "score": rng.normal(size=6 * m),
        }
    )


def one_log(m: int, targets: bool) -> np.ndarray:
    df = clicked_banners(m)
    y, score = df["click"], df["score"]
    tracemalloc.start()
    log = BannerLog(df, policy=POLICY)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    build, scoring, auc, folds, group_folds = race(
        lambda: BannerLog(df, policy=POLICY),
        lambda: counterfactual_disagreement(y, score, log=log),
        lambda: roc_auc_score(y, score),
        lambda: list(BannerKFold(5, log=log).split(df, y)),
        lambda: list(GroupKFold(5).split(df, y, df["banner"])),
        repeats=5,
    )
    print(
        f"{m:,} banners: peak {peak / len(df):.0f} bytes a row (target 100), "
        f"{kept / len(df):.0f} kept"
    )
    report("score, against roc_auc_score", scoring, auc, 30 if targets else None)
    report("build, against roc_auc_score", build, auc, 2 if targets else None)
    report("5 folds, against GroupKFold", folds, group_folds, 5 if targets else None)
    return np.array([scoring, build, folds, peak])


def search() -> None:
    clean = make_banner_log(166_667, random_state=0)
    for name, df in (
        ("banner order", clean),
        ("shuffled rows", clean.sample(frac=1, random_state=0)),
    ):
        log = BannerLog(df, policy=POLICY)
        times = []
        for scoring in (CounterfactualDisagreement(log), "neg_mean_squared_error"):
            grid = GridSearchCV(
                Ridge(),
                {"alpha": np.logspace(-2, 6, 50)},
                scoring=scoring,
                cv=BannerKFold(5, log=log),
                refit=False,
            )
            results = grid.fit(df.filter(regex="^x"), df["click"]).cv_results_
            times.append(5 * results["mean_score_time"].sum())
        report(f"250 scorings of Ridge, {name}", *times, 0.5)


if __name__ == "__main__":
    growth = 1 / one_log(100_000, targets=False) * one_log(1_000_000, targets=True)
    print(
        "For 10x the banners: score {:.1f}x, build {:.1f}x, folds {:.1f}x, memory {:.1f}x".format(
            *growth
        )
    )
    search()
