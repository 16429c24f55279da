"""Input finds the right rows or raises. It never finds the wrong ones."""

import numpy as np
import pandas as pd
import pytest

from sklearn_cfd import BannerLog, counterfactual_disagreement

import oracles

INDEXES = {
    "range": lambda n: pd.RangeIndex(n),
    "offset": lambda n: pd.RangeIndex(5, 5 + 2 * n, 2),
    "reversed": lambda n: pd.Index(np.arange(n)[::-1]),
    "sparse": lambda n: pd.Index(np.arange(n) * 10**9 - 7),
    "text": lambda n: pd.Index([f"r{i}" for i in range(n)]),
    "dates": lambda n: pd.date_range("2024-01-01", periods=n),
    "levels": lambda n: pd.MultiIndex.from_arrays([np.arange(n) % 5, np.arange(n) // 5]),
}


@pytest.mark.parametrize("index", INDEXES)
def test_labels_find_reordered_rows_and_subsets(small, small_pairs, small_value, policy, index):
    wanted = (small["banner"] % 3 == 0).to_numpy()
    expected = oracles.disagreement([p for p in small_pairs if wanted[p[0]]], small["x0"])
    small.index = INDEXES[index](len(small))
    log = BannerLog(small, policy=policy)
    for df, value in ((small, small_value), (small[wanted], expected)):
        df = df.sample(frac=1, random_state=0)
        for y, score in [
            (df["click"], df["x0"].values),
            (None, df["x0"]),
            (df["click"].values, df["x0"]),
        ]:
            assert counterfactual_disagreement(y, score, log=log) == pytest.approx(value)


def test_a_reset_index_in_the_logs_order_is_settled_by_the_clicks(small, small_value, policy):
    mixed = small.sample(frac=1, random_state=0)
    log, reset = BannerLog(mixed, policy=policy), mixed.reset_index(drop=True)
    for df in (reset, small):
        assert counterfactual_disagreement(df["click"], df["x0"], log=log) == pytest.approx(
            small_value
        )
        with pytest.raises(ValueError, match="unclear which rows"):
            counterfactual_disagreement(None, df["x0"], log=log)


def test_a_repeated_index(small, small_value, policy):
    small.index = small["banner"]
    log = BannerLog(small, policy=policy)
    assert counterfactual_disagreement(small["click"], small["x0"], log=log) == pytest.approx(
        small_value
    )
    assert counterfactual_disagreement(None, small["x0"], log=log) == pytest.approx(small_value)
    resorted = small.iloc[np.lexsort([small["x0"], small.index])]
    with pytest.raises(ValueError, match="repeated labels"):
        counterfactual_disagreement(None, resorted["x0"], log=log)
    with pytest.raises(ValueError, match="do not match"):
        counterfactual_disagreement(resorted["click"], resorted["x0"], log=log)
    for df in (small[::-1], small.loc[:50]):
        with pytest.raises(ValueError, match="repeated labels"):
            counterfactual_disagreement(df["click"], df["x0"], log=log)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda y, s: (y.values[::-1], s.values), "do not match the log.*first in banner"),
        (lambda y, s: (y, s[::-1]), "different orders"),
        (lambda y, s: (y, s.values[1:]), "must match the rows"),
        (lambda y, s: (None, s.values[1:]), "Cannot match"),
        (lambda y, s: (None, s[:99].set_axis(range(10**6, 10**6 + 99))), "not in it"),
        (lambda y, s: (None, s.set_axis(s.index + len(s))), "not in it"),
        (lambda y, s: (None, s[99:].reset_index(drop=True)), "unclear which rows"),
        (lambda y, s: (y[::2], s[::2]), "cut through banners.*BannerKFold"),
        (lambda y, s: (None, pd.concat([s, s])), "more than once"),
        (lambda y, s: (y, s.mask(s.index == 0)), "non-finite score.*banner 0"),
        (lambda y, s: (y, s.mask(s.index == 0, np.inf)), "non-finite"),
        (lambda y, s: (y, np.ma.masked_less(s.values, 0)), "non-finite"),
        (lambda y, s: (y, np.c_[s, s]), "one value a row"),
        (lambda y, s: (y, s.astype(str)), "holds text"),
        (lambda y, s: (y, 0.5), "one value a row"),
        (lambda y, s: (y, None), "one value a row"),
    ],
)
def test_rows_that_do_not_match(small, policy, arguments, message):
    log = BannerLog(small, policy=policy)
    with pytest.raises(ValueError, match=message):
        counterfactual_disagreement(*arguments(small["click"], small["x0"]), log=log)


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (lambda w: w[::-1], "another order"),
        (lambda w: -w, "negative"),
        (lambda w: w * 0, "no usable pair"),
        (lambda w: w.values[1:], "one value a row"),
    ],
)
def test_bad_sample_weight(small, policy, weight, message):
    log = BannerLog(small, policy=policy)
    with pytest.raises(ValueError, match=message):
        counterfactual_disagreement(
            None, small["x0"], log=log, sample_weight=weight(small["weight"])
        )
