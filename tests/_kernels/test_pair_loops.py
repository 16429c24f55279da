import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    CounterfactualObjective,
    Uniform,
)
from sklearn_cfd._kernels import _pairs

import oracles


class Identity:
    def predict(self, X):
        return X


@given(
    banners=st.lists(st.lists(st.booleans(), min_size=1, max_size=5), max_size=8),
    values=st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=6),
    seed=st.integers(0, 99),
)
def test_any_rows_of_any_log(banners, values, seed):
    rng = np.random.default_rng(seed)
    banners = [[True, False], [False, True], *banners]
    rows = [(b, r, c, len(cs)) for b, cs in enumerate(banners) for r, c in enumerate(cs)]
    df = pd.DataFrame(rows, columns=["banner", "position", "click", "n"])
    df = df.sample(frac=1, random_state=seed, ignore_index=True)
    log = BannerLog(df, policy=Uniform())
    score = rng.choice(values, size=2 * len(df))[::-2]
    score.flags.writeable = False

    kept = rng.permutation(np.flatnonzero((df["banner"] == 0) | (rng.random(len(df)) < 0.7)))
    pairs = [
        (i, j, 1 / df["n"][i])
        for i in kept
        for j in kept
        if i != j and df["click"][i] and df["banner"][i] == df["banner"][j]
    ]
    scorer = CounterfactualDisagreement(partial_banners="keep")
    value = scorer(Identity(), score[kept], log=log[kept])
    assert -value == pytest.approx(oracles.disagreement(pairs, score), abs=1e-14)

    gradient, hessian = CounterfactualObjective(log)(log.target, score)
    assert_allclose(np.bincount(df["banner"], gradient), 0, atol=1e-14)
    assert (hessian >= 0).all()
    tests = [test for _, test in BannerKFold(2, log=log).split()]
    assert sorted(np.concatenate(tests)) == list(range(len(df)))


def test_row_numbers_are_64_bit(tmp_path):
    far = 2**31 + 5
    # A sparse file: only the two pages that are touched exist.
    score = np.memmap(tmp_path / "scores", np.float64, "w+", shape=far + 1)
    score[0], score[far] = 1, 2
    sums = _pairs.click_sums(np.array([0]), np.array([0, 1]), np.array([far]), np.ones(1), score)
    assert sums.tolist() == [[1], [0], [0]]


def test_weight_by_band_and_side():
    score = np.array([0, 0.05, -0.5, 1, 3, -3])
    clicked, starts, other = np.array([0, 3, 4]), np.array([0, 5, 5, 7]), np.r_[1:6, 3, 5]
    bands = _pairs.click_bands(clicked, starts, other, 2.0 ** np.r_[:7], score, np.array([0.1, 1]))
    assert bands[:, :, 0].tolist() == [[1, 0], [4, 2], [8, 16]]  # a gap of 1 does not pass 1
    assert not bands[:, :, 1].any()
    assert bands[:, :, 2].tolist() == [[0, 0], [0, 0], [0, 96]]
