"""Every model gets its columns by name, or an error. The answer is its own, on the right table."""

import pickle
import subprocess
import sys
from copy import deepcopy

import catboost
import dask.dataframe as dd
import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xgboost
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_cfd as cfd

pytestmark = pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")

NAMES = ["unit price", "page_views", "x2"]
FEW = {"n_estimators": 4, "n_jobs": 1}
QUIET = {"iterations": 4, "verbose": 0, "allow_writing_files": False, "thread_count": 1}
TABLES = {"pandas": lambda X: X, "polars": pl.from_pandas, "arrow": lambda X: pa.table(dict(X))}
# Older releases of these two refuse some right Polars and Arrow tables.
OLD = lightgbm.__version__.startswith("4.6") or xgboost.__version__.startswith("2.")
KINDS = ["pandas"] if OLD else list(TABLES)


class Nameless(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None, qid=None):
        self.fitted_ = True
        return self

    def transform(self, X):
        return X

    def predict(self, X):
        return np.asarray(X)[:, 0]


def light(kind=lightgbm.LGBMRegressor, **options):
    return kind(verbose=-1, **FEW, **options)


@pytest.fixture(scope="module")
def data():
    df = cfd.datasets.make_banner_log(300, shuffled_share=1, random_state=0)
    df = df.rename(columns={"x0": NAMES[0], "x1": NAMES[1]})
    return df, cfd.BannerLog(df, policy=cfd.Uniform())


@pytest.fixture(scope="module")
def models(data):
    """Each model, and its scores."""
    df, log = data
    X, y = df[NAMES], df["click"]
    estimators = {
        "lightgbm": light(),
        "xgboost": xgboost.XGBRegressor(**FEW),
        "catboost": catboost.CatBoostRegressor(**QUIET),
        "ridge": Ridge(),
        "passthrough": make_pipeline("passthrough", light()),
        "nameless step": make_pipeline(Nameless(), light()),
        "to array": make_pipeline(FunctionTransformer(np.asarray), Ridge()),
        "search": GridSearchCV(make_pipeline(None, light()), {}, cv=2),
        "vote": VotingRegressor([("a", light()), ("b", xgboost.XGBRegressor(**FEW))]),
        "grouped": cfd.GroupedRanker(light(lightgbm.LGBMRanker), log=log),
        "grouped nameless": cfd.GroupedRanker(Nameless(), log=log),
        "grouped classifier": cfd.GroupedRanker(
            xgboost.XGBClassifier(objective=cfd.CounterfactualObjective(), **FEW), log=log
        ),
        "linear": cfd.CounterfactualRanker(log=log),
    }
    fitted = {name: model.fit(X, y) for name, model in estimators.items()}
    fitted["native lightgbm"] = lightgbm.train({"verbose": -1}, lightgbm.Dataset(X, y), 4)
    fitted["native catboost"] = catboost.train(catboost.Pool(X, y), QUIET)
    found = {name: (model, model.predict(X)) for name, model in fitted.items()}
    booster = xgboost.train({"nthread": 1}, xgboost.DMatrix(X, y), 4)
    return found | {"native xgboost": (booster, booster.predict(xgboost.DMatrix(X)))}


def disagreements(scores, log, **options):
    return cfd.compare_models(scores, log=log, check=False, **options).models["disagreement"]


@pytest.mark.parametrize("table", KINDS)
def test_comparisons_and_scorers_read_by_name(data, models, table):
    df, log = data
    scorer = cfd.CounterfactualDisagreement(log, check=False)
    backwards = TABLES[table](df[NAMES[::-1]])
    wider = TABLES[table](df[["x5", *NAMES[::-1]]])
    for name, (model, scores) in models.items():
        expected = cfd.counterfactual_disagreement(None, scores, log=log)
        assert -scorer(model, backwards, log.target) == pytest.approx(expected), name
        assert disagreements({name: model}, log, X=wider).item() == pytest.approx(expected), name
        for columns in (["x5", *NAMES[1:]], ["x4", "x5", "x6"]):
            with pytest.raises(ValueError, match=r"lacks . of the model's 3.*unit.price"):
                scorer(model, TABLES[table](df[columns]), log.target)


def test_arrays_go_by_position(data, models):
    df, log = data
    for name, (model, scores) in models.items():
        got = disagreements({"model": model, "scores": scores}, log, X=df[NAMES].to_numpy())
        assert got["model"] == pytest.approx(got["scores"]), name


