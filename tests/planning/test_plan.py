import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, Deterministic, Rearranged, ReliabilityWarning

CURVE = np.array([1, 0.6, 0.45, 0.35])
Z = ndtri(0.975) + ndtri(0.8)
SHUFFLE = Rearranged.shuffled_top("rank", k=4, share=0.1)


def simulate(n_banners, share=0.0, seed=0, top_rate=0.3):
    """A ranker that sees half of the quality, with a share of its pages shuffled."""
    rng = np.random.default_rng(seed)
    old = -np.sort(-rng.normal(size=(n_banners, 4)), axis=1)
    quality = old + rng.normal(size=old.shape)
    is_shuffled = rng.random((n_banners, 1)) < share
    position = np.argsort(np.where(is_shuffled, rng.random(old.shape), np.arange(4)), axis=1)
    appeal = top_rate * 2 / (1 + np.exp(1 - quality))
    banner, rank = np.indices(old.shape)
    columns = {
        "banner": banner,
        "position": position,
        "rank": rank,
        "click": rng.random(old.shape) < appeal * CURVE[position],
        "appeal": appeal,
        "old": old,
        "new": quality + rng.normal(size=old.shape),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


DF = simulate(20_000)


def plan(df=DF, loggers=None, models=("old", "new"), options=None, **arguments):
    log = BannerLog(df, **{"policy": Deterministic(), "position_curve": CURVE} | (options or {}))
    arguments = {"baseline": "old", "random_state": 0} | arguments
    loggers = {"shuffle": SHUFFLE} if loggers is None else loggers
    return cfd.plan_exploration(df[list(models)], log=log, loggers=loggers, **arguments)


@cache
def usual():
    return plan().iloc[0]


def test_the_default_loggers_come_cheapest_first_at_their_closed_form_costs():
    log = BannerLog(DF, policy=Deterministic(), position_curve=CURVE)
    got = cfd.plan_exploration(
        DF[["new", "old"]], log=log, baseline="old", banners_per_day=500, random_state=0
    )
    assert list(got) == ["click_cost", "banners_needed", "days"] and len(got) == 8
    assert (got["click_cost"] * got["banners_needed"]).is_monotonic_increasing
    assert (got["days"] == got["banners_needed"] / 500).all()
    appeal = DF.groupby("rank")["click"].mean().to_numpy() / CURVE
    lost = {
        "shuffle 5%": 0.05 * appeal @ (CURVE - CURVE.mean()),
        "pivot swap 10%": 0.1 * np.mean((appeal[0] - appeal[1:]) * (1 - CURVE[1:])),
        "adjacent swap 50%": 0.5 * np.mean(np.diff(appeal) * np.diff(CURVE)),
        "fair pairs 100%": np.diff(appeal) @ np.diff(CURVE) / 4,
    }
    for name, clicks in lost.items():
        assert got["click_cost"][name] == pytest.approx(clicks / (appeal @ CURVE), rel=0.01)


@pytest.mark.parametrize("top_rate", [0.03, 0.45])
def test_a_log_of_the_planned_length_has_the_wanted_error(top_rate):
    needed = plan(simulate(40_000, top_rate=top_rate), gap=0.02)["banners_needed"].item()
    df = simulate(int(needed), 0.1, seed=1, top_rate=top_rate)
    log = BannerLog(df, policy=SHUFFLE, position_curve="fit")
    error = cfd.compare_models(df[["old", "new"]], log=log).pairs["std_error"].item()
    assert Z * error == pytest.approx(0.02, rel=0.12)


def test_a_wide_gap_still_waits_for_a_sound_curve():
    rare = Rearranged.shuffled_top("rank", k=4, share=0.02)
    needed = int(plan(loggers={"rare": rare}, gap=0.9)["banners_needed"].item())

    def n_noisy(n_banners):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for seed in range(10):
                BannerLog(simulate(n_banners, 0.02, seed), policy=rare, position_curve="fit")
        return sum("too noisy" in str(warning.message) for warning in caught)

    assert n_noisy(needed) <= 1 and n_noisy(needed // 2) >= 8


@pytest.mark.parametrize(
    "logger",
    [
        cfd.Uniform(),
        cfd.EpsilonGreedy("rank", epsilon=0.2, n_candidates="n"),
        cfd.NoisyScores("score", scale=0.6),
        cfd.PlackettLuce.from_logits("z", log_rest="rest", temperature=0.3),
        cfd.Switched("arm", {"a": SHUFFLE, "b": Deterministic()}),
    ],
    ids=lambda logger: type(logger).__name__,
)
def test_any_policy_costs_what_its_own_serving_loses(logger):
    old, appeal = (
        np.tile(DF[name].to_numpy().reshape(-1, 4), (10, 1)) for name in ("old", "appeal")
    )
    requests = cfd.policies.Requests(lambda k: old, np.full(len(old), 4), np.random.default_rng(9))
    served = np.take_along_axis(appeal, logger.serve_requests(requests)[0], axis=1)
    got = plan(loggers={"it": logger}).iloc[0]
    assert got["click_cost"] == pytest.approx(
        1 - (served @ CURVE).sum() / (appeal @ CURVE).sum(), rel=0.15
    )
    assert 1000 < got["banners_needed"] < 1e6


def test_an_ab_test_serves_the_other_model():
    appeal, new = (DF[name].to_numpy().reshape(-1, 4) for name in ("appeal", "new"))
    served = np.take_along_axis(appeal, np.argsort(-new, axis=1), axis=1)
    cost = 0.3 * (1 - (served @ CURVE).sum() / (appeal @ CURVE).sum())
    got = plan(loggers={"shuffle": SHUFFLE, "test": cfd.ABTest({"a": 0.7, "b": 0.3})})
    assert got.index[0] == "test" and got["click_cost"]["test"] == pytest.approx(cost, abs=0.003)
    with pytest.raises(ValueError, match=r"logger 'three'.*3 or more rankers"):
        plan(loggers={"three": cfd.ABTest({"a": 0.4, "b": 0.3, "c": 0.3})})


def test_a_seed_repeats_a_row_whatever_the_other_loggers_and_the_row_order():
    beside = plan(loggers={"all": cfd.Uniform(), "shuffle": SHUFFLE})
    pd.testing.assert_series_equal(beside.loc["shuffle"], usual())
    held = DF.assign(position=DF["position"] + 1).sort_values(["banner", "new"])
    pd.testing.assert_series_equal(plan(held).iloc[0], usual())
    assert plan(random_state=1)["banners_needed"].item() != usual()["banners_needed"]
    assert np.isnan(usual()["days"])


def test_a_slice_and_scores_in_other_orders_give_the_plan_of_those_rows():
    log = BannerLog(DF, policy=Deterministic(), position_curve=CURVE)
    half = DF[DF["banner"] >= 10_000]
    scores = {"old": half["old"], "new": half["new"].sample(frac=1, random_state=0)}
    got = cfd.plan_exploration(
        scores, log=log, baseline="old", loggers={"shuffle": SHUFFLE}, random_state=0
    )
    pd.testing.assert_frame_equal(got, plan(half))


def test_a_log_that_is_already_random_is_planned_from_the_baseline():
    options = {"policy": cfd.Uniform(), "position_curve": None}
    got = plan(simulate(40_000, share=1), options=options).iloc[0]
    assert got.iloc[:2].tolist() == pytest.approx(usual().iloc[:2].tolist(), rel=0.15)


def test_layouts_gaps_and_sizes_cost_what_their_closed_form_says():
    is_phone = DF["banner"] % 2 == 0
    df = DF.assign(device=np.where(is_phone, "phone", "desk"), position=DF["rank"] * 2 + 1)
    df = df[~is_phone | (df["rank"] < 2)]
    curves = {"phone": np.repeat(CURVE, 2)[:3], "desk": np.repeat(CURVE, 2)[:7]}
    options = {"layout": "device", "position_curve": curves, "position_gaps": "ignore"}
    exposure = pd.Series(CURVE[df["rank"]], df.index)
    shuffled = df["click"] / exposure * exposure.groupby(df["banner"]).transform("mean")
    cost = 0.1 * (1 - shuffled.sum() / df["click"].sum())
    assert plan(df, options=options)["click_cost"].item() == pytest.approx(cost, rel=0.1)


def test_clusters_values_and_more_models_need_more_banners():
    loggers = {"all": cfd.Uniform()}

    def needed(df, **arguments):
        return plan(df, loggers, **arguments)["banners_needed"].item()

    alone = needed(DF)
    twice = pd.concat([DF, DF.assign(banner=DF["banner"] + 20_000)], ignore_index=True)
    twice["user"] = twice["banner"] % 20_000
    assert needed(twice, options={"cluster": "user"}) / alone == pytest.approx(2, rel=0.1)
    # An exponential value has twice the mean square of a constant one.
    valued = DF.assign(price=np.random.default_rng(0).exponential(size=len(DF)))
    assert needed(valued, options={"value": "price"}) / alone == pytest.approx(2, rel=0.15)
    shared = ((ndtri(1 - 0.025 / 2) + ndtri(0.8)) / Z) ** 2
    three = needed(DF.assign(same=DF["old"]), models=["old", "new", "same"])
    assert three / alone == pytest.approx(shared, rel=0.05)


@pytest.mark.parametrize(
    ("logger", "cause"),
    [
        (Deterministic(), "moves no product"),
        (Rearranged.fair_pairs("rank", share=0), "moves no product"),
        (Rearranged.shuffled_top("rank", k=3), r"no click ties positions \[3\]"),
        (Rearranged.fair_pairs("rank", share=1e-6), "10,000,000,000 banners are too few"),
    ],
)
def test_a_logger_that_gives_no_verdict_gets_no_number(logger, cause):
    with pytest.raises(ValueError, match=f"Logger 'bad' gives no verdict.*{cause}"):
        plan(loggers={"bad": logger})
    with pytest.warns(ReliabilityWarning, match=f"Logger 'bad'.*{cause}"):
        got = plan(loggers={"bad": logger, "shuffle": SHUFFLE}, banners_per_day=10)
    assert got.index[-1] == "bad" and got.loc["bad"].isna().tolist() == [False, True, True]


def test_a_guess_that_is_too_steep_warns():
    with pytest.warns(ReliabilityWarning, match="too steep"):
        assert plan(options={"position_curve": CURVE**3})["click_cost"].item() < 0


def test_a_logger_that_would_show_other_products_warns():
    df = DF.assign(position=DF["position"].where(DF["rank"] < 3))
    df["click"] &= df["rank"] < 3
    loggers = {"shuffle": SHUFFLE, "softmax": cfd.PlackettLuce("w", rest_weight="rest")}
    with pytest.warns(ReliabilityWarning, match="only reorders") as caught:
        plan(df, loggers, options={"position_curve": CURVE[:3]})
    assert ["'softmax'" in str(warning.message) for warning in caught] == [True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"df": DF[:1000]}, r"too short to plan from: it has \d+ clicks"),
        ({"df": DF.assign(shop=DF["banner"] % 9), "options": {"cluster": "shop"}}, "9 clusters"),
        ({"df": DF.assign(new=2 * DF["old"])}, "no gap to show"),
        ({"baseline": "other"}, "baseline must name"),
        ({"models": ["old"]}, "two or more"),
        ({"gap": 0}, "gap must be"),
        ({"banners_per_day": 0}, "banners_per_day must be"),
        ({"loggers": [SHUFFLE]}, "loggers must map"),
        ({"loggers": {}}, "loggers must map"),
        ({"loggers": {"it": cfd.Repeated("query", "product")}}, "logger 'it'.*cannot serve"),
        ({"loggers": {"it": cfd.SlotProbabilities(list("abcd"))}}, "never give a position curve"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        plan(**arguments)


def test_a_log_needs_a_curve_and_few_models():
    top = Rearranged.shuffled_top("rank", k=2)
    with pytest.raises(ValueError, match="Build the log with a guess"):
        plan(options={"policy": top, "position_curve": None, "check": False})
    log = BannerLog(DF, policy=Deterministic(), position_curve=CURVE)
    with pytest.raises(ValueError, match="up to 20 models"):
        cfd.plan_exploration(dict.fromkeys(range(21), DF["old"]), log=log, baseline=0)


def test_a_model_that_lacks_the_unclicked_banners_is_refused():
    log = BannerLog(DF, policy=Deterministic(), position_curve=CURVE)
    scores = {"old": DF["old"], "new": DF["new"][DF.groupby("banner")["click"].transform("max")]}
    with pytest.raises(ValueError, match="Score the unclicked ones too"):
        cfd.plan_exploration(scores, log=log, baseline="old")
