"""A wrong log or a leaking score warns. A right one does not: warnings are errors here."""

import pickle
import re
import warnings

import numpy as np
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, PlackettLuce, ReliabilityWarning, compare_models
from sklearn_cfd.datasets import make_banner_log


@pytest.fixture(scope="module")
def df():
    return make_banner_log(12_000, relevance_strength=0, random_state=0)


def test_a_sorting_ranker_declared_as_a_softmax(df, policy):
    ranked = df.assign(position=df.groupby("banner")["weight"].rank(ascending=False))
    with pytest.warns(ReliabilityWarning, match="did not make this log.*sort by score") as caught:
        log = BannerLog(ranked, policy=policy)
    stated = float(re.search(r"preference scores (\S+)", str(caught[0].message))[1])
    assert stated == pytest.approx(cfd.check_policy(log).placebo, abs=0.003)
    with pytest.warns(ReliabilityWarning, match="did not make this log"):
        result = compare_models({"x0": df["x0"]}, log=pickle.loads(pickle.dumps(log)))
    assert "did not make" in repr(result) and not result.warnings["leak"]
    model = Ridge().fit(df[["x0"]], df["click"])
    with pytest.warns(ReliabilityWarning, match="did not make this log"):
        cfd.CounterfactualNDCG(log)(model, df[["x0"]], df["click"])

    cfd.CounterfactualNDCG(log, check=False)(model, df[["x0"]], df["click"])
    compare_models({"x0": df["x0"]}, log=log, check=False)
    unguarded = BannerLog(ranked, policy=policy, check=False)
    assert "placebo" not in compare_models({"x0": -df["position"]}, log=unguarded).models


@pytest.mark.parametrize("epsilon", [0.1, 0.3, 0.7])
def test_epsilon_greedy_propensities(epsilon):
    rng, left = np.random.default_rng(0), 10 - np.arange(4)
    greedy = rng.random((3000, 4)) < 1 - epsilon + epsilon / left
    table = {
        "banner": np.repeat(np.arange(3000), 4),
        "position": np.tile(np.arange(4), 3000),
        "click": rng.random(12_000) < 0.1,
        "p": (epsilon / left + (1 - epsilon) * greedy).ravel(),
    }
    with pytest.warns(ReliabilityWarning, match="did not make this log"):
        BannerLog(table, policy=PlackettLuce.from_slot_propensities("p"))
    unguarded = BannerLog(table, policy=PlackettLuce.from_slot_propensities("p"), check=False)
    assert cfd.check_policy(unguarded).verdict.startswith("Fail")


class SometimesShuffled(cfd.Policy):
    columns = ("tied",)

    def rank_probabilities(self, banners, rank):
        place = np.argsort(np.argsort(-banners["tied"], axis=1, kind="stable"), axis=1)
        return 0.8 * (place == rank) + 0.2 / banners.shape[1]


