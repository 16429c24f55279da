"""Rankers that learn from their own clicks, on simulated logs."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, ReliabilityWarning, Repeated

EXPOSURE = 1 / np.arange(1, 5)
POOLED = Repeated("query", "product")
FORWARDS = Repeated("query", "product", feedback=True)
CURE = {"policy": FORWARDS, "time": "day", "position_curve": "fit"}


def simulate(learning=1, n_queries=150, seed=0):
    """Each day every query is served 6 times, sorted by recent clicks and drifting noise."""
    rng = np.random.default_rng(seed)
    appeal = rng.uniform(0.2, 0.6, (n_queries, 4))
    recent, drift = np.zeros((2, n_queries, 4))
    query = np.tile(np.arange(n_queries), 6)[:, None]
    days = []
    for day in range(20):
        drift = 0.8 * drift + rng.normal(size=drift.shape)
        score = learning * recent + drift
        at = query, np.argsort(-score)[query[:, 0]]
        click = rng.random(at[1].shape) < appeal[at] * EXPOSURE
        recent *= 0.6
        np.add.at(recent, at, click / EXPOSURE / 2)
        columns = {"query": query, "product": at[1], "position": np.arange(4), "day": day}
        columns |= {"click": click, "appeal": appeal[at], "production": score[at]}
        days.append({k: np.broadcast_to(v, click.shape).ravel() for k, v in columns.items()})
    df = pd.concat(map(pd.DataFrame, days), ignore_index=True)
    return df.assign(banner=df.index // 4)


def replace_ranker(learns, n_queries=1500, seed=0, n_days=5, noise=0.02):
    """After 7 of 14 days, by a better one: from the first days' clicks, or from elsewhere."""
    rng = np.random.default_rng(seed)
    appeal = rng.beta(2, 6, (n_queries, 4))
    score, better = appeal + rng.normal(size=(2, n_queries, 4)) * [[[0.2]], [[0.05]]]
    clicks = np.zeros_like(appeal)
    query = np.tile(np.arange(n_queries), 3)[:, None]
    days = []
    for day in range(14):
        if day == 7:
            score = clicks / 15 + score / 10 if learns else better
        at = query, np.argsort(rng.normal(-score, noise))[query[:, 0]]
        click = rng.random(at[1].shape) < appeal[at] * EXPOSURE
        np.add.at(clicks, at, click * (day < n_days))
        columns = {"query": query, "product": at[1], "position": np.arange(4), "day": day}
        columns |= {"click": click, "appeal": appeal[at]}
        days.append({k: np.broadcast_to(v, click.shape).ravel() for k, v in columns.items()})
    df = pd.concat(map(pd.DataFrame, days), ignore_index=True)
    return df.assign(banner=df.index // 4)


def with_drift(df, drift):
    """The same log, less a share of its clicks that depends on the time alone."""
    time = df["banner"] / df["banner"].max()
    kept = {"late": time < 0.93, "falls": 1 - time / 2, "rises": 0.3 + 0.7 * time}[drift]
    return df.assign(click=df["click"] & (np.random.default_rng(1).random(len(df)) < kept))


@pytest.fixture(scope="module")
def df():
    return simulate()


def on_dask(df, **options):
    frame = dd.from_pandas(df.sample(frac=1, random_state=0), npartitions=3, sort=False)
    return cfd.distributed.compare_models(frame, ["appeal"], **options)


@pytest.mark.parametrize("order", ["time", "id", "row"])
def test_feedback_is_found_in_memory_and_on_dask(df, order):
    if order != "id":
        df = df.assign(banner=np.random.default_rng(0).permutation(len(df))[df["banner"]])
    if order != "row":
        df = df.sample(frac=1, random_state=0, ignore_index=True)
    options = {"policy": POOLED, "time": "day" if order == "time" else None}
    with pytest.warns(ReliabilityWarning, match="learn from its own clicks") as caught:
        BannerLog(df, **options)
        found = on_dask(df, **options).warnings["policy"]
    assert [finding.code for finding in found] == ["feedback"]
    assert found[0] == str(caught[0].message)


def test_a_ranker_that_only_drifts_raises_no_alarm():
    for seed in range(10):
        df = simulate(learning=0, n_queries=20, seed=seed)
        for time in ("day", None):
            log = BannerLog(df, policy=POOLED, time=time)
            assert not any(log._view.contents.findings.values())


def test_feedback_is_found_after_a_lag():
    with pytest.warns(ReliabilityWarning, match="learn from its own clicks"):
        BannerLog(replace_ranker(learns=True), policy=POOLED, time="day")


def test_a_single_retraining_is_found_in_a_long_log_and_else_named_in_the_verdict():
    once = {"n_days": 7, "noise": 0}
    with pytest.warns(ReliabilityWarning, match="learn from its own clicks"):
        BannerLog(replace_ranker(True, 6000, **once), policy=POOLED, time="day")
    df = replace_ranker(False, 6000, **once)
    log = BannerLog(df, **CURE | {"policy": POOLED})
    report = cfd.make_report(df[["product", "appeal"]], log=log, baseline="product")
    assert report.status == "better" and "learned from these clicks" in report.verdict
    assert any("A single retraining can escape" in text for text in report.assumed)


@pytest.mark.parametrize(("drift", "bend"), [("falls", "flat"), ("rises", "steep")])
def test_drift_that_bends_a_pooled_curve_is_named_and_not_taken_for_feedback(drift, bend):
    steady = replace_ranker(learns=False)
    options = CURE | {"policy": POOLED}
    BannerLog(steady, **options)
    df = with_drift(steady, drift)
    BannerLog(df, **options | {"position_curve": EXPOSURE})
    with pytest.warns(ReliabilityWarning, match=f"click rate drifts.*too {bend}") as caught:
        last = BannerLog(df, **options).position_curve.table.iloc[-1]
        found = on_dask(df.assign(appeal=df["product"]), **options).warnings["policy"]
    assert last["ci_low"] > EXPOSURE[-1] if bend == "flat" else last["ci_high"] < EXPOSURE[-1]
    assert [finding.code for finding in found] == ["drift"]
    assert found[0] == str(caught[0].message)


@pytest.mark.parametrize("drift", ["late", "falls", "rises"])
def test_drift_is_harmless_where_the_orders_have_no_trend(drift):
    df = with_drift(simulate(learning=0, n_queries=600), drift)
    log = BannerLog(df, **CURE | {"policy": POOLED})
    assert_allclose(log.position_curve.table["exposure"], EXPOSURE, rtol=0.1)


@pytest.mark.parametrize("drift", ["late", "falls", "rises"])
def test_comparing_forwards_is_blind_to_drift(drift):
    df = with_drift(simulate(n_queries=600), drift)
    table = BannerLog(df, **CURE).position_curve.table
    assert_allclose(table["exposure"], EXPOSURE, rtol=0.08)


def test_each_layout_may_drift_its_own_way_in_memory_and_on_dask():
    df = simulate(n_queries=600)
    df["device"] = df["query"] % 2
    df["click"] = with_drift(df, "falls")["click"].where(
        df["device"] == 0, with_drift(df, "rises")["click"]
    )
    log = BannerLog(df, **CURE, layout="device")
    assert_allclose(log.position_curve.table["exposure"], np.tile(EXPOSURE, 2), rtol=0.12)
    expected = cfd.compare_models(df[["appeal"]], log=log).models
    assert_frame_equal(on_dask(df, **CURE, layout="device").models, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("time", ["day", "banner"])
def test_comparing_forwards_finds_the_curve_that_pooling_misses(df, time):
    pooled = BannerLog(df, policy=POOLED, position_curve="fit", check=False).position_curve.table
    assert pooled["ci_low"].iloc[-1] > 1.1 * EXPOSURE[-1]
    table = BannerLog(df, **CURE | {"time": time}).position_curve.table
    error = np.log(table["ci_high"] / table["exposure"]) / 1.96
    assert (np.abs(np.log(table["exposure"] / EXPOSURE)) <= 3 * error).all()
    assert_allclose(table["exposure"], EXPOSURE, rtol=0.1)


def test_the_forward_intervals_cover():
    covered = []
    for seed in range(40):
        df = simulate(n_queries=30, seed=seed)
        log = BannerLog(df, **CURE, check=False)
        appeal = df["appeal"].to_numpy().reshape(-1, 4)
        truth = (appeal @ np.arange(4)).sum() / appeal.sum() / 3
        row = cfd.compare_models(df[["production"]], log=log).models.iloc[0]
        curve = log.position_curve.table
        holds = (curve["ci_low"] <= EXPOSURE) & (curve["ci_high"] >= EXPOSURE)
        covered.append([holds[1:].mean(), row["ci_low"] <= truth <= row["ci_high"]])
    assert np.mean(covered, axis=0).min() >= 0.85  # 40 logs; benchmarks/ runs more


def test_the_logged_score_is_a_baseline_and_the_log_can_be_stored(df):
    log = pickle.loads(pickle.dumps(BannerLog(df, **CURE)))
    result = cfd.compare_models(df[["production"]], log=log, metric="clicks")
    assert_allclose(result.models["clicks"], 0, atol=1e-12)
    assert not any(result.warnings.values())
    stored, fresh = (
        cfd.compare_models(df[["appeal"]], log=each) for each in (log, BannerLog(df, **CURE))
    )
    assert_frame_equal(stored.models, fresh.models)


@pytest.mark.parametrize("switched", [False, True])
def test_dask_agrees(df, switched):
    options = CURE | {"cluster": "user"}
    df = df.assign(user=df["banner"] % 700, rule=df["query"] % 2)
    if switched:
        options["policy"] = cfd.Switched("rule", {0: FORWARDS, 1: cfd.Deterministic()})
    expected = cfd.compare_models(df[["appeal"]], log=BannerLog(df, **options))
    assert_frame_equal(on_dask(df, **options).models, expected.models, atol=1e-9, rtol=0)


def test_a_rule_inside_switched_is_tested(df):
    policy = cfd.Switched("rule", {0: FORWARDS, 1: POOLED})
    with pytest.warns(ReliabilityWarning, match="learn from its own clicks"):
        BannerLog(df.assign(rule=df["query"] % 2), **CURE | {"policy": policy})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "needs time="),
        ({"position_curve": None}, "pass position_curve"),
        ({"time": "query"}, "nothing to fit.*at a later time"),
    ],
)
def test_what_feedback_needs(df, options, message):
    with pytest.raises(ValueError, match=message):
        BannerLog(df, **CURE | options)


