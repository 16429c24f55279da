import os
import re
import signal
import time

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import xgboost
from distributed import Client, LocalCluster
from lightgbm import LGBMRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    PlackettLuce,
    ReliabilityWarning,
    Uniform,
    compare_models,
    distributed,
)
from sklearn_cfd.datasets import make_banner_log

MODELS = ["relevance", "x0", "coarse"]


@pytest.fixture
def df():
    df = make_banner_log(900, n_slots=[1, 3, 6], n_candidates=8, shuffled_share=0.2, random_state=0)
    return df.assign(
        user="u" + (df["banner"] % 200).astype(str), coarse=df["x1"].round(1), day=df["banner"] % 3
    )


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    cluster = LocalCluster(n_workers=2, **options)
    yield cluster
    cluster.close(timeout=60)


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


def scattered(df, n=5):
    return dd.from_pandas(df.sample(frac=1, random_state=0), npartitions=n, sort=False)


def from_parts(parts):
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=parts[0][:0])


def assert_same(got, df, scores=None, *, ties="half", sample_weight=None, **options):
    weight = None if sample_weight is None else df[sample_weight]
    expected = compare_models(
        scores or df[MODELS], log=BannerLog(df, **options), ties=ties, sample_weight=weight
    )
    assert type(got) is type(expected)
    for name, value in vars(expected).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(got, name), value, rtol=0, atol=1e-10)
        else:
            assert getattr(got, name) == (
                value if name in ("ties", "warnings", "metric") else pytest.approx(value, rel=1e-10)
            )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cluster": "user", "shuffled": "shuffled"},
        {"cluster": ["day", "user"], "banner": ["user", "banner"]},
        {"ties": "reject", "sample_weight": "weight"},
    ],
    ids=str,
)
def test_equals_the_in_memory_result(df, policy, options):
    got = distributed.compare_models(scattered(df, 20), MODELS, policy=policy, **options)
    assert_same(got, df, policy=policy, **options)


@pytest.mark.parametrize("scale", [1e-20, 1e200])
def test_the_scale_of_the_weights_does_not_matter(df, policy, scale):
    frame = scattered(df.assign(value=df["weight"] * scale))
    got = distributed.compare_models(frame, MODELS, policy=policy, sample_weight="value")
    assert_same(got, df, policy=policy, sample_weight="weight")


def test_empty_and_clickless_partitions_and_no_shuffle(df, policy):
    clicked = df.groupby("banner")["click"].transform("max") == 1
    early = df["banner"] < 400
    frame = from_parts([df[:0], df[clicked & early], df[~clicked], df[:0], df[clicked & ~early]])
    for cluster in (None, "user"):
        options = {"policy": policy, "cluster": cluster}
        assert_same(
            distributed.compare_models(frame, MODELS, partitioned_by_banner=True, **options),
            df,
            **options,
        )


def test_facts_of_the_whole_log_reach_every_partition():
    df = make_banner_log(400, n_slots=[3, 4], n_candidates=4, include_unshown=True, random_state=0)
    df["coarse"], df["position"] = df["x1"].round(1), df["position"] + 1
    full = df.groupby("banner")["position"].transform("count") == 4
    frame = from_parts([df[full], df[~full]])
    for resample in ("ordering", "banner"):
        options = {"policy": PlackettLuce("weight"), "resample": resample}
        assert_same(
            distributed.compare_models(frame, MODELS, partitioned_by_banner=True, **options),
            df,
            **options,
        )
    frame = from_parts([df[full], df[~full].assign(position=df["position"] - 1)])
    with pytest.raises(ValueError, match="gap"):
        distributed.compare_models(frame, MODELS, partitioned_by_banner=True, **options)


@pytest.mark.parametrize(
    "ids",
    [
        lambda b: b + 2**62,
        lambda b: b.astype(str).astype("category"),
        lambda b: pd.to_datetime(b, unit="s"),
    ],
)
def test_parquet_and_fitted_estimators(df, policy, tmp_path, ids):
    df["banner"] = ids(df["banner"])
    for k in range(3):
        df[k::3].to_parquet(tmp_path / f"{k}.parquet", index=False)
    X = df[["x0", "x1"]]
    named, unnamed = LogisticRegression().fit(X, df["click"]), Ridge().fit(X.values, df["click"])
    models = {"named": named, "unnamed": unnamed, "column": "x2"}
    frame = dd.read_parquet(tmp_path)
    got = distributed.compare_models(frame, models, policy=policy, features={"unnamed": list(X)})
    scores = {
        "named": named.decision_function(X),
        "unnamed": unnamed.predict(X.values),
        "column": df["x2"],
    }
    assert_same(got, df, scores, policy=policy)
    with pytest.raises(ValueError, match="features="):
        distributed.compare_models(frame, models, policy=policy)


@pytest.mark.parametrize(
    "faults",
    [
        {"weight": -1.0},
        {"x0": np.nan},
        {"user": "stranger"},
        {"user": None},
        {"banner": np.nan},
        {"weight": 0.0, "position": 9},
    ],
    ids=str,
)
def test_a_bad_banner_raises_the_same_error(df, policy, faults):
    df["banner"] = df["banner"].astype(float)
    rows = df.index[df["position"] == 2]
    for k, (column, bad) in enumerate(faults.items()):
        df.loc[rows[5 + 300 * k :: 70], column] = bad
    with pytest.raises(ValueError) as expected:
        compare_models(df[MODELS], log=BannerLog(df, policy=policy, cluster="user"))
    with pytest.raises(ValueError) as got:
        distributed.compare_models(
            dd.from_pandas(df, npartitions=7), MODELS, policy=policy, cluster="user"
        )
    assert str(got.value) == str(expected.value)


