"""Dask on simulated rows of Parquet, with two one-thread workers capped at 2 GB each.

python benchmarks/scale.py            compare_models and make_report, on 5M and 50M rows
python benchmarks/scale.py release    compare_models on 5M rows, in turns with the first release
"""

import sys
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import psutil
from dask.distributed import Client, LocalCluster

from sklearn_cfd import PlackettLuce, distributed
from sklearn_cfd.datasets import make_banner_log

from release import COMMIT, HERE, first_release, run

BANNERS_A_FILE = 83_334  # half a million rows
MODELS = ["relevance", "x0", "x1"]
REPORT = {"baseline": "x1", "by": "device", "position_curve": "fit"}
JOBS = {
    "compare": ("compare_models", {}),
    "compare, partitioned": ("compare_models", {"partitioned_by_banner": True}),
    "report": ("make_report", REPORT),
    "report, clustered": ("make_report", REPORT | {"cluster": "user"}),
}


def write(folder: str, n_files: int) -> None:
    columns = ["banner", "position", "click", "weight", "total_weight", *MODELS]
    for number in range(n_files):
        df = make_banner_log(BANNERS_A_FILE, n_features=6, random_state=number)[columns]
        user = np.random.default_rng(number).integers(10**6, size=BANNERS_A_FILE)[df["banner"]]
        df = df.assign(banner=df["banner"] + number * BANNERS_A_FILE, user=user, device=user % 3)
        df.to_parquet(Path(folder, f"{number:03}.parquet"))


def measure(folder: str, n_files: int, job: str) -> str:
    """On a fresh cluster. CPU time is that of both workers, and memory the peak of the larger."""
    paths = sorted(Path(folder).glob("*.parquet"))[:n_files]
    name, options = JOBS[job]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "2GB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):

        def call(files: list[Path]) -> None:
            policy = PlackettLuce("weight", total_weight="total_weight")
            getattr(distributed, name)(dd.read_parquet(files), MODELS, policy=policy, **options)

        call(paths[:2])  # so that imports are not timed
        workers = [psutil.Process(pid) for pid in client.run(lambda: psutil.Process().pid).values()]
        samples = []
        done = threading.Event()

        def watch() -> None:
            while not done.wait(0.02):
                samples.extend(worker.memory_info().rss for worker in workers)

        def clocks() -> np.ndarray:
            # This raises if a worker was killed for its memory.
            return np.array([time.perf_counter(), sum(sum(w.cpu_times()[:2]) for w in workers)])

        threading.Thread(target=watch, daemon=True).start()
        start = clocks()
        call(paths)
        seconds, cpu = clocks() - start
        done.set()
    cost = f"{seconds:.1f} s, {cpu:.1f} s of CPU, {max(samples) / 1e6:.0f} MB"
    return f"{job}, {n_files / 2:g}M rows: {cost}"


def beside_release(folder: str) -> None:
    write(folder, 10)
    with first_release() as old:
        for job in 3 * ["compare", "compare, partitioned"]:
            for name, package in ((COMMIT, old), ("this checkout", HERE.parent)):
                print(f"{name}: {run(package, 'scale.py', folder, '10', job)[0]}", end="")


def at_both_sizes(folder: str) -> None:
    write(folder, 100)
    print("Target: ten times the rows take at most 12 times as long.")
    for job in JOBS:
        for n_files in (10, 100):
            print(measure(folder, n_files, job), flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 4:
        print(measure(sys.argv[1], int(sys.argv[2]), sys.argv[3]))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            (beside_release if sys.argv[1:] == ["release"] else at_both_sizes)(temporary)