class SwapsNeighbours(cfd.Policy):
    columns = ("weight",)

    def rank_probabilities(self, banners, rank):
        return (np.argsort(np.argsort(-banners["weight"], axis=1), axis=1) // 2 == rank // 2) / 2


class PinsTheTop(cfd.Policy):
    """Conditions on the displayed top product, which is sound."""

    def rank_probabilities(self, banners, rank):
        q = np.zeros(banners.shape)
        q[:, slice(1, None) if rank else 0] = 1
        return q / q.sum(axis=1, keepdims=True)


def test_exact_checks_on_a_users_policy():
    df = make_banner_log(60, shuffled_share=1, random_state=0)
    with pytest.warns(ReliabilityWarning) as caught:
        BannerLog(df, policy=SwapsNeighbours())
    assert re.search(r"probability 0 to 6\d\.\d%", str(caught[0].message))
    with pytest.warns(ReliabilityWarning) as caught:
        BannerLog(
            df.assign(tied=df["weight"] > 0.5).astype({"tied": int}), policy=SometimesShuffled()
        )
    assert re.search("depends on the displayed order.*80%.*Ties", str(caught[0].message))
    assert BannerLog(df, policy=PinsTheTop()).n_pairs == 4 * df["click"][df["position"] > 0].sum()


def test_feedback_drawn_with_replacement_is_refused_and_a_reward_is_a_value():
    feedback = {
        "slate_id": np.repeat([0, 1], 2),
        "position": np.tile([0, 1], 2),
        "action": np.array([0, 1, 1, 0]),
        "reward": np.array([0.75, 0.25, 0.5, 0.5]),
        "pscore_cascade": np.full(4, 0.5),
    }
    log = BannerLog.from_bandit_feedback(feedback)
    assert cfd.counterfactual_disagreement(None, [1, 0, 0, 1], log=log) == pytest.approx(0.375)
    with pytest.raises(ValueError, match=r"with replacement \(1 banner, first in banner 1\)"):
        BannerLog.from_bandit_feedback(feedback | {"action": np.array([0, 1, 1, 1])})
    with pytest.warns(ReliabilityWarning, match="fractions on 4 rows.*value="):
        BannerLog(feedback, policy=cfd.Uniform(), banner="slate_id", click="reward")


def test_a_leak_is_named(df, policy):
    log = BannerLog(df, policy=policy)
    with pytest.warns(ReliabilityWarning, match="model 'production' depend on the displayed order"):
        result = compare_models({"production": -df["position"], "x0": df["x0"]}, log=log)
    assert len(result.warnings["leak"]) == 1
    assert result.models["placebo"]["x0"] == pytest.approx(0.5, abs=0.01)
    X = df[["x0", "position"]].to_numpy()
    fold = np.flatnonzero(df["banner"] % 5 == 0)[::-1]
    with pytest.warns(ReliabilityWarning, match="the model depend on the displayed order"):
        cfd.CounterfactualDisagreement(log)(Ridge().fit(X, log.target), X[fold], log.target[fold])


def test_a_position_that_is_held_constant_is_no_leak(traffic):
    df, log, _, y = traffic
    X, scorer = df[["x0", "position"]], cfd.CounterfactualDisagreement(log)
    fitted, expected = Ridge().fit(X, y), -cfd.counterfactual_disagreement(y, df["x0"], log=log)
    holding = make_pipeline(FunctionTransformer(lambda X: X.assign(position=0)), fitted)
    dropping = make_pipeline(make_column_transformer(("passthrough", ["x0"])), Ridge()).fit(X, y)
    for model, given in ((fitted, X.assign(position=0)), (holding, X), (dropping, X)):
        assert scorer(model, given, y) == pytest.approx(expected)
    with pytest.warns(ReliabilityWarning, match="features include"):
        scorer(fitted, pl.from_pandas(X), y)


@pytest.mark.parametrize(
    "world", [{}, {"temperature": 0.05}, {"logger_quality": 0.9, "relevance_strength": 2}], ids=str
)
@pytest.mark.parametrize(("n_banners", "n_logs"), [(300, 60), (20_000, 1)])
def test_right_logs_stay_quiet(world, n_banners, n_logs):
    df = make_banner_log(n_banners * n_logs, n_candidates=10, **world, random_state=0)
    df["user"] = df["banner"] // 4
    policy, alarms = PlackettLuce("weight", rest_weight="rest_weight"), 0
    for _, part in df.groupby(df["banner"] // n_banners):
        clicked = part[part.groupby("banner")["click"].transform("max") > 0]
        for table, cluster in ((part, None), (part, "user"), (clicked, None)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of too little data, which is true
                log = BannerLog(table, policy=policy, cluster=cluster)
                found = compare_models(
                    table[["relevance", "weight"]], log=log, y_true=log.target
                ).warnings
            alarms += bool(found["policy"] or found["leak"])
    assert alarms <= 0.01 * 3 * n_logs


def test_a_policy_that_knows_only_the_clicked_banners_still_works(small, small_value):
    class Partial(cfd.Policy):
        columns = ("weight", "rest_weight")

        def __init__(self):
            self._cost, self._contexts, self._is_conditional = "mine", 7, True

        def rank_probabilities(self, banners, rank):
            return cfd.rank_probabilities(
                banners["weight"], banners["rest_weight"][:, 0], rank=rank
            )

    small["weight"] = small["weight"].where(small.groupby("banner")["click"].transform("max") > 0)
    with pytest.warns(ReliabilityWarning, match="guards could not run"):
        log = BannerLog(small, policy=Partial())
    assert cfd.counterfactual_disagreement(None, small["x0"], log=log) == pytest.approx(small_value)


def test_a_comparison_on_a_sliver_of_a_long_log_draws_its_own_placebo(policy):
    df = make_banner_log(150_000, n_candidates=6, n_features=6, random_state=0)
    log, part = BannerLog(df, policy=policy), df[df["banner"].between(5000, 5399)]
    scores = {"leak": part["x0"] - 0.4 * part["position"], "honest": part["x0"]}
    with pytest.warns(ReliabilityWarning, match="model 'leak' depend on the displayed order"):
        got = compare_models(scores, log=log).models["placebo"]
    alone = cfd.check_policy(BannerLog(part, policy=policy), y_score=scores["leak"])
    assert got["leak"] == pytest.approx(alone.placebo)
