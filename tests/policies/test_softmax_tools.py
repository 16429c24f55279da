"""A softmax that is fitted afterwards, and one that is drawn at serving time."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, PlackettLuce, draw_banner
from sklearn_cfd.datasets import make_banner_log, simulate_traffic

import oracles

FITTED = PlackettLuce.fitted("logging_score")


@pytest.mark.parametrize("temperature", [0.5, 2])
def test_the_bias_is_small_with_six_to_sixty_candidates(temperature):
    rng = np.random.default_rng(0)
    query = np.repeat(np.arange(3000), rng.integers(6, 61, 3000))
    score = rng.normal(size=len(query))
    df = simulate_traffic(
        0 * score, query, score, n_banners=40_000, temperature=temperature, random_state=0
    )
    log = BannerLog(df, policy=FITTED)
    assert abs(cfd.check_policy(log, y_score=df["logging_score"]).placebo - 0.5) < 0.005
    assert abs(cfd.check_policy(log, y_score=df["logging_score"].abs()).placebo - 0.5) < 0.005


def test_it_finds_a_true_temperature_shows_it_and_can_be_reused():
    df = make_banner_log(5000, n_slots=5, n_candidates=5, temperature=0.4, random_state=0)
    df["logging_score"] = 100 * df["logging_score"] + df["banner"]
    log = pickle.loads(pickle.dumps(BannerLog(df, policy=FITTED)))
    assert log.policy.fitted_params["temperature"] == pytest.approx(40, rel=0.05)
    assert "with temperature 4" in repr(log) or "with temperature 39" in repr(log)
    assert not FITTED.fitted_params
    frame = dd.from_pandas(df, npartitions=2)
    with pytest.raises(ValueError, match=r"log\.policy"):
        cfd.distributed.compare_models(frame, ["x0"], policy=FITTED)
    got = cfd.distributed.compare_models(frame, ["x0"], policy=log.policy).models["disagreement"]
    assert got["x0"] == pytest.approx(cfd.counterfactual_disagreement(None, df["x0"], log=log))


def test_it_says_when_the_orders_are_no_softmax():
    with pytest.raises(ValueError, match=r"deterministic.*Deterministic"):
        BannerLog(make_banner_log(500, logger=cfd.Deterministic(), random_state=0), policy=FITTED)
    with pytest.raises(ValueError, match="higher scores do not come first"):
        BannerLog(
            make_banner_log(5000, random_state=0).eval("s = -logging_score"),
            policy=PlackettLuce.fitted("s"),
        )
    for logger in (
        cfd.EpsilonGreedy("a", epsilon=0.3, n_candidates=20),
        cfd.Rearranged.shuffled_top("a", k=3),
    ):
        with pytest.warns(cfd.ReliabilityWarning) as caught:
            BannerLog(make_banner_log(3000, logger=logger, random_state=0), policy=FITTED)
        assert any("plainly no softmax" in str(warning.message) for warning in caught)


def test_draw_banner_follows_the_softmax_and_records_enough():
    rng, scores = np.random.default_rng(0), [1.0, 0.0, 2.0, -1.0]
    draws = [draw_banner(scores, 2, temperature=2, random_state=rng) for _ in range(6000)]
    exact = (
        pd.Series(oracles.ordering_probabilities(np.exp(np.divide(scores, 2)), 0))
        .groupby(level=[0, 1])
        .sum()
    )
    counts = pd.Series([tuple(d.order) for d in draws]).value_counts()
    assert stats.chisquare([counts[order] for order in exact.index], 6000 * exact).pvalue > 0.01
    for order, log_weight, log_rest in draws[:20]:
        assert list(log_weight) == [scores[j] / 2 for j in order]
        assert np.exp(log_rest) == pytest.approx(np.exp(np.delete(scores, order) / 2).sum())
    df = (
        pd.DataFrame([d._asdict() for d in draws])
        .explode(["order", "log_weight"])
        .reset_index(names="banner")
    )
    df = df.assign(position=df.index % 2, click=df.index % 4 == 0)
    policy = PlackettLuce.from_logits("log_weight", log_rest="log_rest")
    assert cfd.check_policy(BannerLog(df, policy=policy)).p_value > 0.01


def test_draw_banner_at_the_edges():
    order, _, log_rest = draw_banner(np.array([5000.0, 9000.0]), 3)
    assert list(order) == [1, 0] and log_rest == -np.inf
    assert len({tuple(draw_banner(np.zeros(50), 5).order) for _ in range(5)}) > 1
    for arguments, options in [
        (([], 1), {}),
        (([np.nan], 1), {}),
        (([1], 0), {}),
        (([1], 1), {"temperature": 0.0}),
    ]:
        with pytest.raises(ValueError, match="must"):
            draw_banner(*arguments, **options)