def test_other_faults(df, policy):
    for frame, options, message in [
        (df, {}, "Expected a Dask"),
        (scattered(df.drop(columns="x0")), {}, "missing column 'x0'"),
        (scattered(df.assign(click=0)), {}, "no clicks"),
        (scattered(df[:0]), {}, "no rows"),
        (scattered(df), {"partitioned_by_banner": True}, "more than one partition"),
        (
            from_parts([df[:2000], df[1999:]]),
            {"partitioned_by_banner": True},
            "more than one partition",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            distributed.compare_models(frame, MODELS, policy=policy, **options)
    with pytest.warns(ReliabilityWarning, match="Too little data"):
        distributed.compare_models(scattered(df[:200]), MODELS, policy=policy)


def test_a_client_that_is_not_the_default(cluster, df, policy):
    with Client(cluster, set_as_default=False) as client, dask.config.set(scheduler=client):
        got = distributed.compare_models(scattered(df), MODELS, policy=policy)
    assert_same(got, df, policy=policy)


def test_a_grid_search_on_joblibs_dask_back_end_does_not_send_the_log_per_task(client, traffic):
    _, log, X, y = traffic
    sent = []

    class Counting(CounterfactualDisagreement):
        def __reduce__(self):
            sent.append(1)
            return CounterfactualDisagreement, (self.log,)

    def times_sent(n_candidates):
        sent.clear()
        grid, cv = {"alpha": np.logspace(0, 5, n_candidates)}, BannerKFold(3, log=log)
        local = GridSearchCV(Ridge(), grid, scoring=CounterfactualDisagreement(log), cv=cv)
        search = GridSearchCV(Ridge(), grid, scoring=Counting(log), cv=cv, n_jobs=2)
        with joblib.parallel_config("dask", scatter=[search]):
            scores = search.fit(X, y).cv_results_["mean_test_score"]
        assert scores == pytest.approx(local.fit(X, y).cv_results_["mean_test_score"])
        return len(sent)

    assert times_sent(1) == times_sent(10) > 0


def test_the_same_result_after_a_worker_is_killed_mid_run(client, df, policy, tmp_path):
    marker = tmp_path / "killed"

    class Fatal:
        """Kills the first worker that calls it, which by then holds shuffled rows."""

        def predict(self, X):
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return X[:, 0]
            os.kill(os.getpid(), signal.SIGKILL)
            time.sleep(60)

    options = {"policy": policy, "cluster": "user"}
    before = set(client.run(os.getpid).values())
    models = {"x0": Fatal(), "x1": "x1"}
    got = distributed.compare_models(scattered(df, 8), models, features=["x0"], **options)
    assert_same(got, df, {"x0": df["x0"], "x1": df["x1"]}, **options)
    # Closing the cluster while it replaces the worker can hang.
    client.wait_for_workers(2, timeout=60)
    assert len(before - set(client.run(os.getpid).values())) == 1


def test_a_categorical_cluster_that_is_also_a_feature_and_names_with_spaces(df, policy):
    df = df.assign(shop=(df["banner"] % 90).astype("category")).rename(columns={"x0": "unit price"})
    X = df[["shop", "unit price", "x1"]]
    model = LGBMRegressor(n_estimators=5, verbose=-1).fit(X, df["unit price"] * (df["banner"] % 2))
    options = {"policy": policy, "cluster": "shop", "value": "weight"}
    for features in (None, ["x1", "unit price", "shop"]):
        got = distributed.compare_models(scattered(df), {"m": model}, features=features, **options)
        assert_same(got, df, {"m": model.predict(X)}, **options)


def test_partitions_with_their_own_categories(df, policy):
    df["kind"] = pd.cut(df["x0"], [-9, -1, 0, 1, 9], labels=list("abcd")).astype(str)
    X = df[["kind"]].astype("category")
    model = xgboost.XGBRegressor(n_estimators=5, enable_categorical=True).fit(X, df["x0"])
    parts = [part.astype({"kind": "category"}) for _, part in df.groupby(df["x0"] > 0)]
    meta = dd.utils.clear_known_categories(parts[0][:0])
    frame = dd.from_delayed([dask.delayed(part) for part in parts], meta=meta)
    if not hasattr(model.get_booster(), "get_categories"):  # before XGBoost 3.1
        with pytest.raises(ValueError, match="set_categories"):
            distributed.compare_models(frame, {"m": model}, policy=policy)
        frame["kind"] = frame["kind"].cat.set_categories(X["kind"].cat.categories)
    got = distributed.compare_models(frame, {"m": model}, policy=policy, shuffled="shuffled")
    assert_same(got, df, {"m": model.predict(X)}, policy=policy, shuffled="shuffled")


def test_the_guards_say_what_they_say_in_memory(df, policy):
    df["leak"] = -df["position"]
    for declared, message in [
        (PlackettLuce("weight", rest_weight=0), "did not make this log"),
        (policy, "model 'leak' depend on the displayed order"),
        (Uniform(), "Uniform.. says"),
    ]:
        options = {"policy": declared, "shuffled": "shuffled"}
        with pytest.warns(ReliabilityWarning) as on_dask:
            got = distributed.compare_models(scattered(df), ["leak"], **options)
        assert any(re.search(message, str(warning.message)) for warning in on_dask)
        with pytest.warns(ReliabilityWarning):
            assert_same(got, df, {"leak": df["leak"]}, **options)
        unguarded = distributed.compare_models(scattered(df), ["leak"], check=False, **options)
        assert unguarded.warnings == {"data": []} and "placebo" not in unguarded.models
        pd.testing.assert_frame_equal(unguarded.models, got.models.drop(columns="placebo"))
