"""Each scikit-learn tool, bound and routed, against folds that are scored one by one."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from optuna.distributions import CategoricalDistribution
from optuna_integration import OptunaSearchCV
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import RFECV, SequentialFeatureSelector
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    cross_val_predict,
    cross_val_score,
    cross_validate,
    learning_curve,
    validation_curve,
)

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    CounterfactualNDCG,
    counterfactual_disagreement,
    counterfactual_ndcg,
)

GRID = {"alpha": [1.0, 1e6]}
RFECV_KEEPS_THE_INDEX = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 10)


@pytest.fixture(scope="module")
def by_hand(traffic, policy):
    """Each fold scored on a log of its own, built from its rows alone."""
    df, log, X, y = traffic
    result = SimpleNamespace(scores=[], ndcg=[], weighted=[], predictions=np.empty(len(df)))
    for train, test in BannerKFold(3, log=log).split():
        score = Ridge().fit(X.iloc[train], y.iloc[train]).predict(X.iloc[test])
        fold = {"y_true": None, "y_score": score, "log": BannerLog(df.iloc[test], policy=policy)}
        result.scores.append(-counterfactual_disagreement(**fold))
        result.weighted.append(
            -counterfactual_disagreement(**fold, sample_weight=df["weight"].iloc[test])
        )
        result.ndcg.append(counterfactual_ndcg(**fold))
        result.predictions[test] = score
    return result


@pytest.fixture(params=["bound", "routed"])
def mode(request, traffic):
    _, log, X, y = traffic
    routed = request.param == "routed"
    bound = None if routed else log
    with sklearn.config_context(enable_metadata_routing=routed):
        yield SimpleNamespace(
            routed=routed,
            bound=bound,
            data=(X.to_numpy(), y.to_numpy()) if routed else (X, y),
            params={"log": log} if routed else {},
            tools={"scoring": CounterfactualDisagreement(bound), "cv": BannerKFold(3, log=bound)},
            cutting={
                "scoring": CounterfactualDisagreement(bound, partial_banners="keep"),
                "cv": BannerKFold(3, log=bound),
            },
        )


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_grid_search_after_pickling(mode, by_hand, n_jobs):
    search = pickle.loads(pickle.dumps(GridSearchCV(Ridge(), GRID, n_jobs=n_jobs, **mode.tools)))
    search = pickle.loads(pickle.dumps(search.fit(*mode.data, **mode.params)))
    assert_allclose(
        [search.cv_results_[f"split{k}_test_score"][0] for k in range(3)], by_hand.scores
    )
    assert search.score(*mode.data, **mode.params) == pytest.approx(search.best_score_, abs=0.02)


def test_randomized_search(mode, by_hand):
    search = RandomizedSearchCV(Ridge(), {"alpha": [1.0]}, n_iter=1, **mode.tools)
    assert search.fit(*mode.data, **mode.params).best_score_ == pytest.approx(
        np.mean(by_hand.scores)
    )


def test_halving_search(mode, by_hand):
    options = {"factor": 2, "min_resources": len(mode.data[1]) // 2, "random_state": 0}
    search = HalvingGridSearchCV(Ridge(), GRID, **options, **mode.cutting, error_score="raise")
    scores = search.fit(*mode.data, **mode.params).cv_results_["mean_test_score"]
    assert search.n_iterations_ == 2
    assert_allclose(scores, np.mean(by_hand.scores), atol=0.05)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optuna_search(mode, by_hand):
    space = {"alpha": CategoricalDistribution([1.0])}
    search = OptunaSearchCV(Ridge(), space, n_trials=1, refit=not mode.routed, **mode.tools)
    assert search.fit(*mode.data, **mode.params).best_score_ == pytest.approx(
        np.mean(by_hand.scores)
    )


def test_cross_val_score(mode, by_hand):
    assert_allclose(
        cross_val_score(Ridge(), *mode.data, params=mode.params, **mode.tools), by_hand.scores
    )


def test_cross_validate_with_several_metrics(mode, by_hand):
    plain = make_scorer(counterfactual_disagreement, **({} if mode.routed else {"log": mode.bound}))
    scoring = {
        "ours": mode.tools["scoring"],
        "ndcg": CounterfactualNDCG(mode.bound),
        "made": plain.set_score_request(log=True) if mode.routed else plain,
        "r2": "r2",
    }
    result = cross_validate(
        Ridge(), *mode.data, params=mode.params, cv=mode.tools["cv"], scoring=scoring
    )
    assert_allclose(result["test_ours"], by_hand.scores)
    assert_allclose(-result["test_made"], by_hand.scores)
    assert_allclose(result["test_ndcg"], by_hand.ndcg)


def test_cross_val_predict(mode, by_hand):
    got = cross_val_predict(Ridge(), *mode.data, params=mode.params, cv=mode.tools["cv"])
    assert_allclose(got, by_hand.predictions)


def test_nested(mode, by_hand):
    inner = GridSearchCV(Ridge(), {"alpha": [1.0]}, error_score="raise", **mode.tools)
    assert_allclose(
        cross_val_score(inner, *mode.data, params=mode.params, **mode.tools), by_hand.scores
    )


def test_learning_curve(mode, by_hand):
    _, train, test = learning_curve(
        Ridge(), *mode.data, train_sizes=[0.5, 1], params=mode.params, **mode.cutting
    )
    assert np.isfinite(train).all()
    assert_allclose(test[1], by_hand.scores, atol=0.005)


def test_validation_curve(mode, by_hand):
    grid = {"param_name": "alpha", "param_range": GRID["alpha"]}
    _, test = validation_curve(Ridge(), *mode.data, **grid, params=mode.params, **mode.tools)
    assert_allclose(test[0], by_hand.scores)


def test_rfecv(mode, by_hand):
    selector = RFECV(Ridge(), step=4, **mode.tools)
    if mode.routed or RFECV_KEEPS_THE_INDEX:
        scores = selector.fit(*mode.data, **mode.params).cv_results_["mean_test_score"]
        assert scores[-1] == pytest.approx(np.mean(by_hand.scores))
    else:
        with pytest.raises(ValueError, match=r"RFECV.*metadata routing"):
            selector.fit(*mode.data)


def test_sequential_feature_selector(mode):
    selector = SequentialFeatureSelector(Ridge(), n_features_to_select=2, **mode.tools)
    assert selector.fit(*mode.data, **mode.params).get_support(indices=True).tolist() == [0, 1]


def test_permutation_importance(mode):
    arguments = Ridge().fit(*mode.data), *mode.data
    if mode.routed:
        with pytest.raises(ValueError, match=r"permutation_importance.*bound"):
            permutation_importance(*arguments, scoring=mode.tools["scoring"])
    else:
        result = permutation_importance(*arguments, scoring=mode.tools["scoring"], random_state=0)
        assert set(np.argsort(result.importances_mean)[-2:]) == {0, 1}


def test_routed_sample_weight(traffic, by_hand):
    df, log, X, y = traffic
    with sklearn.config_context(enable_metadata_routing=True):
        model, scorer = Ridge().set_fit_request(sample_weight=False), CounterfactualDisagreement()
        params = {"log": log, "sample_weight": df["weight"]}
        assert_allclose(
            cross_val_score(model, X, y, scoring=scorer, cv=BannerKFold(3), params=params),
            by_hand.weighted,
        )
        scorer.set_score_request(sample_weight="value")
        params["value"] = params.pop("sample_weight")
        assert_allclose(
            cross_val_score(model, X, y, scoring=scorer, cv=BannerKFold(3), params=params),
            by_hand.weighted,
        )
