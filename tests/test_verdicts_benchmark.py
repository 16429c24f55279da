"""The simulator and the truth behind benchmarks/verdicts.py."""

import importlib
import itertools
from pathlib import Path

import numpy as np
import pytest

import sklearn_cfd as cfd

USERS = ["position", "stops", "trusts", "chooses"]


@pytest.fixture
def verdicts(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("verdicts")


@pytest.mark.parametrize("users", USERS)
def test_drawn_clicks_have_the_stated_chances(verdicts, users):
    appeal = np.tile([0.3, 0.05, 0.6, 0.2, 0.9, 0.4], (100_000, 1))
    clicks, in_view = verdicts.worlds.browse(users, appeal, np.random.default_rng(0))
    expected = verdicts.worlds.click_chances(users, appeal[:1])[0]
    np.testing.assert_allclose(clicks.mean(axis=0), expected, atol=0.005)
    assert in_view[clicks].all()


@pytest.mark.parametrize("users", USERS)
def test_the_true_gap_is_that_over_all_orders(verdicts, users):
    df, truth = verdicts.make_world(users, "ab", 1000, seed=0, gap=0.02)
    chances = np.zeros_like(truth.appeal)
    for order in map(list, itertools.permutations(range(6))):
        chances[:, order] += verdicts.worlds.click_chances(users, truth.appeal[:, order])
    ranks = df.groupby("banner")[["baseline", "better", "worse"]].rank(ascending=False)
    level = np.average(ranks / 5, axis=0, weights=chances.ravel())
    np.testing.assert_allclose(level[1:] - level[0], [-0.02, 0.02], atol=0.001)


@pytest.mark.parametrize("logger", ["warm", "cold", "ab", "greedy"])
def test_each_logger_is_the_declared_one(verdicts, logger):
    df = verdicts.worlds.simulate("position", logger, 6000, np.random.default_rng(0))
    log = cfd.BannerLog(df, cluster="user", **verdicts.declare(logger), check=False)
    assert cfd.check_policy(log).passed


@pytest.mark.parametrize(
    ("status", "candidate", "expected"),
    [
        ("better", "better", "right"),
        ("better", "equal", "wrong"),
        ("better", "worse", "wrong"),
        ("worse", "better", "wrong"),
        ("worse", "worse", "right"),
        ("undecided", "equal", "right"),
        ("undecided", "better", "undecided"),
        ("mixed", "worse", "undecided"),
        ("unreliable", "equal", "unreliable"),
    ],
)
def test_how_verdicts_are_counted(verdicts, status, candidate, expected):
    gain = {"better": 0.02, "equal": 1e-5, "worse": -0.02}[candidate]
    assert verdicts.outcome(status, candidate, gain, -gain) == expected
