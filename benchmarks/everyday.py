"""Each everyday call, in turns with release a750a57: CPU time on one thread, on simulated logs.

Usage: python benchmarks/everyday.py [banners ...]
"""

import json
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import dask.dataframe as dd
import numpy as np
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_limits

import sklearn_cfd as cfd

import release
from timing import report

SOFTMAX = cfd.PlackettLuce("weight", total_weight="total_weight")
LOGGERS = (
    cfd.Uniform(),
    cfd.ABTest({"a": 0.5, "b": 0.5}),
    cfd.TeamDraft("a", "b"),
    cfd.EpsilonGreedy("a", epsilon=0.2, n_candidates=20),
    cfd.Rearranged.fair_pairs("a"),
)


def calls(n_banners: int) -> dict[str, Callable[[], object]]:
    simulate = partial(cfd.datasets.make_banner_log, n_banners, random_state=0)
    df = simulate()
    df = df.assign(user=df["banner"] // 5, query=df["banner"] % 50)
    df["product"] = df.groupby("banner")["weight"].rank(method="first")
    build = partial(cfd.BannerLog, df, policy=SOFTMAX)
    log, curved = build(), build(position_curve="fit")
    X, y = df[["x0", "x1"]], df["click"]
    model, fold = Ridge().fit(X, y), df["banner"] % 5 == 0
    scores = df[["weight", "relevance", "x0"]]
    shuffled = df.sample(frac=1, random_state=0)
    stored = pickle.dumps(curved)
    frame = dd.from_pandas(df, npartitions=4)
    on_dask = partial(cfd.distributed.compare_models, frame, list(scores), policy=SOFTMAX)
    found = {
        "simulate": simulate,
        "build": build,
        "build, check=False": partial(build, check=False),
        "build, clusters": partial(build, cluster="user"),
        "build, shuffled rows": partial(cfd.BannerLog, shuffled, policy=SOFTMAX),
        "build, curve": partial(build, position_curve="fit"),
        "build, fitted softmax": partial(build, policy=cfd.PlackettLuce.fitted("logging_score")),
        "build, Repeated": partial(build, policy=cfd.Repeated("query", "product")),
        "metric": partial(cfd.counterfactual_disagreement, y, df["x0"], log=log),
        "scorer": partial(cfd.CounterfactualDisagreement(log), model, X[fold], y[fold]),
        "scorer, curve": partial(cfd.CounterfactualDisagreement(curved), model, X[fold], y[fold]),
        "folds": lambda: list(cfd.BannerKFold(log=log).split(X, y)),
        "ranker": partial(cfd.CounterfactualRanker(log=log).fit, X, y),
        "check_policy": partial(cfd.check_policy, log),
        "check_policy, y_score": partial(cfd.check_policy, log, y_score=df["x0"]),
        "compare_models": partial(cfd.compare_models, scores, log=log),
        "compare_models, curve": partial(cfd.compare_models, scores, log=curved),
        "estimate_lift": partial(cfd.estimate_lift, scores, log=curved),
        "make_report": partial(cfd.make_report, scores, log=curved, baseline="weight"),
        "store and open": lambda: pickle.dumps(pickle.loads(stored)),
        "Dask": partial(on_dask, partitioned_by_banner=True),
        "Dask, curve": partial(on_dask, partitioned_by_banner=True, position_curve="fit"),
    }
    for logger in LOGGERS:
        name = type(logger).__name__
        found[f"simulate, {name}"] = partial(simulate, logger=logger)
        found[f"build, {name}"] = partial(cfd.BannerLog, simulate(logger=logger), policy=logger)
    return found


def seconds(call: Callable[[], object]) -> float:
    times: list[float] = []
    while len(times) < 2 or sum(times) < 0.3:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def main(sizes: list[str]) -> None:
    with release.first_release() as old:
        for size in sizes:
            packages = [release.HERE.parent, old] * 3
            runs = [json.loads(release.run(p, "everyday.py", "-", size)[0]) for p in packages]
            print(f"{int(size):,} banners of 6")
            for name in runs[0]:
                report(name, *np.reshape([run[name] for run in runs], (-1, 2)).min(axis=0), 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfd.ReliabilityWarning)  # the constructed queries fit no ranker
    if sys.argv[1:2] != ["-"]:
        main(sys.argv[1:] or ["3000", "100000"])
    else:
        with threadpool_limits(1):
            print(json.dumps({k: seconds(call) for k, call in calls(int(sys.argv[2])).items()}))
