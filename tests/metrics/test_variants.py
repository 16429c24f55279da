from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from sklearn_cfd import (
    BannerLog,
    PlackettLuce,
    Uniform,
    banner_disagreement,
    counterfactual_disagreement,
    counterfactual_ndcg,
)
from sklearn_cfd.datasets import make_banner_log

import oracles


@pytest.mark.parametrize(("m", "k"), [(None, None), (None, 2), (1, None), (4, 1)])
def test_ndcg_matches_enumeration_of_the_draws(small, policy, m, k):
    df = small[small["banner"] < 60].assign(score=small["x0"].round())
    gains, weights = [], []
    for _, banner in df.groupby("banner"):
        n, score = len(banner), banner["score"].to_numpy()
        q = oracles.enumerate_marginals(banner["weight"], banner["rest_weight"].iloc[0])
        for rank in np.flatnonzero(banner["click"]) if n > 1 else []:
            gain = 0
            for draws in map(list, product(range(n), repeat=m or n - 1)):
                above, tied = (
                    (score[draws] > score[rank]).sum(),
                    (score[draws] == score[rank]).sum(),
                )
                places = np.arange(above, above + tied + 1) + 1
                gain += q[draws, rank].prod() * np.mean((places <= (k or 9)) / np.log2(1 + places))
            gains.append(gain)
            weights.append(banner["weight"].iloc[rank])
    options = {"log": BannerLog(df, policy=policy), "n_resamples": m, "k": k}
    assert counterfactual_ndcg(None, df["score"], **options) == pytest.approx(
        np.mean(gains), abs=1e-12
    )
    weighted = counterfactual_ndcg(None, df["score"], sample_weight=df["weight"], **options)
    assert weighted == pytest.approx(np.average(gains, weights=weights), abs=1e-12)


def test_ndcg_with_the_most_draws():
    log = BannerLog(
        {"banner": [0] * 4, "position": range(4), "click": [1, 0, 0, 0]}, policy=Uniform()
    )
    beaten = np.arange(1001)
    exact, _ = integrate.quad(
        lambda p: stats.binom.pmf(beaten, 1000, p) @ (1 / np.log2(2 + beaten)), 0.25, 0.75
    )
    assert counterfactual_ndcg(None, [1, 1, 2, 0], log=log, n_resamples=1000) == pytest.approx(
        2 * exact
    )
    for options in ({"n_resamples": 1001}, {"n_resamples": 0}, {"k": 0}):
        with pytest.raises(ValueError, match="must be an integer"):
            counterfactual_ndcg(None, [1, 1, 2, 0], log=log, **options)


def discounted(values):
    values = np.asarray(values)
    return lambda rows: values[rows] @ (1 / np.arange(1, rows.shape[1] + 1))


def test_banner_disagreement_matches_enumeration(small, policy):
    small["shuffled"] = small["banner"] % 4 == 0
    errors = total = 0
    for _, banner in small.groupby("banner"):
        n = len(banner)
        weights = np.ones(n) if banner["shuffled"].iloc[0] else banner["weight"]
        score, shown = discounted(banner["x0"]), tuple(range(n))
        for order, p in oracles.ordering_probabilities(
            weights, banner["rest_weight"].iloc[0]
        ).items():
            if order != shown:
                own, fresh = score(np.array([shown, order]))
                errors += banner["click"].sum() * p * (own < fresh)
                total += banner["click"].sum() * p
    df = small.sample(frac=1, random_state=0)
    options = {
        "log": BannerLog(df, policy=policy, shuffled="shuffled"),
        "n_resamples": 4000,
        "random_state": 0,
    }
    got = banner_disagreement(discounted(df["x0"]), **options)
    assert got == pytest.approx(errors / total, abs=0.003)
    assert banner_disagreement(discounted(df["x0"]), **options) == got


def test_banner_disagreement_refuses_bad_scores(small, policy):
    log = BannerLog(small, policy=policy)
    with pytest.raises(ValueError, match="one score a banner"):
        banner_disagreement(lambda rows: [1.0], log=log)
    with pytest.raises(ValueError, match=r"non-finite.*first in banner"):
        banner_disagreement(lambda rows: np.full(len(rows), np.nan), log=log)
    with pytest.raises(ValueError, match="cut through"):
        banner_disagreement(discounted(small["x0"]), log=log[::2])


VARIANTS = {
    "whole banner": ("banner", lambda s, log: counterfactual_disagreement(None, s, log=log)),
    "ndcg": ("ordering", lambda s, log: 1 - counterfactual_ndcg(None, s, log=log)),
    "banner model": (
        "ordering",
        lambda s, log: banner_disagreement(discounted(s), log=log, n_resamples=4, random_state=0),
    ),
    "banner model, whole banner": (
        "banner",
        lambda s, log: banner_disagreement(discounted(s), log=log, n_resamples=4, random_state=0),
    ),
}


def losses(variant, strength):
    df = make_banner_log(
        30_000,
        n_slots=4,
        n_candidates=8,
        relevance_strength=strength,
        shuffled_share=0.1,
        include_unshown=True,
        random_state=0,
    )
    resample, loss = VARIANTS[variant]
    log = BannerLog(df, policy=PlackettLuce("weight"), resample=resample, shuffled="shuffled")
    models = df[["relevance", "logging_score", "x0", "x7"]].assign(contrary=-df["logging_score"])
    return pd.Series({name: loss(score, log) for name, score in models.items()})


@pytest.mark.parametrize("variant", VARIANTS)
def test_no_model_gains_from_position_alone(variant):
    # Relevance is constant here, and so gives the value of knowing nothing.
    values = losses(variant, 0)
    assert (values - values["relevance"]).abs().max() < 0.009


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_true_relevance_wins(variant):
    values = losses(variant, 1.5)
    assert values["relevance"] < values.drop("relevance").min() - 0.01
