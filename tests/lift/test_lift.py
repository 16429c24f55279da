from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, ReliabilityWarning, estimate_lift
from sklearn_cfd.datasets import make_banner_log

import oracles
import small_logs

POLICY = cfd.PlackettLuce("weight", rest_weight="rest_weight")


def true_lift(df, score, n):
    relevance, score = (np.reshape(np.asarray(x), (-1, n)) for x in (df["relevance"], score))
    ordered = np.take_along_axis(relevance, np.argsort(-score, axis=1), axis=1)
    return (
        ordered.sum(axis=0)
        @ (1 / np.arange(1, n + 1))
        / (relevance.sum(axis=0) @ (1 / np.arange(1, n + 1)))
        - 1
    )


def test_each_method_matches_enumeration_with_ties_values_and_a_slice():
    df = make_banner_log(700, n_slots=[1, 2, 3], position_bias=0.3, random_state=0)
    df["score"], exposure, sums = df["x0"].round(), np.array([1, 0.6, 0.5]), np.zeros(4)
    part = df[df["banner"] >= 100]
    for _, banner in part.groupby("banner"):
        law = oracles.ordering_probabilities(banner["weight"], banner["rest_weight"].iloc[0])
        q = oracles.enumerate_marginals(banner["weight"], banner["rest_weight"].iloc[0])
        n, score = len(banner), banner["score"].to_numpy()
        orders = [o for o in permutations(range(n)) if (np.diff(score[list(o)]) <= 0).all()]
        for r in np.flatnonzero(banner["click"]):
            top = tuple(range(r + 1))
            sums += banner["relevance"].iloc[r] * np.array(
                [
                    np.mean([exposure[o.index(r)] for o in orders]) / (q[r] @ exposure[:n]),
                    np.mean([o[r] == r for o in orders]) / q[r, r],
                    np.mean([o[: r + 1] == top for o in orders])
                    / sum(p for o, p in law.items() if o[: r + 1] == top),
                    1,
                ]
            )
    log = BannerLog(
        df.sample(frac=1, random_state=0), policy=POLICY, position_curve=exposure, value="relevance"
    )
    got = estimate_lift({("tree", 3): part["score"]}, log=log, check=False)
    assert list(got.index) == [(("tree", 3), method) for method in ("curve", "slot", "prefix")]
    assert_allclose(got["lift"], sums[:3] / sums[3] - 1)


def test_intervals_cover_and_right_logs_stay_quiet():
    n_logs, size = 150, 1500 * 3
    df = make_banner_log(n_logs * 1500, n_slots=3, n_candidates=6, n_features=6, random_state=0)
    truth, covered = true_lift(df, df["x0"], 3), []
    for first in range(0, len(df), size):
        part = df[first : first + size]
        table = estimate_lift({"x0": part["x0"].values}, log=BannerLog(part, policy=POLICY))
        covered.append((table["ci_low"] <= truth) & (truth <= table["ci_high"]))
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.04)  # 150 logs; benchmarks/ runs more


@pytest.mark.parametrize(
    ("world", "message"),
    [
        ({"trust": 0.5}, "methods disagree beyond noise for model 'truth'"),
        ({"click_model": "cascade"}, "stop after a click"),
        ({"temperature": 0.05}, "rarely shows the order of model 'truth'"),
    ],
)
def test_warnings(world, message):
    df = make_banner_log(30_000, n_slots=4, n_candidates=6, **world, random_state=0)
    with pytest.warns(ReliabilityWarning) as caught:
        table = estimate_lift({"truth": df["relevance"]}, log=BannerLog(df, policy=POLICY))
    assert message in str(caught[0].message)
    assert ("curve method is unreliable" in str(caught[-1].message)) or "trust" not in world
    assert list(table["lift"].isna()) == [False, *["temperature" in world] * 2]


@pytest.mark.filterwarnings("ignore:The log rarely shows")
@pytest.mark.parametrize(
    ("policy", "share", "numbers"),
    [
        (cfd.Uniform(), 0, "curve slot prefix"),
        (cfd.Deterministic(), 0.1, "curve slot prefix"),
        (cfd.ABTest({"a": 0.5, "b": 0.5}), 0, "curve"),
        (cfd.EpsilonGreedy("a", epsilon=0.5, n_candidates=4), 0, "curve slot prefix"),
        (cfd.NoisyScores("s", scale=2), 0, "curve slot"),
    ],
    ids=repr,
)
def test_other_loggers(policy, share, numbers):
    df = make_banner_log(
        60_000, n_slots=3, n_candidates=4, logger=policy, shuffled_share=share, random_state=0
    )
    log = BannerLog(df, policy=policy, shuffled="shuffled" if share else None)
    table, shown = estimate_lift({"m": df["x0"]}, log=log).loc["m"].dropna(), df.dropna()
    assert list(table.index) == numbers.split()
    truth = true_lift(shown, shown["x0"], 3)
    assert ((table["ci_low"] < truth) & (truth < table["ci_high"])).all()
    # The first method is sharp enough to tell this lift from none, and from twice as much.
    assert table["ci_low"].iloc[0] > 0 and table["ci_high"].iloc[0] < 2 * truth


