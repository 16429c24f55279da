"""The cost of each logger and of a fitted curve, on a million simulated banners with a click."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import sklearn_cfd as cfd
from sklearn_cfd.datasets import make_banner_log

from timing import race, report

SOFTMAX = cfd.PlackettLuce("weight", total_weight="total_weight")
LOGGERS = [
    (cfd.ABTest({"a": 0.5, "b": 0.5}), 5),
    (cfd.TeamDraft("a", "b"), 5),
    (cfd.Rearranged.pivot_swap("a", share=0.2), 5),
    (cfd.Rearranged.fair_pairs("a"), 5),
    (cfd.EpsilonGreedy("a", epsilon=0.1, n_candidates=20), 5),
    (cfd.EpsilonGreedy("a", epsilon="epsilon", n_candidates=20), 5),
    (cfd.SlotProbabilities([f"p{k}" for k in range(10)]), 5),
    (cfd.NoisyScores("s", scale=1), 30),
    (cfd.Switched("rule", {0: SOFTMAX, 1: cfd.TeamDraft("a", "b"), 2: cfd.Deterministic()}), 5),
]


def clicked(policy: cfd.Policy, n_slots: int, tenths: int = 10) -> pd.DataFrame:
    """Copies of 100,000 banners, each with one click."""
    df = make_banner_log(100_000, n_slots=n_slots, n_features=6, logger=policy, random_state=0)
    chance = 1 / np.arange(1, n_slots + 1)
    slot = np.random.default_rng(0).choice(n_slots, 100_000, p=chance / chance.sum())
    df = df.assign(click=df["position"] == slot[df["banner"]])[
        ["banner", "position", "click", *policy.columns]
    ]
    return pd.concat(
        [df.assign(banner=df["banner"] + 100_000 * k) for k in range(tenths)], ignore_index=True
    )


def loggers() -> None:
    softmax = partial(cfd.BannerLog, clicked(SOFTMAX, 10), policy=SOFTMAX)
    for policy, limit in LOGGERS:
        resample = "banner" if isinstance(policy, cfd.SlotProbabilities) else "ordering"
        builds = [
            partial(cfd.BannerLog, clicked(policy, 10, k), policy=policy, resample=resample)
            for k in (10, 1)
        ]
        ours, tenth, base = race(*builds, softmax, repeats=2)
        report(repr(policy)[:45], ours, base, 1 / limit)
        print(
            f"    {ours / base:.1f} times Plackett-Luce; {ours / tenth:.1f} times a tenth of the "
            "banners",
            flush=True,
        )


def curve() -> None:
    df, peaks = clicked(SOFTMAX, 6), []
    builds = [partial(cfd.BannerLog, df, policy=SOFTMAX, position_curve=c) for c in ("fit", None)]
    report("a build with a fitted curve, against none", *race(*builds, repeats=5), 1 / 4)
    for build in builds:
        tracemalloc.start()
        build()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(f"    peak memory {peaks[0]:.0f} MB against {peaks[1]:.0f} MB (target: at most twice)")


def serving() -> None:
    rng = np.random.default_rng(0)
    scores, calls = rng.normal(size=200), range(5000)
    ours, bare = race(
        lambda: [cfd.draw_banner(scores, 10) for _ in calls],
        lambda: [np.argsort(-scores - rng.gumbel(size=200))[:10] for _ in calls],
    )
    report("draw_banner, 10 of 200", ours / len(calls), bare / len(calls), 1 / 3)


if __name__ == "__main__":
    for benchmark in (serving, curve, loggers):
        benchmark()
