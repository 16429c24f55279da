import json
import pickle
import re
from html import unescape

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, ReliabilityWarning, compare_models, make_report
from sklearn_cfd.datasets import make_banner_log

import small_logs

SLICE = {"policy": cfd.Deterministic(), "shuffled": "shuffled", "position_curve": "fit"}


@pytest.fixture(scope="module")
def df():
    return make_banner_log(6000, n_slots=3, random_state=0)


@pytest.fixture(scope="module")
def log(df, policy):
    return BannerLog(df, policy=policy)


def test_a_winner_with_its_figures_in_a_page_that_stands_alone(df, policy, tmp_path):
    name, layout = "<script>{{ 7 * 7 }}é</script>", "<i>phone"
    day = pd.Timestamp("2026-03-01") + pd.to_timedelta(df["banner"] % 9, unit="D")
    table = df.assign(banner="secret" + df["banner"].astype(str), device=layout, day=day)
    log = BannerLog(table, policy=policy, position_curve="fit", layout="device", time="day")
    scores = {"old": df["logging_score"], name: df["relevance"], ("tree", 3): df["x7"]}
    report = make_report(scores, log=log, baseline="old", by=np.where(df["banner"] % 2, "<b>", "é"))
    report = pickle.loads(pickle.dumps(report))
    lift, low, high, _ = report.paired_lift.loc[name, "curve"]
    assert (report.status, report.winner) == ("better", name)
    assert report.verdict == (
        f"“{name}” should earn {lift:.0%} more clicks than “old” ({low:.0%} to {high:.0%})."
    )
    pd.testing.assert_frame_equal(
        report.paired_lift, cfd.estimate_lift(scores, log=log, baseline="old")
    )
    report.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    gap = -compare_models(scores, log=log).pairs["difference"][0]
    assert f"\N{MINUS SIGN}{-100 * gap:.2f}" in page
    assert f"{100 * report.paired_lift['lift'][name, 'slot']:+.1f}%" in page
    assert page.count("✓ Pass") == 4 and "<polyline" in page
    assert "2026-03-01 to 2026-03-09" in page and repr(policy) in unescape(page)
    assert "judges reordering alone" in page and report.never_shown is None
    for text in (name, layout, "<span><b>"):
        assert text not in page and text in unescape(page)
    assert not re.search(r"secret|https?:|src=|url\(|@import|<script", page)
    assert unescape(re.search('srcdoc="(.*)"', report._repr_html_(), re.DOTALL)[1]) == page


def test_a_tie_says_what_gap_the_log_could_have_shown(df, log):
    report = make_report({"a": df["x1"], "b": df["x0"] + df["x7"]}, log=log, baseline="a")
    assert (report.status, report.winner) == ("undecided", None)
    gap = (1.96 + 0.8416) * report.comparison.pairs["std_error"][0]
    assert report.facts["detectable_gap"] == pytest.approx(gap, rel=1e-4)
    assert f"gap of {100 * gap:.2g} points" in report.verdict and "24,000 banners" in report.verdict


def test_losers_and_twins(df, log):
    truth = df["relevance"]
    for other, words in ((df["x7"], "clearly worse"), (2 * truth, "just as it does")):
        report = make_report({"a": truth, "b": other}, log=log, baseline="a")
        assert (report.status, report.winner) == ("worse", None)
        assert re.match(f"No model beats “a”.*{words}", report.verdict)
    with pytest.raises(ValueError, match="baseline must name"):
        make_report({"a": truth, "b": truth}, log=log, baseline="c")


