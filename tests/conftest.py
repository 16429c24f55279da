import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from sklearn_cfd import BannerLog, PlackettLuce
from sklearn_cfd._kernels.runtime import INSTRUCTION_SETS, available_instruction_sets, thread_count
from sklearn_cfd.datasets import make_banner_log

import oracles

os.environ["MPLBACKEND"] = "Agg"
# For the test workers and their children: OpenMP threads that spin while idle starve other tests.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("HYPOTHESIS_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=INSTRUCTION_SETS)
def simd(request, monkeypatch):
    if request.param not in available_instruction_sets():
        pytest.skip(f"this CPU has no {request.param}")
    monkeypatch.setenv("SKLEARN_CFD_SIMD", request.param)


@pytest.fixture
def two_threads():
    """A test of the thread count proves nothing on one thread."""
    if thread_count(2) < 2:
        pytest.skip("only one thread is available")


@pytest.fixture(scope="session")
def outside_data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SKLEARN_CFD_DATA", default))
    if not (folder / "obp").is_dir():
        pytest.skip("the outside data is absent; set SKLEARN_CFD_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def policy():
    return PlackettLuce("weight", total_weight="total_weight")


@pytest.fixture(scope="session")
def _small():
    df = make_banner_log(
        150, n_slots=[1, 2, 3, 4], n_candidates=7, position_bias=0.3, random_state=0
    )
    pairs = oracles.enumerate_pairs(df)
    return df, pairs, oracles.disagreement(pairs, df["x0"])


@pytest.fixture
def small(_small):
    """Ragged banners, with several clicks, no clicks, and one product."""
    return _small[0].copy()


@pytest.fixture(scope="session")
def small_pairs(_small):
    return _small[1]


@pytest.fixture(scope="session")
def small_value(_small):
    """The disagreement of column x0, by enumeration."""
    return _small[2]


@pytest.fixture(scope="session")
def traffic(policy):
    """A table with interleaved rows and labels that are not row numbers, its log, X and y."""
    df = make_banner_log(1200, n_slots=[3, 6], random_state=1).sample(frac=1, random_state=0)
    df.index = df.index * 3 + 11
    return df, BannerLog(df, policy=policy), df.filter(regex="^x"), df["click"]


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "banner": np.repeat(["a", "b", "c"], 3),
            "position": [0.0, 1, 2] * 3,
            "click": [1.0, 0, 0, 0, 1, 0, 0, 0, 0],
            "weight": [3.0, 2, 1] * 3,
            "total_weight": 10.0,
            "shuffled": 0.0,
            "user": 1.0,
            "time": 5.0,
        }
    )