def test_among_all_candidates_the_model_picks_the_set_too():
    policy = cfd.SlotProbabilities(["p", "q"])
    df = make_banner_log(
        30_000, n_slots=2, n_candidates=3, logger=policy, logger_quality=0.9, random_state=0
    )
    best = df.assign(position=df.groupby("banner")["x0"].rank(ascending=False) - 1).query(
        "position < 2"
    )
    truth = (best["relevance"] / (best["position"] + 1)).sum() / (
        df["relevance"] / (df["position"] + 1)
    ).sum() - 1
    table = estimate_lift({"m": df["x0"]}, log=BannerLog(df, policy=policy, resample="banner")).loc[
        "m"
    ]
    assert list(table.index) == ["prefix"]
    assert table["lift"]["prefix"] == pytest.approx(truth, abs=0.1)

    df = make_banner_log(
        30_000, n_slots=2, n_candidates=3, temperature=2, include_unshown=True, random_state=0
    )
    best = df.assign(position=df.groupby("banner")["x0"].rank(ascending=False) - 1).query(
        "position < 2"
    )
    truth = (best["relevance"] / (best["position"] + 1)).sum() / (
        df["relevance"] / (df["position"] + 1)
    ).sum() - 1
    table = estimate_lift({"m": df["x0"]}, log=BannerLog(df, policy=POLICY, resample="banner"))
    assert_allclose(table["lift"], [truth] * 3, atol=0.04)


@pytest.mark.parametrize(("n", "has_prefix"), [(3, True), (10, False)])
def test_a_method_without_support_gives_no_number_and_is_not_advised(n, has_prefix):
    rng = np.random.default_rng(0)
    quality = rng.normal(size=(20_000, n))
    df = small_logs.sliced(small_logs.appeal_of(quality), quality, 0.5, rng)
    df["click"] |= (df["position"] == 0) & (rng.random(len(df)) < 0.3)  # users trust the top
    log = BannerLog(df, policy=cfd.Deterministic(), shuffled="shuffled")
    with pytest.warns(ReliabilityWarning) as caught:
        table = estimate_lift({"m": -df["production"]}, log=log)
    assert table["lift"].notna().tolist() == [True, True, has_prefix]
    assert ("prefix" in " ".join(str(warning.message) for warning in caught)) == has_prefix


def test_intervals_cover_where_a_few_heavy_clicks_hold_the_difference():
    policy, covered = cfd.Rearranged.shuffled_top("rank", k=6, share=0.05), []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        quality, noise = rng.normal(size=(2, 2000, 6))
        appeal, old = small_logs.appeal_of(quality), quality + noise
        new = old + 0.2 * quality
        df = small_logs.sliced(appeal, old, 0.05, rng, new=new, rank=small_logs.ranks(old))
        log = BannerLog(df, policy=policy, check=False)
        row = estimate_lift(df[["production", "new"]], log=log, baseline="production").loc["new"]
        if not np.isnan(row["lift"]["slot"]):
            gain = small_logs.gain(appeal, new, old)
            covered.append(row["ci_low"]["slot"] < gain < row["ci_high"]["slot"])
    assert len(covered) > 20 and np.mean(covered) > 0.9


def test_a_noisy_curve_widens_an_interval_where_its_gradient_vanishes():
    # One click moves up and one down, so the lift is cosh(x) - 1 at a log exposure of x.
    n, spread = 20_000, 0.2
    clicks = np.tile([1, 0, 0, 1], n)
    df = {"banner": np.arange(4 * n) // 2, "position": np.arange(4 * n) % 2, "click": clicks}
    covariance = np.diag([0, spread**2])
    curve = cfd.PositionCurve(np.arange(2), None, np.zeros((1, 2)), covariance, np.ones((1, 2)))
    log = BannerLog(df, policy=cfd.Deterministic(), position_curve=curve, check=False)
    row = estimate_lift({"flipped": df["position"]}, log=log).loc["flipped", "curve"]
    # That is x**2 / 2, nearly, whose standard deviation is spread**2 / sqrt(2).
    assert row["lift"] == pytest.approx(0, abs=1e-12)
    assert np.log1p(row["ci_high"]) == pytest.approx(1.96 * spread**2 / np.sqrt(2), rel=0.01)