def test_no_winner_when_a_guard_fails_or_is_off(df, log, policy):
    scores = {"old": df["logging_score"], "new": df["relevance"]}
    for bad, code in (
        ({"leak": -df["position"]}, "order_leak"),
        ({"old": 0 * df["x0"]}, "tied_scores"),
    ):
        with pytest.warns(ReliabilityWarning):
            report = make_report(scores | bad, log=log, baseline="old")
        assert (report.status, report.winner) == ("unreliable", None)
        assert report.verdict.startswith("No verdict: 1 check failed")
        assert report.html.count("✗ Fail") == 1 and "✓&nbsp;winner" not in report.html
        assert report.to_dict()["findings"][code][0]["fix"]
    waived = BannerLog(df, policy=policy, waive="tied_scores")
    report = make_report(scores | bad, log=waived, baseline="old")
    assert report.winner == "new" and "is meant to" in report.assumed[-1]
    with pytest.raises(ValueError, match="Each code in waive must be one of"):
        BannerLog(df, policy=policy, waive="order_leak")
    report = make_report(scores, log=BannerLog(df, policy=policy, check=False), baseline="old")
    assert report.status == "unreliable" and "check=False" in report.verdict
    assert "✓ Pass" not in report.html


def test_a_model_that_sorts_the_many_but_misses_the_few_is_not_crowned():
    rng = np.random.default_rng(0)
    hit, fit = rng.random((40_000, 10)) < 0.05, rng.normal(size=(40_000, 10))
    appeal = np.where(hit, 0.55, 0.12) * np.exp(0.3 * fit).clip(0, 1.8)
    old = hit + 0.01 * rng.normal(size=hit.shape)
    models = {"tidy": fit + 0.3 * hit, "hits first": old + 0.004 * fit, "both": fit + 1.5 * hit}
    df = small_logs.sliced(appeal, old, 0.5, rng, **models)
    log = BannerLog(df, **SLICE)
    report = make_report(df[["production", "tidy"]], log=log, baseline="production")
    assert report.comparison.against("production")["ci_high"]["tidy"] < 0
    assert small_logs.gain(appeal, models["tidy"], old) < -0.05
    assert (report.status, report.winner) == ("mixed", None) and "fewer clicks" in report.verdict
    report = make_report(df[["production", "tidy", "both"]], log=log, baseline="production")
    assert report.winner == "both"


def test_the_winner_never_clearly_earns_less_than_another():
    rng = np.random.default_rng(0)
    hit, fit = rng.random((40_000, 10)) < 0.05, rng.normal(size=(40_000, 10))
    appeal = np.where(hit, 0.55, 0.12) * np.exp(0.3 * fit).clip(0, 1.8)
    noise, more = rng.normal(size=(2, *hit.shape))
    df = small_logs.sliced(appeal, noise, 1, rng, tidy=fit + 0.3 * hit, earner=hit + 0.01 * more)
    report = make_report(
        df[["production", "tidy", "earner"]], log=BannerLog(df, **SLICE), baseline="production"
    )
    assert report.comparison.models["disagreement"].idxmin() == "tidy"
    assert report.paired_lift["ci_low"]["tidy", "curve"] > 0 and report.winner == "earner"


def test_a_page_that_the_log_has_not_seen():
    rng = np.random.default_rng(0)
    x0, x1 = rng.normal(size=(2, 4000, 12))
    scores = {"production": x0, "new": (np.abs(x0 - 0.5) + x1).round(1), "near": x0 + 0.4 * x1}
    shown = small_logs.ranks(x0) < 3
    position = np.where(shown, small_logs.ranks(shown + rng.random(x0.shape)), np.nan)
    click = rng.random(x0.shape) < small_logs.appeal_of(x0 + x1) / (position + 1)
    columns = {"banner": np.indices(x0.shape)[0], "position": position, "click": click, **scores}
    df = pd.DataFrame({name: column.ravel() for name, column in columns.items()})
    log = BannerLog(df.sample(frac=1, random_state=0), policy=cfd.Uniform())
    report = make_report(
        df[["production", "new"]], log=log, baseline="production", y_true=df["click"]
    )
    # Ties share the last slot, which is the mean over all ways to break them.
    broken = [small_logs.ranks(scores["new"] + 0.01 * rng.random(x0.shape)) < 3 for _ in range(20)]
    assert_allclose(
        report.never_shown, [0, np.mean([(~shown)[top].mean() for top in broken])], atol=1e-3
    )
    assert report.status == "mixed" and "online test" in report.verdict
    assert "reordering alone" not in report.html
    log = BannerLog(df, policy=cfd.Uniform())
    report = make_report(df[list(scores)], log=log, baseline="production")
    assert (
        report.winner == "near"
        and f"leaves out the {report.never_shown['near']:.0%}" in report.verdict
    )
    first = (small_logs.ranks(x0) == 11) & (rng.random((len(x0), 1)) < 0.5)  # a poor product
    models = {"production": x0.ravel(), "new": (x0 + 0.2 * x1 + 99 * first).ravel()}
    report = make_report(models, log=log, baseline="production")
    assert report.never_shown["new"] < 0.25 and report.status == "mixed"
    blank = df[["production", "new"]].where(df["position"].notna())
    report = make_report(blank, log=log, baseline="production")
    assert report.never_shown is None and "reordering alone" in report.html


