"""From a table to a report, in turns with release a750a57: CPU time on one thread, and memory.

The logs are simulated: an A/B test on 3 million rows, and two logs with one very long banner.
"""

import json
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

import sklearn_cfd as cfd

import release
from timing import report

AB_TEST = cfd.ABTest({"rank_a": 0.5, "rank_b": 0.5})


def simulate(n_banners: int, n_slots: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    quality, first, second = rng.normal(size=(3, n_banners, n_slots))
    columns = {"a": quality + first, "b": quality + second, "c": quality + 0.5 * first}
    for arm in "ab":
        columns[f"rank_{arm}"] = np.argsort(np.argsort(-columns[arm], axis=1), axis=1)
    position = np.where(rng.random((n_banners, 1)) < 0.5, columns["rank_a"], columns["rank_b"])
    click = rng.random(position.shape) < 0.6 / (1 + np.exp(1 - quality)) / (position + 1)
    columns |= {"banner": np.indices(position.shape)[0], "position": position, "click": click}
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def job(df: pd.DataFrame) -> None:
    log = cfd.BannerLog(df, policy=AB_TEST, position_curve="fit")
    cfd.make_report({name: df[name] for name in "abc"}, log=log, baseline="a")


def seconds(work, *arguments) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def measure(df: pd.DataFrame) -> tuple[float, float]:
    """Seconds, and the peak of megabytes beyond the table."""
    best = seconds(job, df)
    tracemalloc.start()
    job(df)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return best, peak


def main() -> None:
    with release.first_release() as old:
        packages = (release.HERE.parent, old)
        rounds = [[json.loads(release.run(p, "report.py", "-")[0]) for p in packages] for _ in "12"]
    (ours, our_peak), (theirs, their_peak) = np.min(rounds, axis=0)
    report("Table to report, 3 million rows", ours, theirs, 3)
    print(f"    peak memory {our_peak:.0f} MB against {their_peak:.0f} MB")
    df = simulate(300_000, 10)
    report("    against one roc_auc_score", ours, seconds(roc_auc_score, df["click"], df["a"]))
    for n_banners, n_slots in ((3000, 4), (300_000, 2)):
        df = simulate(n_banners, n_slots)
        longer = pd.concat([df, simulate(1, 1000).assign(banner=-1)], ignore_index=True)
        plain, long = measure(df), measure(longer)
        print(
            f"{n_banners:,} banners of {n_slots}: {plain[0]:.2f} s, {plain[1]:.0f} MB. "
            f"With one of 1,000: {long[0]:.2f} s, {long[1]:.0f} MB"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the release warns that prefix lift has no support
    with threadpool_limits(1):
        print(json.dumps(measure(simulate(300_000, 10)))) if sys.argv[1:] else main()