@pytest.mark.parametrize("policy", [POOLED, cfd.PlackettLuce.fitted("logging_score")], ids=repr)
def test_an_estimated_policy_needs_the_unclicked_banners(policy):
    rng = np.random.default_rng(0)
    documents = rng.integers(3, size=40), np.arange(40) // 4, rng.normal(size=40)
    df = cfd.datasets.simulate_traffic(*documents, n_banners=3000, n_slots=4, random_state=0)
    df["product"] = df["row"]
    whole = BannerLog(df, policy=policy)
    clicked = df[df.groupby("banner")["click"].transform("max") > 0]
    with pytest.warns(ReliabilityWarning, match="100% of the banners have a click"):
        BannerLog(clicked, policy=policy)
    BannerLog(clicked, policy=policy, waive="only_clicked")
    if policy is not POOLED:  # fitted on all the banners, it holds for any of them
        BannerLog(clicked, policy=whole.policy)


def test_scrolled_lists_are_seen_under_feedback_too():
    rng = np.random.default_rng(0)
    banner, position = np.indices((6000, 8)).reshape(2, -1)
    product = np.argsort(np.arange(8) + 2 * rng.normal(size=(6000, 8)), axis=1).ravel()
    df = pd.DataFrame({"banner": banner, "position": position, "product": product})
    df = df.assign(query=banner % 20, day=banner // 300, click=rng.random(len(df)) < 0.2)
    seen = position <= rng.geometric(0.3, 6000)[banner]
    BannerLog(df, **CURE)
    with pytest.warns(ReliabilityWarning, match="cut by scrolling"):
        BannerLog(df[seen], **CURE)