@pytest.fixture(scope="module")
def devices():
    """The new model is better on phones and worse on tablets. Watches are new."""
    rng = np.random.default_rng(0)
    quality, noise, more = rng.normal(size=(3, 20_000, 4))
    device = np.where(np.arange(20_000) % 5, "phone", "tablet")[:, None].astype(object)
    device[:6] = "watch"
    new = np.where(device == "tablet", quality + 2 * more, quality)
    user = rng.integers(3000, size=(20_000, 1))
    return small_logs.sliced(
        small_logs.appeal_of(quality), quality + noise, 0.3, rng, new=new, device=device, user=user
    )


def test_segments_match_separate_results_and_name_a_loss(devices):
    log, scores = BannerLog(devices, **SLICE, cluster="user"), devices[["production", "new"]]
    by = devices["device"].sample(frac=1, random_state=0)
    report = make_report(scores, log=log, baseline="production", by=by)
    assert report.winner == "new" and report.verdict.endswith("clearly loses on “tablet”.")
    assert report.segments["clearly_loses"].to_dict() == {
        ("phone", "new"): False,
        ("tablet", "new"): True,
        ("watch", "new"): False,
    }
    assert report.segments.loc["watch"][["difference", "lift"]].isna().all(axis=None)
    own = scores[devices["device"] == "tablet"]
    alone = compare_models(own, log=log).against("production").loc["new"]
    lift = cfd.estimate_lift(own, log=log, baseline="production").loc["new", "curve"]
    expected = [*alone[["difference", "ci_low", "ci_high"]], *lift[:3]]
    assert_allclose(report.segments.loc["tablet", "new"][:6].astype(float), expected)
    for bad, message in ((devices["position"], "varies within"), (devices["user"], "limit of 100")):
        with pytest.raises(ValueError, match=message):
            make_report(scores, log=log, baseline="production", by=bad)
    missing = devices["device"].where(devices["device"] != "watch")
    report = make_report(scores, log=log, baseline="production", by=missing)
    assert "(missing)" in report.segments.index


@pytest.mark.parametrize("options", [{"cluster": "user"}, {"position_curve": None}], ids=str)
def test_dask_gives_the_same_report(devices, options):
    df = devices.sample(frac=1, random_state=0)
    names, options = ["production", "new"], SLICE | options
    near = make_report(df[names], log=BannerLog(df, **options), baseline=names[0], by=df["device"])
    frame = dd.from_pandas(df, npartitions=5, sort=False)
    far = cfd.distributed.make_report(frame, names, baseline=names[0], by="device", **options)
    assert (far.status, far.verdict, far.assumed) == (near.status, near.verdict, near.assumed)
    assert far.facts == pytest.approx(near.facts)
    for name in ("lift", "paired_lift", "segments"):
        pd.testing.assert_frame_equal(getattr(far, name), getattr(near, name), rtol=0, atol=1e-9)
    tables = (report.comparison.models.drop(columns="placebo") for report in (far, near))
    pd.testing.assert_frame_equal(*tables, rtol=0, atol=1e-9)


