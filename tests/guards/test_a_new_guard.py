"""A guard is one file. Dropped into the package, it runs everywhere."""

import sys
import time

import dask.dataframe as dd
import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score

import sklearn_cfd as cfd
from sklearn_cfd import guards
from sklearn_cfd.guards._run import all_guards

SOURCE = """
from sklearn_cfd._errors import Finding
from sklearn_cfd.guards._base import DATA, Guard

class CountClicks(Guard):
    check = DATA
    scope = "{scope}"

    def measure(self, subject):
        return {{"clicks": len(getattr(subject, "view", subject).clicks)}}

    def judge(self, sums, context):
        yield Finding("counted", f"There are {{sums['clicks']}} clicks.", "Count again.")
"""


@pytest.fixture(params=["log", "slice", "rows", "model"])
def scope(request, tmp_path, monkeypatch):
    (tmp_path / "counted.py").write_text(SOURCE.format(scope=request.param))
    monkeypatch.setattr(guards, "__path__", [*guards.__path__, str(tmp_path)])
    all_guards.cache_clear()
    yield request.param
    all_guards.cache_clear()
    del sys.modules["sklearn_cfd.guards.counted"], guards.counted


@pytest.mark.filterwarnings("ignore:There are")
def test_it_runs_everywhere(scope, policy):
    df = cfd.datasets.make_banner_log(1500, n_slots=3, random_state=0)
    X, y, log = df[["x0", "x1"]], df["click"], cfd.BannerLog(df, policy=policy)
    frame = dd.from_pandas(df, npartitions=3)
    calls = [
        lambda: cfd.CounterfactualDisagreement(log)(Ridge().fit(X, y), X, y),
        lambda: cfd.CounterfactualRanker(log=log).fit(X, y).score(X, y),
        lambda: cfd.compare_models(X, log=log),
        lambda: cfd.estimate_lift(X, log=log),
        lambda: cfd.make_report(X, log=log, baseline="x0"),
        lambda: cfd.distributed.compare_models(frame, list(X), policy=policy),
    ]
    if scope in ("log", "slice"):
        calls.append(lambda: cfd.BannerLog(df, policy=policy))
    for call in calls:
        with pytest.warns(cfd.ReliabilityWarning, match=f"There are {y.sum()} clicks. Count again"):
            call()
    part = df["banner"] > 600
    found = cfd.compare_models(X[part], log=log).warnings["data"][0]
    expected = y.sum() if scope == "log" else y[part].sum()
    assert (found.code, found.cause) == ("counted", f"There are {expected} clicks.")


def test_default_scoring_sees_a_leaked_position(traffic):
    df, log, _, y = traffic
    ranker, cv = cfd.CounterfactualRanker(log=log), cfd.BannerKFold(2, log=log)
    with pytest.warns(cfd.ReliabilityWarning, match="include the log's column 'position'"):
        cross_val_score(ranker, df[["x0", "position"]], y, cv=cv)


def test_the_placebo_does_not_depend_on_the_clock():
    class Slow(cfd.Policy):
        pause = 0

        def rank_probabilities(self, banners, rank):
            time.sleep(self.pause)
            return np.full(banners.shape, 1 / banners.shape[1])

    df = cfd.datasets.make_banner_log(3000, n_slots=3, logger=cfd.Uniform(), random_state=0)
    placebos = []
    for Slow.pause in (0, 0.02):
        log = cfd.BannerLog(df, policy=Slow())
        with pytest.warns(cfd.ReliabilityWarning, match="depend on the displayed order"):
            result = cfd.compare_models({"leak": df["x0"] - 0.2 * df["position"]}, log=log)
        placebos.append(result.models["placebo"]["leak"])
    assert placebos[0] == placebos[1]
