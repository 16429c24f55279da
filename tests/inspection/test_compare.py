import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_cfd import (
    BannerLog,
    PlackettLuce,
    ReliabilityWarning,
    compare_models,
    counterfactual_disagreement,
    sample_orderings,
)


@pytest.mark.filterwarnings("ignore:ties='reject' discards", "ignore:Too little data")
@pytest.mark.parametrize("ties", ["half", "reject"])
@pytest.mark.parametrize("unit", ["banner", "user"])
def test_matches_the_delta_method_on_enumerated_pairs(small, small_pairs, policy, ties, unit):
    df = small.assign(user=small["banner"] % 40, x0=small["x0"].round(), rank=small["position"])
    df["size"] = df.groupby("banner")["x0"].transform("size")
    log = BannerLog(df, policy=policy, cluster="user" if unit == "user" else None)
    result = compare_models(
        df[["x0", "x1", "x7"]], log=log, ties=ties, sample_weight=df["weight"], confidence_level=0.9
    )

    clicked, other, q = map(np.array, zip(*small_pairs, strict=True))
    pairs = df.loc[clicked].reset_index(drop=True)
    q = q * pairs["weight"]

    def estimate(name, rows=slice(None)):
        lead = np.sign(df[name].to_numpy()[other] - pairs[name])
        weight = q if ties == "half" else q * (lead != 0)
        sums = (
            pd.DataFrame({"e": weight * (1 + lead) / 2, "w": weight})[rows]
            .groupby(pairs[unit])
            .sum()
        )
        value = sums["e"].sum() / sums["w"].sum()
        n = len(sums) if isinstance(rows, slice) else (sums["w"] > 0).sum()
        return value, (sums["e"] - value * sums["w"]) / sums["w"].sum() * np.sqrt(n / (n - 1))

    for name, row in result.models.iterrows():
        value, influence = estimate(name)
        assert_allclose(row[["disagreement", "std_error"]], [value, np.linalg.norm(influence)])
        reach = stats.t.ppf(0.95, result.effective_clusters - 1) * row["std_error"]
        assert_allclose(row[["ci_low", "ci_high"]], [value - reach, value + reach])
    for row in result.pairs.itertuples():
        (a, of_a), (b, of_b) = estimate(row.model_a), estimate(row.model_b)
        assert_allclose([row.difference, row.std_error], [a - b, np.linalg.norm(of_a - of_b)])
    for key, table in (("rank", result.by_rank), ("size", result.by_size)):
        for level, row in table.loc["x1"].iterrows():
            value, influence = estimate("x1", pairs[key] == level)
            share = q[pairs[key] == level].sum() / q.sum()
            clicks = df["click"][df[key] == level].sum()
            assert_allclose(row, [value, np.linalg.norm(influence), clicks, share])

    low, middle, high = np.sort(result.pairs["raw_p_value"])
    holm = np.minimum([3 * low, max(3 * low, 2 * middle), max(3 * low, 2 * middle, high)], 1)
    assert_allclose(result.pairs.sort_values("raw_p_value")["p_value"], holm)
    assert result.effective_pairs == pytest.approx(q.sum() ** 2 / (q**2).sum())
    tied = q[df["x0"].to_numpy()[other] == pairs["x0"]].sum() / q.sum()
    assert result.models["tied_share"].tolist() == pytest.approx([tied, 0, 0])


def users_with_tastes(rng, n_users, taste_spread):
    """Five banners a user, several clicks a banner, and a taste that each user keeps."""
    m = 5 * n_users
    x = rng.normal(size=(2, m, 4))
    order = sample_orderings(np.exp(x[1]), 2, random_state=rng)[:, 0]
    x = np.take_along_axis(x, order[None], axis=2)
    taste = np.repeat(1 + taste_spread * rng.normal(size=n_users), 5)[:, None]
    click = rng.random((m, 4)) < stats.norm.cdf(taste * x[0]) / np.sqrt(np.arange(1, 5))
    rows = np.arange(4 * m)
    return {
        "banner": rows // 4,
        "position": rows % 4,
        "user": rows // 20,
        "click": click.ravel(),
        "a": x[0].ravel(),
        "b": x[1].ravel(),
    }


@pytest.mark.parametrize(("taste_spread", "cluster"), [(0, None), (3, "user")])
def test_intervals_cover(taste_spread, cluster):
    rng, policy = np.random.default_rng(0), PlackettLuce.from_logits("b", log_rest=np.log(2))
    n_runs, n_users = 1000, 100
    df = users_with_tastes(rng, n_runs * n_users, taste_spread)
    whole = BannerLog(df, policy=policy)
    a, b = (counterfactual_disagreement(None, df[name], log=whole) for name in "ab")

    def coverage(cluster, n_runs):
        hits = []
        for first in range(0, n_runs * n_users * 20, n_users * 20):
            part = {name: column[first : first + n_users * 20] for name, column in df.items()}
            log = BannerLog(part, policy=policy, cluster=cluster)
            result = compare_models({"a": part["a"], "b": part["b"]}, log=log)
            low, high = ([*result.models[end], *result.pairs[end]] for end in ("ci_low", "ci_high"))
            hits.append(np.less(low, [a, b, a - b]) & np.greater(high, [a, b, a - b]))
        return np.mean(hits, axis=0)

    covered = coverage(cluster, n_runs)
    print("Covered:", covered)
    assert ((covered >= 0.93) & (covered <= 0.97)).all()
    if cluster:
        assert coverage(None, 100)[0] < 0.85


def test_equal_models_do_not_differ(traffic):
    df, log = traffic[:2]
    scores = {"a": df["x0"], "b": np.exp(df["x0"]).sort_index(), "flat": np.zeros(len(df))}
    with pytest.warns(ReliabilityWarning, match="model 'flat' tie 100%"):
        result = compare_models(scores, log=log)
    assert result.pairs.loc[0, ["difference", "p_value"]].tolist() == [0, 1]
    assert result.models.loc["flat", "std_error"] < 1e-15
    alone = compare_models(pl.from_pandas(df[["x0"]]), log=log)
    assert alone.pairs.empty and "x0" in repr(alone)


def test_little_data_warns_and_one_cluster_has_no_interval(small, policy):
    log = BannerLog(small.assign(user=1), policy=policy, cluster="user")
    with pytest.warns(ReliabilityWarning, match="Too little data"):
        result = compare_models(small[["x0", "x1"]], log=log)
    assert result.models[["std_error", "ci_low"]].isna().all(axis=None)
    assert result.pairs["p_value"].isna().all()


def test_names_stay_text(traffic):
    df, log = traffic[:2]
    result = compare_models({"<script>": df["x0"], ("tree", 3): df["x1"], 7: df["x2"]}, log=log)
    assert "<script>" in repr(result) and "Holm" in repr(result)
    assert "<script>" not in result._repr_html_() and "&lt;script&gt;" in result._repr_html_()


def test_bad_input(traffic):
    df, log = traffic[:2]
    for scores, options, message in [
        ({}, {}, "from 1 to"),
        (df["x0"], {}, "must map"),
        (df[["x0", "x0"]], {}, "distinct names"),
        (df[["x0"]], {"confidence_level": 95}, "confidence_level"),
        ({"m": df["x0"] * np.nan}, {}, "Model 'm' has a non-finite"),
        ({"a": df["x0"], "b": df["x0"][df["banner"] < 500]}, {}, "different banners"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare_models(scores, log=log, **options)