@pytest.mark.parametrize("kept", ["all", "clicked"])
def test_the_headline_says_where_products_compete(kept):
    rng = np.random.default_rng(0)
    quality, noise = rng.normal(size=(2, 6000, 5))
    df = small_logs.sliced(0 * noise, noise + quality, 1, rng, new=quality)
    pull = np.exp(df["new"]) / (df["position"] + 1)
    pick = np.log(pull) + rng.gumbel(size=len(df))
    df["click"] = (pick == pick.groupby(df["banner"]).transform("max")) & (pick > 1.5)
    if kept == "clicked":
        df = df[df.groupby("banner")["click"].transform("any")]
    log = BannerLog(df, policy=cfd.Uniform())
    with pytest.warns(ReliabilityWarning, match="overstated"):
        report = make_report(df[["production", "new"]], log=log, baseline="production")
    assert report.winner == "new" and "gain is overstated" in report.verdict
    assert "products_compete" in report.to_dict()["findings"]
    with pytest.warns(ReliabilityWarning, match="overstated"):
        compare_models(df[["new"]], log=log, metric="clicks")


def test_without_a_curve_the_verdict_says_what_it_rests_on():
    policy = cfd.SlotProbabilities(["p", "q"])
    df = make_banner_log(8000, n_slots=2, n_candidates=3, logger=policy, random_state=0)
    log = BannerLog(df, policy=policy, resample="banner")
    report = make_report(df[["x7", "relevance"]], log=log, baseline="x7")
    assert report.winner == "relevance" and "rests on disagreement alone" in report.verdict


def test_names_stay_as_given_and_the_dict_is_plain_json(df, log):
    scores = {3: df["x7"], 5.5: df["x6"], None: df["x0"]}
    report = make_report(scores, log=log, baseline=3, by=df["banner"] % 2)
    assert (report.status, report.winner) == ("better", None) and report.verdict.startswith(
        "“None”"
    )
    assert list(report.comparison.models.index) == [3, 5.5, None]
    assert list(report.comparison.pairs["model_b"]) == [5.5, None, None]
    result = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert result == report.to_dict() and result["baseline"] == 3
    figures = result["figures"]
    assert [repr(row["model"]) for row in figures["models"]] == ["3", "5.5", "None"]
    assert [row["model"] for row in figures["segments"]] == [5.5, None, 5.5, None]
    assert figures["paired_lift"][3]["lift"] == report.paired_lift["lift"].iloc[3]
    assert make_report(scores, log=log, baseline=None).status == "worse"


def test_segments_with_their_own_curves_need_a_layout():
    rng = np.random.default_rng(0)
    quality, noise = rng.normal(size=(2, 10_000, 4))
    df = small_logs.sliced(small_logs.appeal_of(quality), quality + noise, 1, rng, new=quality)
    df["phone"] = df["banner"] % 2 == 0
    df["click"] &= ~df["phone"] | (rng.random(len(df)) < 1 / (1 + df["position"]))
    scores, options = df[["production", "new"]], {"baseline": "production", "by": df["phone"]}
    with pytest.warns(ReliabilityWarning, match="False keeps [34].* that True keeps.*layout="):
        report = make_report(scores, log=BannerLog(df, policy=cfd.Uniform()), **options)
    assert report.status == "unreliable"
    assert (
        make_report(scores, log=BannerLog(df, **SLICE, layout="phone"), **options).winner == "new"
    )


def test_the_arms_of_a_test_are_no_segments():
    policy = cfd.ABTest({"a": 0.5, "b": 0.5})
    df = make_banner_log(8000, n_slots=4, n_candidates=4, logger=policy, random_state=0)
    arm = (df["a"] == df["position"]).groupby(df["banner"]).transform("all")
    log, scores = BannerLog(df, policy=policy, position_curve="fit"), df[["logging_score", "x0"]]
    with pytest.warns(ReliabilityWarning) as caught:
        assert make_report(scores, log=log, baseline="x0", by=arm).status == "unreliable"
    assert "not by the arm" in str(caught[-1].message)


