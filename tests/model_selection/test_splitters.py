from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    BannerTimeSeriesSplit,
    CounterfactualDisagreement,
    Uniform,
)


def banners_of(df, splits):
    return [tuple(sorted(set(df["banner"].iloc[rows])) for rows in split) for split in splits]


@pytest.mark.parametrize("unit", ["banner", "user"])
@pytest.mark.parametrize("shuffle", [False, True])
def test_folds_are_whole_and_balanced(traffic, policy, unit, shuffle):
    df = traffic[0].assign(user=np.sqrt(traffic[0]["banner"] * 4).astype(int))
    log = BannerLog(df, policy=policy, cluster="user" if unit == "user" else None)
    cv = BannerKFold(5, log=log, shuffle=shuffle, random_state=0 if shuffle else None)
    splits = list(cv.split(df, df["click"]))
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(len(df)))
    for train, test in splits:
        assert len(train) + len(test) == len(df)
        assert not set(df[unit].iloc[train]) & set(df[unit].iloc[test])
        slack = 0.01 if unit == "banner" else 0.04
        assert len(test) == pytest.approx(len(df) / 5, rel=slack)
        assert df["click"].iloc[test].sum() == pytest.approx(df["click"].sum() / 5, rel=slack)


@pytest.fixture
def days():
    df = pd.DataFrame({"banner": np.arange(24) // 2, "position": [0, 1] * 12, "click": [1, 0] * 12})
    df["time"] = pd.Timestamp("2025-01-12") - pd.to_timedelta(df["banner"], unit="D")
    return df.sample(frac=1, random_state=0)


def test_folds_are_the_same_everywhere(days):
    # Equal banners are dealt in turn: in id order, or in that of NumPy's frozen RandomState.
    log = BannerLog(days, policy=Uniform())
    tests = [test for _, test in banners_of(days, BannerKFold(3, log=log).split(days))]
    assert tests == [[0, 3, 6, 9], [1, 4, 7, 10], [2, 5, 8, 11]]
    cv = BannerKFold(3, log=log, shuffle=True, n_repeats=2, random_state=7)
    rng = np.random.RandomState(7)
    expected = [
        sorted(order[k::3])
        for order in (rng.permutation(12), rng.permutation(12))
        for k in range(3)
    ]
    for _ in range(2):
        assert [test for _, test in banners_of(days, cv.split(days))] == expected
    assert cv.get_n_splits() == 6


def test_plain_groups(traffic):
    df, log, X, y = traffic
    expected = banners_of(df, BannerKFold(3, log=log).split(X, y))
    assert banners_of(df, BannerKFold(3).split(X.values, y.values, df["banner"].values)) == expected
    for train, test in BannerKFold(3, log=log).split(X, y, df["banner"] // 100):
        assert not set(df["banner"].iloc[train] // 100) & set(df["banner"].iloc[test] // 100)
    with pytest.raises(ValueError, match="groups cuts through"):
        next(BannerKFold(3, log=log).split(X, y, df["position"]))
    with pytest.raises(ValueError, match="not the sizes"):
        next(BannerKFold(3).split(X, y, [6, 3]))


@pytest.mark.parametrize(
    ("options", "windows"),
    [
        ({}, [(0, 4, 4, 8), (0, 8, 8, 12)]),
        ({"gap": 1}, [(0, 3, 4, 8), (0, 7, 8, 12)]),
        ({"gap": timedelta(days=2)}, [(0, 2, 4, 8), (0, 6, 8, 12)]),
        ({"max_train_size": 3, "gap": 1}, [(0, 3, 4, 8), (4, 7, 8, 12)]),
        (
            {"max_train_size": np.timedelta64(3, "D"), "test_size": 2},
            [(5, 8, 8, 10), (7, 10, 10, 12)],
        ),
    ],
)
@pytest.mark.parametrize(
    "store",
    [
        lambda t: t,
        lambda t: t.dt.tz_localize("Asia/Tokyo"),
        lambda t: t.dt.date,
        lambda t: t.astype("category"),
        lambda t: t.astype("timestamp[us][pyarrow]"),
    ],
)
def test_time_windows(days, options, windows, store):
    log = BannerLog(days.assign(time=store(days["time"])), policy=Uniform(), time="time")
    by_time = list(range(12))[::-1]
    expected = [(sorted(by_time[a:b]), sorted(by_time[c:d])) for a, b, c, d in windows]
    assert banners_of(days, BannerTimeSeriesSplit(2, log=log, **options).split(days)) == expected


def test_equal_times_stay_on_one_side(days):
    log = BannerLog(days.assign(time=days["banner"] // 3 + 2**60), policy=Uniform(), time="time")
    assert banners_of(days, BannerTimeSeriesSplit(2, log=log).split(days)) == [
        ([0, 1, 2], [3, 4, 5]),
        ([0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10, 11]),
    ]
    with pytest.raises(ValueError, match="timedelta needs"):
        next(BannerTimeSeriesSplit(2, log=log, gap=timedelta(1)).split(days))
    with pytest.raises(ValueError, match="would be empty"):
        next(BannerTimeSeriesSplit(5, log=log).split(days))


def test_time_split_needs_times_and_clicks(days):
    with pytest.raises(ValueError, match="time="):
        next(BannerTimeSeriesSplit(2, log=BannerLog(days, policy=Uniform())).split(days))
    quiet = days.assign(click=days["click"] * (days["banner"] > 3))
    with pytest.raises(ValueError, match="window 1 has no usable click"):
        next(
            BannerTimeSeriesSplit(2, log=BannerLog(quiet, policy=Uniform(), time="time")).split(
                quiet
            )
        )
    with pytest.raises(ValueError, match="do not rise"):
        next(BannerTimeSeriesSplit(2).split(days, groups=days["banner"]))
    days = days.sort_index()
    splits = BannerTimeSeriesSplit(2).split(days, groups=days["banner"])
    assert banners_of(days, splits)[0] == ([0, 1, 2, 3], [4, 5, 6, 7])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda X, y: (X.reset_index(drop=True), y.reset_index(drop=True)), "do not match the log"),
        (lambda X, y: (X.values, y.values), "y=log.target"),
        (lambda X, y: (X.sort_index(), y), "different orders"),
        (lambda X, y: (X[::2], y[::2]), "cut through"),
    ],
)
@pytest.mark.parametrize("labels", ["own", "default"])
def test_a_search_raises_instead_of_scoring_nan(traffic, policy, mistake, message, labels):
    df, log = traffic[:2]
    if labels == "default":
        log = BannerLog(df.set_axis((df.index - 11) // 3).sort_index(), policy=policy)
        df = df.set_axis((df.index - 11) // 3)
    search = GridSearchCV(
        Ridge(), {}, scoring=CounterfactualDisagreement(log), cv=BannerKFold(log=log)
    )
    with pytest.raises(ValueError, match=message):
        search.fit(*mistake(df[["x0"]], df["click"]))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("splitter", [BannerKFold, BannerTimeSeriesSplit])
def test_a_forgotten_log_raises(traffic, routing, splitter):
    search = GridSearchCV(Ridge(), {}, scoring=CounterfactualDisagreement(), cv=splitter())
    with (
        sklearn.config_context(enable_metadata_routing=routing),
        pytest.raises(ValueError, match=r"no log.*log=log"),
    ):
        search.fit(*traffic[2:])


def test_a_repeated_index_raises_bound_and_works_routed(traffic, policy):
    df, clean, X, y = traffic
    options = {"estimator": Ridge(), "param_grid": {}}
    expected = (
        GridSearchCV(
            **options, scoring=CounterfactualDisagreement(clean), cv=BannerKFold(log=clean)
        )
        .fit(X, y)
        .best_score_
    )
    df, X, y = (part.set_axis(np.arange(len(df)) % 100) for part in (df, X, y))
    log = BannerLog(df, policy=policy)
    with pytest.raises(ValueError, match="repeated labels"):
        GridSearchCV(
            **options, scoring=CounterfactualDisagreement(log), cv=BannerKFold(log=log)
        ).fit(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(**options, scoring=CounterfactualDisagreement(), cv=BannerKFold())
        assert search.fit(X, y, log=log).best_score_ == expected


def test_bad_arguments(days):
    log = BannerLog(days, policy=Uniform())
    with pytest.raises(ValueError, match="13 folds from 12"):
        next(BannerKFold(13, log=log).split(days))
    with pytest.raises(ValueError, match="by name"):
        BannerKFold(log)
    with pytest.raises(ValueError, match="shuffle=True"):
        BannerKFold(n_repeats=2)
    with pytest.raises(ValueError, match="n_splits"):
        BannerKFold(1)
    with pytest.raises(ValueError, match="negative"):
        BannerTimeSeriesSplit(gap=timedelta(-1))
