import pickle
from copy import deepcopy

import numpy as np
import optuna
import pandas as pd
import pytest
import sklearn
from lightgbm import LGBMRanker, LGBMRegressor
from optuna_integration import OptunaSearchCV
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_cfd as cfd
from sklearn_cfd.log import view_of
from sklearn_cfd.metrics import seen_share

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

FEW = {"n_estimators": 2, "verbose": -1, "n_jobs": 1}
GRID = {"alpha": [1, 1000]}


def make_table(n_banners=600, seed=0, rates=(0.3, 0.15, 0.1)):
    """Shuffled banners with ids and labels 0, 1, 2, ..."""
    rng = np.random.default_rng(seed)
    banner, position = np.divmod(np.arange(n_banners * len(rates)), len(rates))
    click = rng.random(len(banner)) < np.array(rates)[position]
    features = {"a": rng.normal(size=len(banner)), "b": rng.normal(size=len(banner))}
    return pd.DataFrame({"banner": banner, "position": position, "click": click * 1, **features})


def log_of(df, **options):
    return cfd.BannerLog(df, **{"policy": cfd.Uniform(), "check": False} | options)


def fit(model, df, **params):
    return model.fit(df[["a", "b"]], df["click"], **params)


def seen(model, df, **options):
    return seen_share(model, view_of(log_of(df, **options)))


DF = make_table()
LOG = log_of(DF)
EARLY, LATE = DF[DF["banner"] < 450], DF[DF["banner"] >= 450]
EARLY_SHARE = EARLY["click"].sum() / DF["click"].sum()


def assert_saw_the_early_rows(model, kind):
    for opened in (model, pickle.loads(pickle.dumps(model)), deepcopy(model)):
        assert seen(opened, EARLY) == (kind, 1)
        assert seen(opened, DF) == (kind, pytest.approx(EARLY_SHARE))
        assert seen_share(opened, view_of(LOG[DF["banner"] >= 450])) is None


