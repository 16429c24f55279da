"""A lead that the placebo shows too is no lead."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import sklearn_cfd as cfd
from sklearn_cfd import distributed
from sklearn_cfd.log import view_of

POLICY = cfd.PlackettLuce("weight", rest_weight=0)


def simulate(n_banners, temperature, seed=0, n_slots=4):
    rng = np.random.default_rng(seed)
    score, unknown = rng.normal(size=(2, n_banners, n_slots))
    position = np.argsort(np.argsort(-score - temperature * rng.gumbel(size=score.shape)))
    appeal = 0.6 / (1 + np.exp(-score - unknown))
    banner = np.arange(n_banners).repeat(n_slots)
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


@pytest.mark.filterwarnings("ignore::sklearn_cfd.ReliabilityWarning")
def test_a_gain_that_only_one_method_finds_comes_with_the_lowest():
    df = simulate(40_000, 1, n_slots=12)
    log = cfd.BannerLog(df, policy=POLICY)
    # A real gain, and a leak on banners that the placebo's sample leaves out.
    unsampled = ~df["banner"].isin(view_of(log).placebo.pairs.banner)
    new = df["better"] - 10 * df["position"] * (unsampled & (df["banner"] % 50 == 0))
    report = cfd.make_report({"old": df["old"], "new": new}, log=log, baseline="old")
    lifts = report.paired_lift["lift"]["new"]
    assert lifts["slot"] > 2 * lifts["curve"]
    assert f"disagree. The lowest gives {lifts['curve']:+.1%}." in report.verdict


@pytest.mark.filterwarnings("ignore::sklearn_cfd.ReliabilityWarning")
def test_a_model_that_learned_from_a_pooled_log_is_told_the_cure():
    rng = np.random.default_rng(0)
    query = np.tile(np.arange(8000), 4)
    position = np.argsort(rng.random((len(query), 3)))
    df = pd.DataFrame(
        {
            "banner": np.arange(len(query)).repeat(3),
            "query": query.repeat(3),
            "product": (3 * query[:, None] + np.arange(3)).ravel(),
            "position": position.ravel(),
            "click": (rng.random(position.shape) < 0.6 / (position + 1)).ravel(),
        }
    )
    late = (df["banner"] >= 16_000).to_numpy()
    rate = df["product"][late].map(df[~late].groupby("product")["click"].mean())
    scores = {"rate": rate, "id": df["product"][late]}
    policy = cfd.Repeated("query", "product")
    sliced = cfd.make_report(scores, log=cfd.BannerLog(df, policy=policy)[late], baseline="id")
    assert "build a log of the test rows" in sliced.comparison.warnings["leak"][0]
    assert any("test rows alone" in line for line in sliced.assumed)
    alone = cfd.compare_models(scores, log=cfd.BannerLog(df[late], policy=policy))
    assert not alone.warnings["leak"]
    assert alone.models["disagreement"]["rate"] == pytest.approx(0.5, abs=0.02)