def test_an_array_beside_reordered_features(df, log):
    table = df.sample(frac=1, random_state=0)
    scores = {"old": table["relevance"].to_numpy(), "new": "x0"}
    with pytest.warns(ReliabilityWarning, match="model 'old' have no index"):
        assert make_report(scores, log=log, baseline="old", X=table).status == "unreliable"
    report = make_report(scores, log=log, baseline="old", X=table, y_true=table["click"])
    assert report.status == "worse"


@pytest.mark.parametrize("n_partitions", [None, 3])
def test_a_change_that_no_click_saw_is_undecided(df, policy, n_partitions):
    unclicked = df.groupby("banner")["click"].transform("max") == 0
    last = df["banner"] == df["banner"][unclicked].max()
    df = df.assign(new=df["x0"].where(~last, -df["x0"]))
    if n_partitions:
        frame = dd.from_pandas(df, npartitions=n_partitions)
        report = cfd.distributed.make_report(frame, ["x0", "new"], policy=policy, baseline="x0")
    else:
        report = make_report(df[["x0", "new"]], log=BannerLog(df, policy=policy), baseline="x0")
    assert report.status == "undecided" and "They agree on every pair" in report.verdict
    assert np.isnan(report.facts["detectable_gap"])


@pytest.mark.parametrize(("sign", "status"), [(1, "undecided"), (-1, "worse")])
def test_no_verdict_hides_an_unseen_page(sign, status):
    df = make_banner_log(3000, n_slots=3, include_unshown=True, random_state=0)
    scores = {"old": df["logging_score"] - 100 * df["position"].isna()}
    scores["new"] = sign * df["logging_score"] + 100 * df["position"].isna()
    report = make_report(
        scores, log=BannerLog(df, policy=cfd.PlackettLuce("weight")), baseline="old"
    )
    assert report.status == status and "100% of the page of “new”" in report.verdict


def test_one_busy_cluster_is_named_as_the_cause(df, policy):
    df = df.assign(user=np.where(df["banner"] % 5, df["banner"], -1))
    with pytest.warns(ReliabilityWarning, match="outweigh the rest. Drop the busiest clusters"):
        compare_models(df[["x0", "x1"]], log=BannerLog(df, policy=policy, cluster="user"))
    df = df[df["user"] >= 0]
    compare_models(df[["x0", "x1"]], log=BannerLog(df, policy=policy, cluster="user"))


@pytest.mark.parametrize("first_banner", [0, 1000])
def test_each_model_may_list_its_rows_in_its_own_order(first_banner):
    policy = cfd.PlackettLuce("weight", rest_weight="rest_weight")
    df = make_banner_log(6000, n_slots=4, temperature=0.3, random_state=0)
    log, df = BannerLog(df, policy=policy), df[df["banner"] >= first_banner]
    scores = {"a": df["x0"], "b": df["weight"], "twin": df["x0"]}
    mixed = {k: own.sample(frac=1, random_state=len(own) + ord(k[0])) for k, own in scores.items()}
    by = df["banner"] % 2
    plain, other = (make_report(each, log=log, baseline="a", by=by) for each in (scores, mixed))
    assert plain.lift["lift"]["b"].notna().all() and other.verdict == plain.verdict
    for table in ("lift", "paired_lift", "segments"):
        pd.testing.assert_frame_equal(getattr(other, table), getattr(plain, table))


@pytest.mark.parametrize("column", ["x0", "x1"])
def test_a_model_may_lack_the_unclicked_banners(df, log, column):
    clicked = df.groupby("banner")["click"].transform("max") > 0
    whole, part = (
        make_report({"a": df["x0"], "b": scores}, log=log, baseline="a")
        for scores in (df[column], df[column][clicked])
    )
    assert part.verdict == whole.verdict
