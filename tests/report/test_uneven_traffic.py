"""Verdicts on traffic whose two halves differ."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, ReliabilityWarning, make_report

SLICE = {"policy": cfd.Deterministic(), "shuffled": "shuffled", "position_curve": "fit"}


def two_halves(seed, shares, sizes=(4, 4), decays=(0.8, 0.8), n=60_000):
    """Simulated. The new model is sharp on the first half, and junk on the second."""
    rng = np.random.default_rng(seed)
    half = (np.arange(n) >= n / 2).astype(int)[:, None]
    exists = np.arange(max(sizes)) < np.take(sizes, half)
    quality, noise, junk, draw = rng.normal(size=(4, *exists.shape))
    appeal = 0.6 / (1 + np.exp(-1.5 * quality)) * exists
    models = {"old": quality + noise, "new": np.where(half, junk - 0.2 * quality, quality)}

    def ranks(score):
        return np.argsort(np.argsort(np.where(exists, -score, np.inf), axis=1), axis=1)

    def chances(score):
        return appeal * (1.0 + ranks(score)) ** -np.take(decays, half)

    shuffled = rng.random((n, 1)) < np.take(shares, half)
    key = np.where(shuffled, draw, models["old"])
    columns = models | {
        "banner": np.arange(n)[:, None],
        "half": half,
        "shuffled": shuffled,
        "position": ranks(key),
        "click": rng.random(exists.shape) < chances(key),
    }
    table = {
        name: np.broadcast_to(values, exists.shape)[exists] for name, values in columns.items()
    }
    return pd.DataFrame(table), chances(models["new"]).sum() / chances(models["old"]).sum() - 1


@pytest.mark.parametrize("shares", [(0.3, 0.02), (0.3, 0), (0.15, 0.15)])
def test_random_banners_that_do_not_stand_for_the_rest(shares):
    df, truth = two_halves(0, shares)
    options = SLICE | {"position_curve": None}
    log = BannerLog(df, **options)
    report = make_report(df[["old", "new"]], log=log, baseline="old")
    _, low, high, _ = report.paired_lift.loc["new", "curve"]
    assert low < truth < high < 0 and report.winner is None
    assert f"{-report.paired_lift['lift'].iloc[0]:.1%} fewer" in report.verdict
    codes = [] if shares[0] == shares[1] else ["random_banners_differ"]
    assert any("stand for the fixed ones" in text for text in report.assumed) == (not codes)
    assert list(report.to_dict()["findings"]) == codes
    frame = dd.from_pandas(df, npartitions=2)  # the second may have no random banner
    on_dask = cfd.distributed.make_report(frame, ["old", "new"], baseline="old", **options)
    assert (on_dask.verdict, on_dask.caveats) == (report.verdict, report.caveats)
    if codes:
        with pytest.warns(ReliabilityWarning, match="only the curve method covers them all"):
            cfd.estimate_lift(df[["old", "new"]], log=log)


def test_sizes_with_their_own_curves_need_a_layout():
    df, truth = two_halves(0, (0.3, 0.3), sizes=(6, 4), decays=(0.3, 1.5), n=30_000)
    scores = df[["old", "new"]]
    with pytest.warns(ReliabilityWarning) as caught:
        pooled = make_report(scores, log=BannerLog(df, **SLICE), baseline="old")
        log = BannerLog(df, **SLICE | {"position_curve": None})
        plain = make_report(scores, log=log, baseline="old")
    assert pooled.status == "unreliable"
    assert any(re.search("a list of 6 keeps.*layout=", str(w.message)) for w in caught)
    assert list(plain.to_dict()["findings"]) == ["lift_curve_unreliable"]
    report = make_report(scores, log=BannerLog(df, **SLICE, layout="half"), baseline="old")
    assert report.paired_lift["ci_low"].iloc[0] < truth < report.paired_lift["ci_high"].iloc[0]


def test_no_winner_where_the_methods_disagree_and_one_shows_a_loss():
    df, _ = two_halves(0, (0.9, 0), n=100_000)
    report = make_report(df[["old", "new"]], log=BannerLog(df, **SLICE), baseline="new")
    lifts = report.paired_lift.loc["old"]
    assert lifts["ci_high"]["slot"] < 0 < lifts["ci_low"]["curve"]
    assert report.status == "mixed" and "shows a clear loss" in report.verdict


@pytest.mark.parametrize("price", [1, 100])
def test_a_near_copy_is_not_judged_by_its_small_clicks_alone(price):
    """Of 5,000 banners, it turns 100 round. The one product that gains got no click in them."""
    n, exposure = 5000, 1 / np.arange(1, 11)
    banner, position = np.divmod(np.arange(10 * n), 10)
    special = (banner < 100) & (position == 9)
    appeal = np.where(special, 0.4 / price, 0.3)
    click = np.random.default_rng(0).random(10 * n) < appeal * exposure[position]
    df = pd.DataFrame({"banner": banner, "position": position, "click": click & ~special})
    df = df.assign(price=np.where(special, price, 1), old=-position, new=10 * special - position)
    truth = 100 * (0.4 - 0.3) * 0.9 / (n * 0.3 * exposure.sum())
    options = {"policy": cfd.Deterministic(), "position_curve": exposure, "value": "price"}
    report = make_report(df[["old", "new"]], log=BannerLog(df, **options), baseline="old")
    lift, low, high, _ = report.paired_lift.loc["new", "curve"]
    assert low < lift < 0 < truth < high and report.status == "undecided"
    frame = dd.from_pandas(df, npartitions=3)
    on_dask = cfd.distributed.make_report(frame, ["old", "new"], baseline="old", **options)
    pd.testing.assert_frame_equal(on_dask.paired_lift, report.paired_lift, rtol=1e-9)
    assert on_dask.verdict == report.verdict
