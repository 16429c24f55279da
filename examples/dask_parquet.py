"""Report on a folder of Parquet files with simulated clicks. Needs the ``dask`` extra."""

import tempfile
from pathlib import Path

import dask.dataframe as dd
from sklearn.linear_model import Ridge

from sklearn_cfd import PlackettLuce, distributed
from sklearn_cfd.datasets import make_banner_log

past = make_banner_log(5000, random_state=0)
challenger = Ridge().fit(past[["x0", "x1", "x2", "x3"]], past["click"])

with tempfile.TemporaryDirectory() as folder:
    df = make_banner_log(40_000, random_state=1)
    # Dealt out row by row, so every banner straddles the files.
    for part in range(4):
        df[part::4].to_parquet(Path(folder, f"{part}.parquet"), index=False)

    # Start a dask.distributed.Client first to run this on a cluster.
    report = distributed.make_report(
        dd.read_parquet(folder),
        {"production": "logging_score", "challenger": challenger},
        policy=PlackettLuce("weight", total_weight="total_weight"),
        baseline="production",
    )
print(report.verdict)
print(report.comparison)
