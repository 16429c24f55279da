"""Build simulated logs of long lists on one thread, in turns with release a750a57.

Clicks fall off as 1 / slot. Times are the process's CPU time. SKLEARN_CFD_SIMD picks the lanes.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sklearn_cfd as cfd

import release
from timing import report

# Slots: the banners of a log with a curve. One with none has four times as many.
SIZES = {24: 8000, 48: 4000, 100: 2000}


def build(slots: int, banners: int, candidates: int, greedy: bool, curve: str | None) -> list:
    """The best seconds of a few builds, and the clicks."""
    policy = cfd.PlackettLuce("weight", total_weight="total_weight")
    if greedy:
        policy = cfd.EpsilonGreedy("rank", epsilon=0.2, n_candidates="n")
    logger = policy if greedy else None
    df = cfd.datasets.make_banner_log(
        banners, n_slots=slots, n_candidates=candidates, n_features=6, logger=logger, random_state=0
    )
    seconds = []
    while len(seconds) < 3 and sum(seconds) < 2:
        start = time.process_time()
        cfd.BannerLog(df, policy=policy, position_curve=curve, n_jobs=1)
        seconds.append(time.process_time() - start)
    return [min(seconds), int(df["click"].sum())]


def measure(package: Path, *case: object) -> list:
    return json.loads(release.run(package, "long_builds.py", json.dumps(case))[0])


def compare(old: Path, work: str, target: float, *case: object) -> float:
    """Print and return this checkout's seconds a click."""
    rounds = [[measure(p, *case) for p in (release.HERE.parent, old)] for _ in range(3)]
    seconds, clicks = np.min(rounds, axis=0).T
    ours, theirs = seconds / clicks
    report(f"{work}, a click", ours, theirs, target)
    return ours


def main() -> None:
    with release.first_release() as old:
        for n, m in SIZES.items():
            curve = compare(old, f"Plackett-Luce, {n}, curve", 3, n, m, 2 * n, False, "fit")
            plain = compare(old, f"Plackett-Luce, {n}, none", 1.3, n, 4 * m, 2 * n, False, None)
            print(f"    a curve costs {curve / plain:.1f} times none (goal 2)", flush=True)
        for count in (44, 80):
            compare(old, f"EpsilonGreedy, 40 of {count}, curve", 8, 40, 3000, count, True, "fit")
    for count in (260, 512):
        seconds, _ = measure(release.HERE.parent, 256, 3000, count, True, "fit")
        print(f"EpsilonGreedy, 3,000 banners of 256 of {count}: {seconds:.1f} s (target 60 s)")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        warnings.simplefilter("ignore")  # of a curve fitted to few clicks a slot
        with threadpool_limits(1):
            print(json.dumps(build(*json.loads(sys.argv[1]))))
    else:
        main()