def test_dask_reads_by_name(data, models):
    df, log = data
    frame = dd.from_pandas(df.iloc[:, ::-1], npartitions=2)
    options = {"policy": cfd.Uniform(), "check": False}
    estimators = {name: model for name, (model, _) in models.items()}
    got = cfd.distributed.compare_models(frame, estimators, features=NAMES[::-1], **options)
    expected = disagreements({name: scores for name, (_, scores) in models.items()}, log)
    assert_allclose(got.models["disagreement"], expected)
    wrong = {"features": ["x5", *NAMES[1:]], **options}
    with pytest.raises(ValueError, match=r"lacks 1 .*unit_price"):
        cfd.distributed.compare_models(frame, {"m": estimators["lightgbm"]}, **wrong)


def test_numbered_columns_are_names_too(data):
    df, log = data
    X = pd.DataFrame(df[NAMES].to_numpy())
    ranker = cfd.GroupedRanker(light(lightgbm.LGBMRanker), log=log).fit(X, log.target)
    for model in (ranker, cfd.export_model(ranker)):
        assert_allclose(model.predict(X[[2, 1, 0]]), ranker.estimator_.predict(X.to_numpy()))


def test_names_like_those_that_lightgbm_invents(data):
    df, log = data
    X = pd.DataFrame(df[NAMES].to_numpy()).add_prefix("Column_")
    named, unnamed = light().fit(X, log.target), light().fit(X.to_numpy(), log.target)
    for model, table in [(named, X.iloc[:, ::-1]), (unnamed, df[NAMES])]:
        got = disagreements({"model": model, "scores": named.predict(X)}, log, X=table)
        assert got["model"] == pytest.approx(got["scores"])


def test_unused_columns_may_be_absent_and_twins_are_refused(data, models):
    df, log = data
    picking = make_pipeline(make_column_transformer(("passthrough", NAMES)), Ridge())
    picking.fit(df[["x4", *NAMES]], log.target)
    for X in (df[NAMES], df[[*NAMES, "x5"]]):
        got = disagreements({"model": picking, "scores": models["ridge"][1]}, log, X=X)
        assert got["model"] == pytest.approx(got["scores"])
    twins = df[NAMES].assign(unit_price=0.0)
    with pytest.raises(ValueError, match="could be any of the columns"):
        disagreements({"model": models["lightgbm"][0]}, log, X=twins)
    got = disagreements(
        {"a": models["ridge"][0], "b": models["ridge"][1]}, log, X=twins.assign(**{"page views": 0})
    )
    assert got["a"] == pytest.approx(got["b"])


@pytest.mark.parametrize("table", KINDS)
def test_exports_read_by_name_or_raise(data, models, table):
    df, _ = data
    for name, (model, scores) in models.items():
        if table != "pandas" and "catboost" in name:
            continue  # it reads by name itself, and only those tables that its version knows
        exported = deepcopy(pickle.loads(pickle.dumps(cfd.export_model(model))))
        predict = exported.inplace_predict if name == "native xgboost" else exported.predict
        assert_allclose(predict(TABLES[table](df[NAMES])), scores, rtol=1e-6, err_msg=name)
        assert_allclose(predict(df[NAMES].to_numpy()), scores, rtol=1e-6, err_msg=name)
        if name in ("ridge", "linear"):
            with pytest.raises(ValueError, match="feature names"):
                predict(TABLES[table](df[NAMES[::-1]]))
        else:
            assert_allclose(predict(TABLES[table](df[NAMES[::-1]])), scores, 1e-6, err_msg=name)
        with pytest.raises((ValueError, catboost.CatBoostError), match=r"unit.price"):
            predict(TABLES[table](df[["x5", *NAMES[1:]]]))


@pytest.mark.parametrize("table", ["polars", "arrow"])
def test_exports_read_other_tables_by_name_in_every_release(data, table):
    df, log = data
    X = df[["x2", "x3", "x4"]]
    ours = light(lightgbm.LGBMClassifier, objective=cfd.CounterfactualObjective())
    for model in (light(), cfd.GroupedRanker(ours, log=log)):
        exported = cfd.export_model(model.fit(X, log.target))
        assert_allclose(exported.predict(X=TABLES[table](X.iloc[:, ::-1])), model.predict(X))


def test_an_export_keeps_its_class_and_reads_by_name_without_this_package(data, models):
    X = data[0][NAMES]
    ranker, scores = models["grouped"]
    exported = cfd.export_model(ranker)
    assert type(exported) is lightgbm.LGBMRanker and "predict" not in vars(
        ranker.estimator_.booster_
    )
    assert_allclose(exported.predict(X[NAMES[::-1]], pred_contrib=True).sum(axis=1), scores)
    program = (
        "import pickle, sys; sys.modules['sklearn_cfd'] = None; "
        "model, X = pickle.loads(pickle.dumps(pickle.load(sys.stdin.buffer))); "
        "pickle.dump(model.predict(X), sys.stdout.buffer)"
    )
    stored = pickle.dumps((exported, X[NAMES[::-1]]))
    output = subprocess.check_output([sys.executable, "-c", program], input=stored)
    assert_allclose(pickle.loads(output), scores)
