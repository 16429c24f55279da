import pickle
from itertools import permutations

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.metrics import label_ranking_average_precision_score, ndcg_score
from sklearn.model_selection import GridSearchCV, cross_val_score

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, ReliabilityWarning, compare_models, get_scorer
from sklearn_cfd.datasets import make_banner_log

import oracles
import small_logs

SOFTMAX = cfd.PlackettLuce("weight", rest_weight="rest_weight")
DISCOUNTS = {
    "mrr": lambda r: 1 / (1 + r),
    "ndcg@2": lambda r: (r < 2) / np.log2(2 + r),
    "recall@1": lambda r: r < 1,
}


def value(metric, score, log, **options):
    return compare_models({"m": score}, log=log, metric=metric, **options).models.iloc[0, 0]


@pytest.mark.parametrize("n_banners", [60, 3000])  # the first is too short to fit a curve
def test_shuffled_single_clicks_give_scikit_learns_figures(n_banners):
    rng = np.random.default_rng(0)
    click = rng.multinomial(1, [0.5, 0.2, 0.15, 0.1, 0.05], n_banners)
    score = rng.normal(size=click.shape) + click
    banner, position = np.indices(click.shape).reshape(2, -1)
    table = {"banner": banner, "position": position, "click": click.ravel()}
    log = BannerLog(table, policy=cfd.Uniform())
    expected = label_ranking_average_precision_score(click, score)
    assert value("mrr", score.ravel(), log) == pytest.approx(expected)
    for own in (score, score.round()):
        assert value("ndcg@3", own.ravel(), log) == pytest.approx(ndcg_score(click, own, k=3))


@pytest.mark.parametrize("metric", [*DISCOUNTS, "clicks"])
def test_matches_enumeration_with_ties_weights_and_a_slice(metric):
    df = make_banner_log(700, n_slots=[1, 2, 4], position_bias=0.3, random_state=0)
    df["score"], exposure = df["x0"].round(), np.array([1, 0.6, 0.5, 0.2])
    part, top, bottom = df[df["banner"] >= 100], 0, 0
    for _, banner in part.groupby("banner"):
        q = oracles.enumerate_marginals(banner["weight"], banner["rest_weight"].iloc[0])
        n, score = len(banner), banner["score"].to_numpy()
        orders = [o for o in permutations(range(n)) if (np.diff(score[list(o)]) <= 0).all()]
        for r in np.flatnonzero(banner["click"]):
            new, own = np.array([o.index(r) for o in orders]), banner["relevance"].iloc[r]
            if metric == "clicks":
                top += own * exposure[new].mean() / (q[r] @ exposure[:n])
                bottom += own
            else:
                own *= exposure[:n].mean() / (q[r] @ exposure[:n])
                top += own * DISCOUNTS[metric](new).mean()
                bottom += own
    log = BannerLog(df.sample(frac=1, random_state=0), policy=SOFTMAX, position_curve=exposure)
    got = value(metric, part["score"], log, sample_weight=part["relevance"])
    assert got == pytest.approx(top / bottom - (metric == "clicks"))


def test_intervals_cover_with_the_noise_of_the_curve():
    covered = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        quality, noise, more = rng.normal(size=(3, 2500, 4))
        appeal, old, new = small_logs.appeal_of(quality), quality + noise, quality + 0.5 * more
        df = small_logs.sliced(appeal, old, 0.4, rng, new=new)
        log = BannerLog(
            df, policy=cfd.Deterministic(), shuffled="shuffled", position_curve="fit", check=False
        )
        scores = df[["production", "new"]]
        mrr = compare_models(scores, log=log, metric="mrr").models.loc["production"]
        lifts = cfd.estimate_lift(scores, log=log, baseline="production").loc["new"]
        truth = (appeal / (1 + small_logs.ranks(old))).sum() / appeal.sum()
        gain = small_logs.gain(appeal, new, old)
        rows = [(mrr, truth), (lifts.loc["curve"], gain), (lifts.loc["slot"], gain)]
        covered.append([row["ci_low"] < true < row["ci_high"] for row, true in rows])
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.045)  # benchmarks/ runs more logs


@pytest.mark.parametrize("metric", ["clicks", "ndcg@2", "disagreement"])
def test_the_scorer_dask_and_lift_agree(metric):
    df = make_banner_log(3000, n_slots=[2, 4], random_state=0)
    log, X, y = BannerLog(df, policy=SOFTMAX), df[["x0", "x1"]], df["click"]
    model = Ridge().fit(X, y)
    df["m"] = model.predict(X)
    result = compare_models(df[["m", "x7"]], log=log, metric=metric)
    assert result.models.columns[0] == metric and repr(result).splitlines()[3].startswith("m ")
    sign = -1 if metric == "disagreement" else 1
    scorer = pickle.loads(pickle.dumps(get_scorer(metric, log)))
    assert scorer(model, X, y) == pytest.approx(sign * result.models.iloc[0, 0])
    frame = dd.from_pandas(df, npartitions=3)
    far = cfd.distributed.compare_models(frame, ["m", "x7"], policy=SOFTMAX, metric=metric)
    for name in ("models", "pairs", "by_rank"):
        pd.testing.assert_frame_equal(getattr(far, name), getattr(result, name), atol=1e-9)
    if metric == "clicks":
        lift = cfd.estimate_lift(df[["m"]], log=log)["lift"]
        assert result.models["clicks"]["m"] == pytest.approx(lift["m", "curve"])


def test_a_search_selects_on_clicks_bound_or_routed(traffic):
    _, log, X, y = traffic
    cv = cfd.BannerKFold(3, log=log)
    grid = {"positive": [False], "alpha": [1]}
    search = GridSearchCV(Ridge(), grid, scoring=get_scorer("clicks", log), cv=cv).fit(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        tools = {"scoring": get_scorer("clicks"), "cv": cfd.BannerKFold(3)}
        routed = cross_val_score(Ridge(), X, y, params={"log": log}, **tools)
    assert search.best_score_ == pytest.approx(routed.mean()) and search.best_score_ > 0.05


def test_a_log_that_gives_no_curve_names_the_fix():
    policy = cfd.SlotProbabilities(["p", "q"])
    df = make_banner_log(500, n_slots=2, n_candidates=3, logger=policy, random_state=0)
    cold = make_banner_log(150, temperature=0.1, random_state=0)
    for table, log in (
        (df, BannerLog(df, policy=policy, resample="banner")),
        (cold, BannerLog(cold, policy=SOFTMAX)),
    ):
        with pytest.raises(ValueError, match=r"mrr needs a position curve.*metric='disagreement'"):
            get_scorer("mrr", log)
        with pytest.raises(ValueError, match="clicks needs a position curve"):
            value("clicks", table["x0"], log)
    for bad in ("ndcg", "ndcg@0", "recall@k", "auc", None):
        with pytest.raises(ValueError, match="metric must be"):
            get_scorer(bad)


def test_clicks_among_candidates_that_are_hardly_shown():
    df = make_banner_log(
        6000, n_slots=2, n_candidates=8, temperature=0.3, include_unshown=True, random_state=0
    )
    log = BannerLog(df, policy=SOFTMAX, resample="banner", position_curve=[1, 0.5])
    with pytest.warns(ReliabilityWarning, match="hardly ever shows"):
        value("clicks", -df["weight"], log)
    assert value("clicks", df["weight"], log) == pytest.approx(0, abs=0.1)
