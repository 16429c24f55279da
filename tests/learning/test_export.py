import pickle
import subprocess
import sys
from functools import partial

import lightgbm
import numpy as np
import pytest
from catboost import CatBoostRanker
from lightgbm import LGBMClassifier, LGBMRanker, LGBMRegressor
from sklearn.ensemble import StackingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import LogisticRegressionCV, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from xgboost import XGBClassifier, XGBRanker, XGBRegressor

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    CounterfactualObjective,
    CounterfactualRanker,
    GroupedRanker,
    export_model,
)

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")

WITHOUT_US = """
import pickle, sys
import numpy as np
sys.modules["sklearn_cfd"] = None
X, cases = pickle.load(sys.stdin.buffer)
for stored, expected in cases:
    np.testing.assert_allclose(pickle.loads(stored).predict(X), expected, rtol=1e-6)
print(len(cases))
"""


def test_exports_predict_the_same_without_the_log_or_this_package(traffic, policy):
    df, _, X, y = traffic
    X = 50 * X + 7
    log = BannerLog(df.assign(u="secret" + df["banner"].astype(str)), policy=policy, cluster="u")
    few, ours = {"n_estimators": 5, "n_jobs": 1}, {"objective": CounterfactualObjective()}
    linear, cv = CounterfactualRanker(log=log), BannerKFold(2, log=log)
    boosters = [
        LGBMRanker(verbose=-1, **few),
        LGBMRanker(verbose=-1, **few, **ours),
        LGBMClassifier(verbose=-1, **few, **ours),
        XGBRanker(**few),
        XGBRegressor(**few, **ours),
        make_pipeline(StandardScaler(), XGBClassifier(**few, **ours)),
        CatBoostRanker(iterations=5, verbose=0, allow_writing_files=False),
    ]
    models = [
        make_pipeline(StandardScaler(), GroupedRanker(booster, log=log, early_stopping_rounds=2))
        for booster in boosters
    ] + [
        linear,
        LGBMRegressor(verbose=-1, **few, objective=CounterfactualObjective(log)),
        GridSearchCV(linear, {"alpha": [1, 2]}, scoring=CounterfactualDisagreement(log), cv=cv),
        StackingRegressor([("a", linear), ("b", GroupedRanker(boosters[1], log=log))], cv=cv),
    ]
    cases = []
    for model in models:
        expected = model.fit(X, y).predict(X)
        cases.append((pickle.dumps(export_model(model)), expected))
        assert b"secret" not in cases[-1][0] and len(np.unique(expected)) > 2
        np.testing.assert_array_equal(model.predict(X), expected)
    command = [sys.executable, "-c", WITHOUT_US]
    assert int(subprocess.check_output(command, input=pickle.dumps((X, cases)))) == len(models)


def test_local_functions_survive_and_unfitted_models_are_refused(traffic):
    _, log, X, y = traffic
    model = make_pipeline(FunctionTransformer(lambda X: -X), CounterfactualRanker(log=log))
    with pytest.raises(NotFittedError):
        export_model(model)
    with pytest.raises(ValueError, match="no best estimator"):
        export_model(GridSearchCV(Ridge(), {}))
    np.testing.assert_allclose(export_model(model.fit(X, y)).predict(X), model.predict(X))


@pytest.mark.parametrize("selector", [SelectFromModel, partial(RFE, step=4)])
@pytest.mark.parametrize("back_end", ["catboost", "pipeline"])
def test_a_ranker_inside_a_selector(traffic, selector, back_end):
    _, log, X, y = traffic
    X = X.mask(X > 2)
    light = LGBMRanker(n_estimators=5, n_jobs=1, verbose=-1)
    inner = make_pipeline(FunctionTransformer(np.negative), light)
    if back_end == "catboost":
        inner = CatBoostRanker(iterations=5, verbose=0, allow_writing_files=False, thread_count=1)
    steps = selector(GroupedRanker(inner, log=log)), GroupedRanker(light, log=log)
    model = make_pipeline(*steps).fit(X, y)
    assert 0 < model[0].get_support().sum() < 8
    stored = pickle.dumps(export_model(model))
    assert b"sklearn_cfd" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).predict(X), model.predict(X))


def test_models_that_have_a_refit_but_are_no_searches(traffic):
    _, log, X, y = traffic
    options = {"objective": CounterfactualObjective(log), "verbose": -1, "n_jobs": 1}
    booster = lightgbm.train(options, lightgbm.Dataset(X, y), 5)
    logistic = LogisticRegressionCV(Cs=2, cv=list(BannerKFold(2, log=log).split(X, y))).fit(X, y)
    for model, method in [(booster, "predict"), (logistic, "decision_function")]:
        stored = pickle.dumps(export_model(model))
        assert b"sklearn_cfd" not in stored
        got = getattr(pickle.loads(stored), method)(X)
        np.testing.assert_array_equal(got, getattr(model, method)(X))
