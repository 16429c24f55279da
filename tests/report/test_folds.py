import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_predict
from sklearn.tree import DecisionTreeRegressor

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, ReliabilityWarning, make_report

import small_logs


@pytest.fixture(scope="module")
def data():
    """Production is the best possible model."""
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 3000, 4))
    df = small_logs.sliced(small_logs.appeal_of(a), a, 1, rng, a=a, b=b, c=c)
    df = df.assign(day=df["banner"] // 300).sample(frac=1, random_state=0)
    df.index = 2 * df.index + 5
    return df, BannerLog(df, policy=cfd.Uniform(), time="day"), df[["a", "b", "c"]]


def report_of(model, data, **options):
    df, log, X = data
    scores = {"production": df["production"], "new": model}
    return make_report(scores, log=log, baseline="production", X=X, **options)


def test_a_model_that_memorises_wins_only_on_its_training_rows(data):
    df, log, X = data
    tree = DecisionTreeRegressor(min_samples_leaf=5, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        flattered = report_of(sklearn.clone(tree).fit(X, df["click"]), data)
    assert flattered.comparison.against("production")["ci_high"]["new"] < 0
    assert flattered.winner is None or "only if it was not trained" in flattered.verdict
    cv = cfd.BannerKFold(3, log=log)
    expected = report_of(pd.Series(cross_val_predict(tree, X, df["click"], cv=cv), df.index), data)
    for given in (3, cv, cfd.BannerKFold(3), list(cv.split(X, df["click"]))):
        report = report_of(tree, data, cv=given)
        pd.testing.assert_frame_equal(report.comparison.models, expected.comparison.models)
    assert report.status == report_of(tree, data, cv=GroupKFold(3)).status == "worse"
    assert not hasattr(tree, "tree_") and "“production” were not trained" in report.assumed[1]


def test_a_search_or_a_ranker_on_its_own_rows_is_caught_and_cv_cures_it(data):
    df, log, X = data
    tools = {"scoring": cfd.CounterfactualDisagreement(log), "cv": cfd.BannerKFold(2, log=log)}
    for model in (
        GridSearchCV(Ridge(), {"alpha": [1, 9]}, **tools),
        cfd.CounterfactualRanker(log=log),
    ):
        model.fit(X, df["click"])
        with pytest.warns(ReliabilityWarning, match="Model 'new' was .*fitted on about 100%"):
            assert report_of(model, data).status == "unreliable"
        assert report_of(model, data, cv=3).status == "undecided"
    with sklearn.config_context(enable_metadata_routing=True):
        routed = report_of(cfd.CounterfactualRanker(), data, cv=3)
    assert routed.verdict == report_of(model, data, cv=3).verdict


def test_a_search_widens_the_intervals_unless_the_folds_follow_time(data):
    log = data[1]
    search = GridSearchCV(Ridge(), {"alpha": [1]}, cv=2)
    for cv, widening in ((3, 2**0.5), (cfd.BannerTimeSeriesSplit(2, log=log), 1)):
        alone, searched = (report_of(m, data, cv=cv).comparison.pairs for m in (Ridge(), search))
        assert searched["std_error"][0] == pytest.approx(widening * alone["std_error"][0])
        assert searched["difference"][0] == alone["difference"][0]


def test_a_split_by_time_judges_only_its_test_banners_and_y_is_the_target(data):
    df, log, X = data
    cv = cfd.BannerTimeSeriesSplit(2, log=log)
    judged = df.iloc[np.concatenate([test for _, test in cv.split(X, df["click"])])]
    report = report_of(Ridge(), data, cv=cv, y=-df["a"], by=df["day"])
    assert report.facts["n_banners"] == judged["banner"].nunique() < 3000
    assert set(report.segments.index.unique("segment")) == set(judged["day"])
    expected = cfd.counterfactual_disagreement(None, judged["a"], log=log)
    assert report.comparison.models["disagreement"].tolist() == pytest.approx(
        [expected, 1 - expected], abs=1e-4
    )


def test_folds_that_could_flatter_are_refused(data):
    df, log, _ = data
    for model, options, message in [
        (Ridge(), {"cv": KFold(3)}, "both a training and a test fold"),
        (Ridge(), {"cv": cfd.BannerKFold(2, log=log, n_repeats=2, shuffle=True)}, "more than once"),
        (Ridge(), {"cv": iter([])}, "no folds"),
        (Ridge(), {"y": df["click"]}, "Pass cv too"),
        (Ridge(), {"cv": 3, "y": df["click"][::-1]}, "different orders"),
        (df["b"], {"cv": 3}, "cv fits estimators"),
    ]:
        with pytest.raises(ValueError, match=message):
            report_of(model, data, **options)


def test_a_leak_in_a_worker_reaches_the_caller(data):
    df, log, _ = data
    tools = {"scoring": cfd.CounterfactualDisagreement(log), "cv": cfd.BannerKFold(2, log=log)}
    search = GridSearchCV(Ridge(), {"alpha": [1]}, n_jobs=2, error_score="raise", **tools)
    with pytest.warns(ReliabilityWarning, match="include the log's column 'position'"):
        search.fit(df[["a", "position"]], df["click"])
    assert search.cv_results_["mean_test_score"].dtype == np.float64
