import pickle

import numpy as np
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    CounterfactualNDCG,
    ReliabilityWarning,
    counterfactual_disagreement,
    counterfactual_ndcg,
)
from sklearn_cfd._kernels import _marginals
from sklearn_cfd.datasets import make_banner_log


@pytest.mark.parametrize(
    ("model", "counts", "respond"),
    [
        (Ridge(), 1, lambda m, X: m.predict(X)),
        (LogisticRegression(), 1, lambda m, X: m.decision_function(X)),
        (make_pipeline(StandardScaler(), GaussianNB()), 1, lambda m, X: m.predict_proba(X)[:, 1]),
        (LogisticRegression(), 3, lambda m, X: 1 - m.predict_proba(X)[:, 0]),
    ],
)
def test_continuous_responses(traffic, model, counts, respond):
    df, log, X, y = traffic
    y = y * (1 + df["banner"] % counts)
    score = respond(model.fit(X, y), X)
    assert CounterfactualDisagreement(log)(model, X, y) == pytest.approx(
        -counterfactual_disagreement(y, score, log=log)
    )
    scorer = pickle.loads(pickle.dumps(CounterfactualNDCG(log, k=2, n_resamples=3)))
    assert scorer(model, X, y) == pytest.approx(
        counterfactual_ndcg(y, score, log=log, k=2, n_resamples=3)
    )


def test_hard_labels_are_refused(traffic):
    class Hard(ClassifierMixin, BaseEstimator):
        def predict(self, X):
            return np.zeros(len(X))

    _, log, X, y = traffic
    with pytest.raises(ValueError, match="hard labels"):
        CounterfactualDisagreement(log, response_method="predict")(GaussianNB().fit(X, y), X, y)
    with pytest.raises(ValueError, match="no continuous score"):
        CounterfactualDisagreement(log)(Hard(), X, y)


def test_a_search_over_depth_does_not_pick_the_stump(policy):
    df = make_banner_log(6000, random_state=0)
    log = BannerLog(df, policy=policy)
    search = GridSearchCV(
        DecisionTreeRegressor(min_samples_leaf=100, random_state=0),
        {"max_depth": [1, 3, 6]},
        scoring=CounterfactualDisagreement(log),
        cv=BannerKFold(3, log=log),
    ).fit(df.filter(regex="^x"), df["click"])
    assert search.cv_results_["rank_test_score"][0] == 3


def test_every_kind_of_x_and_make_scorer_agree_and_never_rerun_the_kernel(traffic, monkeypatch):
    _, log, X, y = traffic
    monkeypatch.delattr(_marginals, "marginals")

    def run(X, y, scoring):
        model = Ridge(solver="lsqr", tol=1e-12)
        return cross_val_score(
            model, X, y, scoring=scoring, cv=BannerKFold(3, log=log), error_score="raise"
        )

    scorer = CounterfactualDisagreement(log)
    expected = pytest.approx(run(X, y, scorer))
    for features in (
        X.to_numpy(),
        sparse.csr_matrix(X),
        pl.from_pandas(X),
        X.reset_index(drop=True),
    ):
        assert run(features, log.target, scorer) == expected
    assert run(X, y.to_numpy(), scorer) == expected
    assert run(X.sort_index(), y.sort_index(), scorer) == expected
    assert (
        run(X, y, make_scorer(counterfactual_disagreement, greater_is_better=False, log=log))
        == expected
    )


def test_another_target(traffic):
    df, log, X, y = traffic
    model = Ridge().fit(X, df["relevance"])
    with pytest.raises(ValueError, match="check_target=False"):
        CounterfactualDisagreement(log)(model, X, df["relevance"])
    got = CounterfactualDisagreement(log, check_target=False)(model, X, df["relevance"])
    assert got == CounterfactualDisagreement(log)(model, X, y)


@pytest.mark.parametrize("column", ["position", "click"])
def test_leaked_columns_warn(traffic, column):
    df, log, _, y = traffic
    X = df[["x0", column]]
    with pytest.warns(ReliabilityWarning, match=f"features include.*'{column}'"):
        CounterfactualDisagreement(log)(make_pipeline(StandardScaler(), Ridge()).fit(X, y), X, y)


def test_a_plain_kfold_points_to_ours(traffic):
    _, log, X, y = traffic
    with pytest.raises(
        ValueError, match=r"cut through banners.*BannerKFold.*partial_banners='keep'"
    ):
        cross_val_score(Ridge(), X, y, scoring=CounterfactualDisagreement(log), error_score="raise")


def test_arguments():
    assert (
        repr(CounterfactualDisagreement(ties="reject"))
        == "CounterfactualDisagreement(ties='reject')"
    )
    for options in ({"ties": "x"}, {"partial_banners": "x"}, {"response_method": "x"}, {"log": {}}):
        with pytest.raises(ValueError, match="must be"):
            CounterfactualDisagreement(**options)
