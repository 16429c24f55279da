"""5M and 50M simulated rows of Parquet, on two Dask workers capped at 2 GB each."""

import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import psutil
from dask.distributed import Client, LocalCluster

from sklearn_cfd import PlackettLuce, distributed
from sklearn_cfd.datasets import make_banner_log

BANNERS_A_FILE = 83_334  # half a million rows
MODELS = ["relevance", "x0", "x1"]


def write(folder: Path, n_files: int) -> list[Path]:
    columns = ["banner", "position", "click", "weight", "total_weight", *MODELS]
    paths = [folder / f"{number:03}.parquet" for number in range(n_files)]
    for number, path in enumerate(paths):
        df = make_banner_log(BANNERS_A_FILE, n_features=6, random_state=number)[columns]
        df.assign(banner=df["banner"] + number * BANNERS_A_FILE).to_parquet(path)
    return paths


def run(paths: list[Path], partitioned: bool) -> tuple[float, float]:
    """Seconds, and the highest resident memory of any worker in MB, on a fresh cluster."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "2GB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):

        def compare(files: list[Path]) -> None:
            distributed.compare_models(
                dd.read_parquet(files),
                MODELS,
                policy=PlackettLuce("weight", total_weight="total_weight"),
                partitioned_by_banner=partitioned,
            )

        compare(paths[:4])  # so that imports are not timed
        workers = [psutil.Process(pid) for pid in client.run(lambda: psutil.Process().pid).values()]
        samples, done = [], threading.Event()

        def watch() -> None:
            while not done.wait(0.02):
                samples.extend(worker.memory_info().rss for worker in workers)

        threading.Thread(target=watch, daemon=True).start()
        start = time.perf_counter()
        compare(paths)
        seconds = time.perf_counter() - start
        done.set()
    return seconds, max(samples) / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        paths = write(Path(folder), 100)
        for partitioned in (True, False):
            small, large = run(paths[:10], partitioned), run(paths, partitioned)
            print(
                f"partitioned_by_banner={partitioned}: "
                f"5M rows {small[0]:.1f} s, {small[1]:.0f} MB; "
                f"50M rows {large[0]:.1f} s, {large[1]:.0f} MB; "
                f"time {large[0] / small[0]:.1f}x (target 12x), memory {large[1] / small[1]:.2f}x"
            )