@pytest.mark.parametrize(
    "model",
    [
        cfd.CounterfactualRanker(log=LOG),
        cfd.GroupedRanker(LGBMRanker(**FEW), log=LOG, early_stopping_rounds=1),
        cfd.GroupedRanker(LGBMRanker(objective=cfd.CounterfactualObjective(LOG), **FEW)),
        LGBMRegressor(objective=cfd.CounterfactualObjective(log_of(EARLY)), **FEW),
        make_pipeline(StandardScaler(), cfd.CounterfactualRanker(log=LOG)),
        # These two work with clones, so what the originals were fitted on does not count.
        VotingRegressor([("a", Ridge()), ("b", fit(cfd.CounterfactualRanker(log=LOG), DF))]),
        GridSearchCV(
            fit(cfd.CounterfactualRanker(log=LOG), DF), GRID, cv=cfd.BannerKFold(2, log=LOG)
        ),
        FrozenEstimator(fit(cfd.CounterfactualRanker(log=LOG), EARLY)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_rankers_know_their_clicks_wherever_they_are(model):
    assert_saw_the_early_rows(fit(model, EARLY), "fitted")


def test_nothing_is_known_of_other_models_clones_exports_and_old_pickles():
    ranker = fit(cfd.CounterfactualRanker(log=LOG), DF)
    old = deepcopy(ranker)
    del old._fitted_clicks
    for model in (fit(Ridge(), DF), clone(ranker), cfd.export_model(ranker), old, DF["a"]):
        assert seen(model, DF) is None
    assert seen(fit(ranker, EARLY), LATE) is None


@pytest.mark.parametrize("rates", [(0.3, 0.15, 0.1), (0.9, 0.02), (0.95, 0.95, 0.95), (0.5, 0)])
@pytest.mark.parametrize("n_banners", [8, 40, 2000])
def test_another_log_with_the_same_ids_and_labels_is_not_mistaken(rates, n_banners):
    df = make_table(2000, rates=rates)
    ranker = fit(cfd.CounterfactualRanker(log=log_of(df)), df)
    tables = [make_table(n_banners, seed, rates) for seed in range(1, 21)]
    assert not any(seen(ranker, table) for table in tables if table["click"].any())


@pytest.mark.parametrize(
    ("before", "after"),
    [(int, "int32"), (int, float), (int, str), (int, "category"), ("text", "string")],
)
def test_a_rebuilt_log_is_recognised(before, after):
    df = DF.assign(banner="b" + DF["banner"].astype(str)) if before == "text" else DF
    ranker = fit(cfd.CounterfactualRanker(log=log_of(df)), df)
    rebuilt = df.astype({"banner": after}).sample(frac=1, random_state=0).reset_index(drop=True)
    rebuilt["position"] += 1
    options = {"policy": cfd.PlackettLuce("w", rest_weight=1)}
    assert seen(ranker, rebuilt.assign(w=1.0), **options) == ("fitted", 1)


def test_ids_of_several_columns_and_a_few_corrected_clicks():
    df = DF.assign(day=pd.Timestamp("2020") + pd.to_timedelta(DF["banner"] // 100, "D"))
    df["banner"] %= 100
    ids = {"banner": ["day", "banner"]}
    ranker = fit(cfd.CounterfactualRanker(log=log_of(df, **ids)), df.loc[EARLY.index])
    df["day"] = df["day"].dt.as_unit("s")
    assert seen(ranker, df, **ids) == ("fitted", pytest.approx(EARLY_SHARE))
    df.loc[:30, "click"] = 1 - df["click"]
    unchanged = (df["click"] * EARLY["click"]).sum()
    assert seen(ranker, df, **ids)[1] == pytest.approx(unchanged / df["click"].sum())


def test_the_record_is_bounded_and_still_gives_the_share():
    df = make_table(60_000)
    early = df[df["banner"] < 40_000]
    ranker = fit(cfd.CounterfactualRanker(), early, log=log_of(early))
    assert early["click"].sum() > 20_000 and len(pickle.dumps(ranker)) < 35_000
    assert seen(ranker, df)[1] == pytest.approx(2 / 3, abs=0.025)
    assert seen(ranker, df[df["banner"] < 500]) == ("fitted", 1)
    assert seen(ranker, df[df["banner"] >= 40_000]) is None
    assert seen(ranker, make_table(60_000, seed=1)) is None


def searches(**tools):
    distributions = {"alpha": optuna.distributions.FloatDistribution(1, 1000)}
    return [
        GridSearchCV(Ridge(), GRID, **tools),
        RandomizedSearchCV(Ridge(), GRID, n_iter=2, random_state=0, **tools),
        OptunaSearchCV(Ridge(), distributions, n_trials=2, random_state=0, **tools),
    ]


def test_each_search_knows_its_own_rows_though_they_share_a_splitter():
    cv = cfd.BannerKFold(2, log=LOG)
    others = [
        GridSearchCV(Ridge(), GRID, cv=cv, n_jobs=2),
        HalvingGridSearchCV(Ridge(), GRID, cv=cv),
    ]
    early = [fit(search, EARLY) for search in searches(cv=cv) + others]
    late = fit(GridSearchCV(Ridge(), GRID, cv=cv), LATE)
    for search in early:
        assert_saw_the_early_rows(search, "chosen")
        assert search.n_splits_ == 2 and seen(clone(search), DF) is None
    assert seen(late, LATE) == ("chosen", 1) and seen(late, EARLY) is None


def test_a_routed_log_and_a_split_in_time():
    log = log_of(EARLY, time="banner")
    search = GridSearchCV(Ridge(), GRID, cv=cfd.BannerTimeSeriesSplit(2))
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(EARLY[["a", "b"]].to_numpy(), EARLY["click"].to_numpy(), log=log)
    assert_saw_the_early_rows(search, "chosen")


def test_nested_cross_validation_judges_no_search_on_its_own_rows():
    cv = cfd.BannerKFold(2, log=LOG)
    options = {"cv": cv, "return_estimator": True, "return_indices": True}
    outer = cross_validate(GridSearchCV(Ridge(), GRID, cv=cv), DF[["a"]], DF["click"], **options)
    for search, train, test in zip(outer["estimator"], *outer["indices"].values(), strict=True):
        assert seen_share(search, view_of(LOG[train])) == ("chosen", 1)
        assert seen_share(search, view_of(LOG[test])) is None


def test_our_scorer_with_another_splitter():
    scorer = cfd.CounterfactualDisagreement(LOG)
    tools = {"scoring": scorer, "cv": GroupKFold(3)}
    several = tools | {"scoring": {"ours": scorer, "other": "r2"}, "refit": "ours"}
    early = [*searches(**tools), GridSearchCV(Ridge(), GRID, **several)]
    for search in early:
        fit(search, EARLY, groups=EARLY["banner"])
        scorer(search, LATE[["a", "b"]], LATE["click"])
    late = fit(GridSearchCV(Ridge(), GRID, **tools), LATE, groups=LATE["banner"])
    for search in early:
        assert_saw_the_early_rows(search, "chosen")
    assert seen(late, LATE) == ("chosen", 1) and seen(late, EARLY) is None
    # A constant model scores 0.5 on any rows.
    for df in (LATE, EARLY):
        constant = fit(GridSearchCV(DummyRegressor(), {}, **tools), df, groups=df["banner"])
    assert seen(constant, LATE) is None
