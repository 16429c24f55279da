"""A lead that the placebo shows too is no lead."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import sklearn_cfd as cfd
from sklearn_cfd import distributed

POLICY = cfd.PlackettLuce("weight", rest_weight=0)


def simulate(n_banners, temperature, seed=0):
    rng = np.random.default_rng(seed)
    score, unknown = rng.normal(size=(2, n_banners, 4))
    position = np.argsort(np.argsort(-score - temperature * rng.gumbel(size=score.shape)))
    appeal = 0.6 / (1 + np.exp(-score - unknown))
    banner = np.arange(n_banners).repeat(4)
    columns = {
        "position": position,
        "click": rng.random(score.shape) < appeal / (position + 1),
        "weight": np.exp(score / temperature),
        "old": score,
        "leak": score - 0.012 * position,
        "better": score + 0.1 * unknown,
        "best": score + unknown,
    }
    table = {name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame(table | {"banner": banner, "user": banner // 3})


@pytest.fixture(scope="module")
def df():
    return simulate(40_000, 0.2)


@pytest.mark.parametrize("cluster", [None, "user"])
def test_a_slight_leak_does_not_win(df, cluster):
    log = cfd.BannerLog(df, policy=POLICY, cluster=cluster)
    with pytest.warns(cfd.ReliabilityWarning, match="gap between model 'old' and model 'leak'"):
        report = cfd.make_report(df[["old", "leak"]], log=log, baseline="old")
    assert report.status == "unreliable"
    assert report.comparison.against("old")["p_value"]["leak"] < 0.05  # it would have won
    assert abs(report.comparison.models["placebo"]["leak"] - 0.5) < 0.01


def test_a_slight_leak_does_not_win_on_dask(df):
    with pytest.warns(cfd.ReliabilityWarning, match="may be position bias"):
        distributed.compare_models(
            dd.from_pandas(df, 3), ["old", "leak"], policy=POLICY, cluster="user"
        )


def test_a_slight_leak_does_not_void_a_real_lead(df):
    scores = {"old": df["old"], "new": df["best"] - 0.012 * df["position"]}
    report = cfd.make_report(scores, log=cfd.BannerLog(df, policy=POLICY), baseline="old")
    assert report.winner == "new"


@pytest.mark.parametrize("temperature", [1, 0.2, 0.02])
@pytest.mark.filterwarnings("ignore:.*(reach|little data)")
def test_honest_near_copies_pass(temperature):
    for seed in range(10):
        df = simulate(1500, temperature, seed)
        for table in (df, df[df.groupby("banner")["click"].transform("max")]):
            log = cfd.BannerLog(table, policy=POLICY)
            result = cfd.compare_models(table[["old", "better", "best"]], log=log)
            assert not result.warnings["leak"]
