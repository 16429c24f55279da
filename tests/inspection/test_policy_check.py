import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_cfd import (
    BannerLog,
    Deterministic,
    PlackettLuce,
    PolicyCheck,
    ReliabilityWarning,
    Uniform,
    check_policy,
)
from sklearn_cfd.datasets import make_banner_log

import oracles


@pytest.fixture(scope="module")
def df():
    return make_banner_log(5000, include_unshown=True, random_state=0)


def test_matches_enumeration(small, policy):
    pairs = oracles.enumerate_pairs(small.assign(click=1))
    expected = oracles.disagreement(pairs, small["weight"], weight=1 / (1 + small["position"]))
    log = BannerLog(small.sample(frac=1, random_state=0), policy=policy)
    assert check_policy(log).placebo == pytest.approx(expected, abs=1e-12)
    assert check_policy(log, y_score=small["weight"][::-1]).placebo == pytest.approx(
        expected, abs=1e-12
    )
    assert check_policy(log, max_banners=80).n_banners == 80


def test_the_true_policy_passes_at_the_nominal_rate(policy):
    df = make_banner_log(
        600 * 150, n_slots=[2, 4], n_candidates=8, shuffled_share=0.1, random_state=0
    )
    parts = df.groupby(df["banner"] // 150)
    p = np.array(
        [
            check_policy(BannerLog(part, policy=policy, shuffled="shuffled")).p_value
            for _, part in parts
        ]
    )
    print("Rejected:", (p < 0.05).mean())
    assert 0.03 <= (p < 0.05).mean() <= 0.07
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_placement_of_the_true_policy(df, policy):
    check = check_policy(BannerLog(df, policy=policy))
    assert check.passed and "\nPass. The log fits" in repr(check)
    placement = check.placement
    assert (placement.groupby("rank")["n_products"].sum() == 30_000).all()
    large = placement.query("n_products > 1000")
    assert_allclose(large["observed"], large["declared"], atol=0.035)


@pytest.mark.parametrize(
    ("declared", "side"),
    [
        (PlackettLuce("weight", rest_weight=0), 1),
        (PlackettLuce.from_logits("logging_score", temperature=0.7), 1),
        (PlackettLuce.from_logits("logging_score", temperature=1.5), -1),
    ],
    ids=repr,
)
def test_catches_a_wrong_rest_or_temperature(df, declared, side):
    check = check_policy(BannerLog(df, policy=declared, check=False))
    assert not check.passed and "Fail. The declared policy did not" in repr(check)
    assert check.p_value < 1e-6 and np.sign(check.placebo - 0.5) == side


@pytest.mark.parametrize("rule", ["weight", "x7"])
def test_catches_a_pinned_top_slot(df, policy, rule):
    df = df.dropna().copy()
    df.loc[df.groupby("banner")[rule].idxmax(), "position"] = -1
    df["position"] = df.groupby("banner")["position"].rank()
    assert check_policy(BannerLog(df, policy=policy, check=False)).p_value < 1e-6


def test_a_log_of_clicked_banners_only_warns(df, policy):
    log = BannerLog(df, policy=policy)
    with pytest.warns(ReliabilityWarning, match="Every banner has a click"):
        check_policy(log[df.groupby("banner")["click"].transform("max") > 0])


def test_a_uniform_policy_needs_a_score(df):
    log = BannerLog(df, policy=Uniform())
    with pytest.raises(ValueError, match="y_score"):
        check_policy(log)
    assert check_policy(log, y_score=df["logging_score"]).p_value < 1e-6


def test_rounding_in_equal_propensities_is_no_preference(df):
    df = df.assign(p=(1 / (20 - df["position"])).astype("float32"))
    with pytest.raises(ValueError, match="nothing to check"):
        check_policy(BannerLog(df, policy=PlackettLuce.from_slot_propensities("p")))


def test_a_clear_misfit_among_clicked_banners_is_no_pass():
    figures = {"std_error": 0.0035, "p_value": 1e-29, "n_banners": 9000, "placement": None}
    check = PolicyCheck(placebo=0.539, all_clicked=True, **figures)
    assert not check.passed and check.verdict.startswith("Cannot tell. The placebo is 0.539")
    assert "fits" not in PolicyCheck(placebo=0.505, **figures).verdict


@pytest.mark.parametrize("logger", [Deterministic(), None])
def test_marked_banners_are_tested_against_a_score(logger, policy):
    df = make_banner_log(3000, n_slots=4, logger=logger, shuffled_share=0.2, random_state=0)
    options = {"policy": logger or policy, "shuffled": "shuffled", "check": False}
    assert check_policy(BannerLog(df, **options), y_score=df["logging_score"]).passed
    cached = df.groupby("banner")["logging_score"].rank(ascending=False) - 1
    df["position"] = cached.where(df["shuffled"], df["position"])
    check = check_policy(BannerLog(df, **options), y_score=df["logging_score"])
    assert not check.passed and "shuffled" in check.verdict and "temperature" not in check.verdict
