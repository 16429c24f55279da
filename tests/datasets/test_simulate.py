import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from sklearn_cfd import BannerLog, PlackettLuce, counterfactual_disagreement
from sklearn_cfd.datasets import make_banner_log, simulate_traffic


def test_seeded():
    pd.testing.assert_frame_equal(
        make_banner_log(50, random_state=0), make_banner_log(50, random_state=0)
    )


def test_logger_quality_temperature_and_totals():
    df = make_banner_log(
        3000, logger_quality=0.3, temperature=2, include_unshown=True, random_state=0
    )
    assert np.corrcoef(logit(df["relevance"]), df["logging_score"])[0, 1] == pytest.approx(
        0.3, abs=0.015
    )
    top = df.groupby("banner")["logging_score"].transform("max")
    assert_allclose(df["weight"], np.exp((df["logging_score"] - top) / 2))
    assert_allclose(df["total_weight"], df.groupby("banner")["weight"].transform("sum"))
    unshown = df["weight"] * df["position"].isna()
    assert_allclose(df["rest_weight"], unshown.groupby(df["banner"]).transform("sum"))


@pytest.mark.parametrize(
    ("options", "rates"),
    [
        ({}, [0.95, 0.95 / 2, 0.95 / 3]),
        ({"position_bias": lambda rank, size: 1 - rank / size}, [0.95, 0.95 * 2 / 3, 0.95 / 3]),
        (
            {"click_model": "cascade", "position_bias": 0, "max_grade": 2},
            [0.35, 0.35 * 0.65, 0.35 * 0.65**2],
        ),
    ],
)
def test_click_models(options, rates):
    df = simulate_traffic([1] * 3, [0] * 3, [0, 1, 2], n_banners=20_000, random_state=0, **options)
    assert_allclose(df.groupby("position")["click"].mean(), rates, atol=0.012)


def test_own_queries_with_a_shuffled_share():
    query, score = ["b", "a", "b", "b"], np.log([1, 1, 2, 5])
    df = simulate_traffic(
        [0, 1, 2, 0], query, score, n_banners=40_000, n_slots=3, shuffled_share=0.25, random_state=0
    )
    assert (df["query"] == np.array(query)[df["row"]]).all()
    assert df.groupby("banner")["shuffled"].first().mean() == pytest.approx(0.25, abs=0.01)
    tops = (
        df.query("position == 0 and query == 'b'")
        .groupby("shuffled")["row"]
        .value_counts(normalize=True)
    )
    assert_allclose(tops.sort_index(), [1 / 8, 2 / 8, 5 / 8, 1 / 3, 1 / 3, 1 / 3], atol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"n_slots": 30},
        {"n_slots": []},
        {"temperature": 0},
        {"click_model": "x"},
        {"n_banners": 10**9},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=r"must be|limit"):
        make_banner_log(**options)


@pytest.mark.parametrize(
    ("logger", "temperature"),
    [
        (PlackettLuce("w"), 0.5),
        (PlackettLuce("w", total_weight=1), 0.5),
        (PlackettLuce("w", total_weight="sum"), 0.5),
        (PlackettLuce("w", rest_weight=3), 0.5),
        (PlackettLuce.from_logits("z", log_total="lse"), 0.5),
        (PlackettLuce.from_logits("z", log_rest="rest", temperature=0.5), 1),
        (PlackettLuce.from_logits("z", log_total=0, temperature=0.5), 1),
        (PlackettLuce.from_logits("logging_score", temperature=0.5), 0.5),
        (PlackettLuce.from_slot_propensities("p"), 0.5),
        (PlackettLuce.from_prefix_propensities("p"), 0.5),
    ],
    ids=repr,
)
def test_a_softmax_logger_is_served_in_its_own_form(logger, temperature, policy):
    documents = np.arange(40) % 3, np.arange(40) ** 2 // 400, np.sin(np.arange(40))
    options = {"n_banners": 300, "n_slots": [2, 4], "random_state": 0}
    plain = simulate_traffic(*documents, temperature=0.5, **options)
    df = simulate_traffic(*documents, temperature=temperature, logger=logger, **options)
    assert list(df.dropna(subset="position")["row"]) == list(plain["row"])
    got, expected = (
        counterfactual_disagreement(None, table["row"], log=BannerLog(table, policy=declared))
        for table, declared in ((df, logger), (plain, policy))
    )
    assert got == pytest.approx(expected, abs=1e-9)


def test_a_softmax_logger_with_a_fitted_or_a_varying_temperature():
    options = {"n_candidates": 6, "random_state": 0}
    df = make_banner_log(2000, temperature=0.3, logger=PlackettLuce.fitted("s"), **options)
    fitted = BannerLog(df, policy=PlackettLuce.fitted("s")).policy
    varying = PlackettLuce.from_logits("s", log_rest=-np.inf, temperature="t")
    for logger in (fitted, varying):
        df = make_banner_log(500, logger=logger, **options)
        ratio = df.groupby("banner")["s"].diff() / np.log(df["weight"]).diff()
        expected = df["t"] if logger is varying else pd.Series(0.3, df.index)
        assert_allclose(ratio.dropna(), expected[ratio.notna()], rtol=0.05)


@pytest.mark.parametrize(
    ("logger", "options", "message"),
    [
        (PlackettLuce("w", rest_weight=0), {}, "have unshown candidates"),
        (PlackettLuce("w", rest_weight=2), {"n_candidates": 6}, "have no unshown candidates"),
        (PlackettLuce.from_logits("z", temperature=2), {"temperature": 3}, "Leave the simul"),
        (PlackettLuce("logging_score"), {}, "its own column 'logging_score'"),
        ("softmax", {}, "must be a policy"),
    ],
)
def test_a_logger_that_cannot_be_honoured_is_refused(logger, options, message):
    with pytest.raises(ValueError, match=message):
        make_banner_log(10, logger=logger, **options)
