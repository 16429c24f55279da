"""What every built-in policy promises. A new policy joins by adding a case."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd
from sklearn_cfd.datasets import make_banner_log, simulate_traffic
from sklearn_cfd.log._banner_log import view_of
from sklearn_cfd.policies._law import Batch


def softmax_table():
    df = make_banner_log(
        40, n_slots=[1, 3, 4], n_candidates=6, include_unshown=True, random_state=0
    )
    df["weight"] = np.ceil(df["weight"] * 3)  # ties
    banner = df.groupby("banner")["weight"]
    df["p"] = df["weight"] / (banner.transform("sum") - banner.cumsum() + df["weight"])
    return df.assign(prefix=df.groupby("banner")["p"].cumprod(), z=np.log(df["weight"]))


def served(policy, with_candidates=True):
    options = {"n_slots": [1, 3, 4], "n_candidates": 6, "include_unshown": True, "random_state": 0}
    return policy, lambda: make_banner_log(40, logger=policy, **options), with_candidates


def repeated_table():
    rng = np.random.default_rng(0)
    documents = np.zeros(8), np.arange(8) // 4, rng.normal(size=8)
    return simulate_traffic(*documents, n_banners=40, n_slots=[1, 3, 4], random_state=0)


# name: the policy, its table, and whether it serves resample="banner"
CASES = {
    "uniform": (cfd.Uniform(), softmax_table, True),
    "weights": (cfd.PlackettLuce("weight"), softmax_table, True),
    "logits": (cfd.PlackettLuce.from_logits("z", temperature=0.7), softmax_table, True),
    "slots": (cfd.PlackettLuce.from_slot_propensities("p"), softmax_table, False),
    "prefixes": (cfd.PlackettLuce.from_prefix_propensities("prefix"), softmax_table, False),
    "fitted": (cfd.PlackettLuce.fitted("logging_score"), softmax_table, False),
    "fixed": served(cfd.Deterministic()),
    "repeated": (cfd.Repeated("query", "row"), repeated_table, False),
    "A/B": served(cfd.ABTest({"a": 0.7, "b": 0.3})),
    "draft": served(cfd.TeamDraft("a", "b")),
    "top": served(cfd.Rearranged.shuffled_top("a", k=3, share=0.5)),
    "adjacent": served(cfd.Rearranged.adjacent_swap("a", share=0.5)),
    "pivot": served(cfd.Rearranged.pivot_swap("a", share=0.5)),
    "fair": served(cfd.Rearranged.fair_pairs("a")),
    "greedy": served(cfd.EpsilonGreedy("a", epsilon=0.3, n_candidates=6)),
    "noisy": served(cfd.NoisyScores("s", scale="scale")),
    "switched": served(
        cfd.Switched(
            "rule", {0: cfd.TeamDraft("a", "b"), 1: cfd.PlackettLuce("w"), 2: cfd.Uniform()}
        )
    ),
    "by slot": served(cfd.SlotProbabilities(list("pqrs"))),
}
RUNS = [(name, "ordering") for name in CASES] + [(n, "banner") for n in CASES if CASES[n][2]]
RUNS.remove(("by slot", "ordering"))


@pytest.fixture(params=RUNS, ids="-".join)
def batches(request):
    """A law, and for each batch q as [banner, product, rank]."""
    name, resample = request.param
    policy, table, _ = CASES[name]
    df = table()
    df = df.assign(
        click=df["position"].notna(), shuffled=(df["banner"] % 5 == 0) & (name != "by slot")
    )
    options = {"position_curve": [1] * 4} if name == "fixed" else {}
    law = view_of(
        cfd.BannerLog(
            df, policy=policy, shuffled="shuffled", resample=resample, check=False, **options
        )
    ).law
    return law, [(batch, matrix(law, batch)) for _, batch in law.batches(pd.unique(df["banner"]))]


def matrix(law, batch):
    return np.stack([law.column(batch, rank) for rank in range(batch.n_shown)], axis=2)


def test_every_built_in_policy_has_a_case():
    exported = [getattr(cfd, name) for name in cfd.__all__]
    policies = {c for c in exported if isinstance(c, type) and cfd.Policy in c.__mro__[1:]}
    assert policies == {type(case[0]) for case in CASES.values()}


def test_rows_and_columns_sum_to_one(batches, request):
    for batch, q in batches[1]:
        assert q.min() >= 0
        assert_allclose(q.sum(axis=1), 1)
        if "by slot" in request.node.name:
            continue  # each column is conditional on other things
        for product in range(batch.n_shown):
            assert_allclose(batches[0].row(batch, product), q[:, product], atol=1e-6)
        assert q.sum(axis=2).max() < 1 + 1e-6  # a candidate may stay unshown
        if batch.n_shown == q.shape[1]:
            assert_allclose(q.sum(axis=2), 1, atol=1e-6)


def test_q_follows_the_products(batches, request):
    law, rng = batches[0], np.random.default_rng(0)
    for batch, q in batches[1]:
        order = rng.permutation(q.shape[1])
        listed = Batch(batch.banners, batch.entries.take(order, axis=1), batch.n_shown)
        assert_allclose(
            matrix(law, listed), q[:, order], atol=1e-6 if "noisy" in request.node.name else 1e-9
        )


def test_draws_agree_with_q(batches, request):
    if request.node.callspec.id in ("by slot-banner", "noisy-ordering"):
        pytest.skip("it refuses to draw, which test_loggers.py tests")
    law, size = batches[0], 4000
    for batch, q in batches[1]:
        draws = law.draws(batch, size, np.random.default_rng(0))
        share = (draws[:, None] == np.arange(q.shape[1])[:, None, None]).mean(axis=2)
        assert (np.abs(share - q) <= 5 * np.sqrt(np.abs(q * (1 - q)) / size) + 2 / size).all()
