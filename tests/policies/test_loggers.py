"""The loggers against enumeration of their rules, and on simulations of them."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, Rearranged, compare_models
from sklearn_cfd.datasets import make_banner_log
from sklearn_cfd.log._banner_log import view_of

import rules

SHARES = {"a": 0.5, "b": 0.3, "c": 0.2}
LOGGERS = {
    "A/B": (cfd.ABTest(SHARES), rules.ab_test(SHARES)),
    "draft": (cfd.TeamDraft("a", "b"), rules.team_draft),
    "top": (
        Rearranged.shuffled_top("a", k=3, share=0.7),
        rules.rearranged(0.7, rules.shuffled_top),
    ),
    "adjacent": (
        Rearranged.adjacent_swap("a", share=0.6),
        rules.rearranged(0.6, rules.adjacent_swap),
    ),
    "pivot": (
        Rearranged.pivot_swap("a", share=0.6, pivot=1),
        rules.rearranged(0.6, rules.second_slot_swap),
    ),
    "fair": (Rearranged.fair_pairs("a", share=0.9), rules.rearranged(0.9, rules.fair_pairs)),
    "matrix": (
        Rearranged("a", rules.rotation_matrix),
        rules.rearranged(0.4, rules.rotate_below_a_pinned_top),
    ),
    "greedy": (
        cfd.EpsilonGreedy("a", epsilon="epsilon", n_candidates="count"),
        rules.epsilon_greedy,
    ),
    "noisy": (cfd.NoisyScores("score", scale="scale"), rules.noisy_scores),
}
SLOTS = cfd.SlotProbabilities([f"p{k}" for k in range(5)])
POLICIES = {name: case[0] for name, case in LOGGERS.items()} | {"slots": SLOTS}


def simulate(name, n_banners, **options):
    options = {"n_slots": [1, 2, 4, 5], "n_candidates": 6, "random_state": 0} | options
    df = make_banner_log(n_banners, logger=POLICIES[name], **options)
    return df, {"policy": POLICIES[name], "resample": "banner" if name == "slots" else "ordering"}


@pytest.mark.parametrize(
    ("name", "resample"),
    [(n, r) for n in LOGGERS for r in ("ordering", "banner") if (n, r) != ("noisy", "banner")],
)
def test_q_matches_enumeration(name, resample):
    sizes = [1, 2, 4] if name == "noisy" else [1, 2, 4, 5]
    df, options = simulate(name, 25, n_slots=sizes, include_unshown=True)
    if name == "noisy":  # ties, and scales far apart
        df["score"], df["scale"] = (
            df["score"].round(),
            df["scale"] ** np.where(df["banner"] % 2, 1, -4) + 0.2,
        )
    table = df if resample == "banner" or name == "noisy" else df.dropna(subset="position")
    table = table.assign(click=table["position"].notna())
    law = view_of(BannerLog(table, **options | {"resample": resample}, check=False)).law
    for _, batch in law.batches(np.arange(25)):
        n = batch.n_shown
        columns = np.stack([law.column(batch, r) for r in range(n)], axis=2)
        rows = np.stack([law.row(batch, j) for j in range(n)], axis=1)
        prefixes = [law.prefix(batch, r) for r in range(n)]
        for i, banner in enumerate(batch.banners):
            candidates, listed = (
                df[df["banner"] == banner],
                list(table.index[law.lineup.rows(batch.entries[i])]),
            )
            q, given = rules.marginals(LOGGERS[name][1](candidates, n), listed[:n], listed)
            assert_allclose(columns[i], q, atol=1e-6 if name == "noisy" else 1e-12)
            assert_allclose(rows[i], q[:n], atol=1e-6 if name == "noisy" else 1e-12)
            for r in range(n) if name not in ("noisy", "matrix") else ():
                top = sum(
                    p for order, p in given.items() if list(order[: r + 1]) == listed[: r + 1]
                )
                assert prefixes[r][i] == pytest.approx(top)


def test_noisy_scores_of_two_in_closed_form_and_of_fifty_by_symmetry(simd):
    gap, scale = np.linspace(-5, 5, 21), np.geomspace(0.01, 100, 21)
    table = {"banner": np.repeat(range(21), 2), "position": [0, 1] * 21, "click": [1, 0] * 21}
    table |= {"s": np.c_[gap, 0 * gap].ravel(), "scale": np.c_[scale, 1 + 0 * gap].ravel()}
    policy = cfd.NoisyScores("s", scale="scale", all_shown=True)
    weight = view_of(BannerLog(table, policy=policy, check=False)).pairs.weight
    assert_allclose(weight, rules.ndtr(-gap / np.hypot(scale, 1)), atol=1e-6)
    df, options = simulate("noisy", 2, n_slots=50, n_candidates=120)
    law = view_of(BannerLog(df, **options, check=False)).law
    ((_, batch),) = law.batches(np.arange(2))
    q = np.stack([law.column(batch, r) for r in range(50)], axis=2)
    assert_allclose(q.sum(axis=2), 1, atol=1e-6)
    assert_allclose(law.row(batch, 7), q[:, 7], atol=1e-6)


@pytest.mark.filterwarnings("ignore:The verdict covers few pairs", "ignore:.*is extrapolated")
@pytest.mark.parametrize(
    ("name", "variant"),
    [
        (n, v)
        for n in POLICIES
        for v in ("plain", "curve", "candidates", "candidates and curve")
        if n != "slots" or v == "plain"
    ],
)
def test_position_only_clicks_give_a_half(name, variant):
    df, options = simulate(
        name,
        6000,
        relevance_strength=0,
        shuffled_share=0.1,
        include_unshown="candidates" in variant,
    )
    df["position"] = df["position"] + 2 * (df["position"] > 1)  # two slots of ads
    options |= {"shuffled": "shuffled", "position_gaps": "ignore"}
    options |= {"position_curve": "fit"} if "curve" in variant else {}
    options |= {"resample": "banner"} if "candidates" in variant else {}
    log = pickle.loads(pickle.dumps(BannerLog(df, **options)))
    models = compare_models(df[["logging_score", "x0", "x4"]], log=log).models
    assert (abs(models["disagreement"] - 0.5) < 3.5 * models["std_error"]).all()
    assert models["std_error"].max() < 0.04


@pytest.mark.filterwarnings("ignore::sklearn_cfd.ReliabilityWarning")
@pytest.mark.parametrize("name", POLICIES)
def test_fifty_slots_and_dask(name):
    policy = (
        cfd.SlotProbabilities([f"p{k}" for k in range(50)]) if name == "slots" else POLICIES[name]
    )
    df = make_banner_log(40, n_slots=[3, 50], n_candidates=60, logger=policy, random_state=0)
    options = {
        "policy": policy,
        **({"resample": "banner"} if name == "slots" else {"position_curve": "fit"}),
    }
    expected = compare_models({"x0": df["x0"]}, log=BannerLog(df, **options)).models
    frame = dd.from_pandas(df.sample(frac=1, random_state=0), npartitions=3, sort=False)
    got = cfd.distributed.compare_models(frame, ["x0"], **options).models
    pd.testing.assert_frame_equal(got, expected, atol=1e-8)


@pytest.mark.parametrize("name", [n for n in POLICIES if n != "greedy"])
def test_an_impossible_banner_is_refused_or_skipped(name):
    df, options = simulate(name, 300, n_slots=5)
    rows = df.index[(df["banner"] == 7) & df["position"].notna()]
    df.loc[rows, "click"] = 1
    if name == "noisy":
        df.loc[rows[0], "score"] = -100
    elif name == "slots":
        df.loc[rows[:2], "p0"] = [0, df.loc[rows[:2], "p0"].sum()]
    else:
        df.loc[rows[0], [c for c in "abc" if c in df]] = 9
    with pytest.raises(ValueError, match=r"could not have shown.*first in banner 7.*'skip'"):
        BannerLog(df, **options)
    others = df[df["banner"] != 7]
    for curve in [None] if name == "slots" else [None, [1, 0.5, 0.4, 0.3, 0.2]]:
        log = BannerLog(df, **options, impossible="skip", position_curve=curve)
        assert log.n_impossible == 1 and "1 impossible banner" in repr(log)
        expected = cfd.counterfactual_disagreement(
            None, others["x0"].values, log=BannerLog(others, **options, position_curve=curve)
        )
        assert cfd.counterfactual_disagreement(None, df["x0"], log=log) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda df: df.assign(a=df["a"] + 1),
            "'a' count from 1, but the positions count from 0. Subtract",
        ),
        (lambda df: df.assign(position=df["position"] + 1), "count from 0.*from 1. Add"),
        (
            lambda df: df.assign(a=df["a"].mask(df.index == 1, df["a"][0])),
            "repeated rank.*banner 0",
        ),
        (lambda df: df.assign(a=df["a"] * 1.5), "not a whole number"),
    ],
)
@pytest.mark.parametrize("name", ["A/B", "draft", "fair", "greedy"])
def test_bad_ranks(name, change, message):
    df, options = simulate(name, 300, n_slots=4)
    with pytest.raises(ValueError, match=message):
        BannerLog(change(df), **options)


def test_ranks_from_one_missing_ranks_and_a_pinned_top_slot():
    df, options = simulate("A/B", 300, n_slots=3)
    expected = BannerLog(df, **options).n_pairs
    from_one = df.assign(**{name: df[name] + 1 for name in ("position", "a", "b", "c")})
    assert BannerLog(from_one, **options).n_pairs == expected
    assert BannerLog(df.assign(b=df["b"].where(df["b"] < 3)), **options).n_pairs == expected
    pinned = df.assign(position=df["position"] + 1)
    assert BannerLog(pinned, **options, position_gaps="ignore").n_pairs == expected


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda df: cfd.ABTest({"a": 70, "b": 30}), "sum to 1, but sum to 100"),
        (lambda df: cfd.EpsilonGreedy("a", epsilon=2, n_candidates=5), "epsilon"),
        (lambda df: cfd.TeamDraft(df["a"], "b"), "names of columns"),
        (lambda df: Rearranged("a", [[1, 0], [1, 0]]), "rows and columns that sum to 1"),
        (lambda df: BannerLog(df, policy=Rearranged("a", np.eye(3))), "for 3 slots.*function"),
        (
            lambda df: BannerLog(df, policy=cfd.EpsilonGreedy("a", epsilon=0, n_candidates=6)),
            "could not have",
        ),
        (
            lambda df: BannerLog(df, policy=cfd.EpsilonGreedy("a", epsilon=0.1, n_candidates=4)),
            "n_candidates",
        ),
        (lambda df: BannerLog(df, policy=POLICIES["greedy"], resample="banner"), "every candidate"),
        (lambda df: BannerLog(df, policy=cfd.NoisyScores("x0", scale=1)), "all_shown=True"),
        (lambda df: BannerLog(df, policy=cfd.SlotProbabilities(["epsilon"])), "resample='banner'"),
        (
            lambda df: BannerLog(
                df, policy=cfd.SlotProbabilities(["epsilon"] * 4), resample="banner"
            ),
            "not a distribution",
        ),
    ],
)
def test_bad_declarations(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(simulate("greedy", 100, n_slots=4)[0])


def test_what_a_policy_cannot_serve_is_refused():
    for name in ("slots", "matrix", "noisy"):
        df, options = simulate(name, 100, n_slots=4)
        with pytest.raises(ValueError, match=r"cannot draw|no exact way to draw"):
            cfd.banner_disagreement(lambda rows: rows[:, 0], log=BannerLog(df, **options))
    df, options = simulate("slots", 100)
    with pytest.raises(ValueError, match="cannot use a position curve"):
        BannerLog(df, **options, position_curve="fit")


@pytest.mark.parametrize(
    ("name", "declared"),
    [
        ("A/B", cfd.ABTest({"a": 0.1, "b": 0.1, "c": 0.8})),
        ("adjacent", Rearranged.adjacent_swap("a", share=0.2)),
        ("greedy", cfd.EpsilonGreedy("a", epsilon=0.6, n_candidates=6)),
        ("noisy", cfd.NoisyScores("score", scale=3)),
    ],
)
def test_the_guards_catch_a_wrong_parameter(name, declared):
    with pytest.warns(cfd.ReliabilityWarning, match="did not make this log"):
        BannerLog(simulate(name, 2000, n_slots=4)[0], policy=declared)


@pytest.mark.filterwarnings("error::FutureWarning", "error::DeprecationWarning")
def test_repeated_where_a_banner_size_occurs_once():
    data = {"banner": [1, 1, 2, 2, 3, 3, 3], "position": [0, 1, 0, 1, 0, 1, 2], "query": [0] * 7}
    data |= {"click": [1, 0, 1, 0, 0, 0, 1], "product": list("abbaabc")}
    log = BannerLog(data, policy=cfd.Repeated("query", "product"), position_curve=[1, 0.5, 0.3])
    assert log.n_pairs == 4
