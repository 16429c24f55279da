"""The loggers that examples/real_clicks.py constructs are exact, and its examples run."""

import importlib
import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_docs import run

LOGGERS = ["warm softmax", "cold softmax", "A/B test", "10% shuffled"]
ORDERS = list(itertools.permutations(range(3)))
# The scores of two sets of three products. Those of the second are close enough for a cold softmax.
A = np.array([[1.0, 0.0, -0.5], [0.0, 0.06, 0.03]])
B = np.array([[0.0, 1.0, 2.0], [0.0, 2.0, 1.0]])
N_PAGES = 60_000


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return importlib.import_module("real_clicks")


def chance(logger, a, b, order, shuffled):
    """The logger's chance of this order and flag, from its definition."""
    by_a, by_b = (tuple(np.argsort(-score)) == order for score in (a, b))
    if logger == "10% shuffled":
        return 0.1 / 6 if shuffled else 0.9 * by_a
    if shuffled:
        return 0
    if logger == "A/B test":
        return (int(by_a) + int(by_b)) / 2
    weight = np.exp(a[list(order)] / (1 if logger == "warm softmax" else 0.05))
    return np.prod(weight / weight[::-1].cumsum()[::-1])


def shuffled_pages(rng):
    pages = pd.DataFrame({"banner": np.repeat(np.arange(N_PAGES), 3)})
    product = rng.permuted(np.tile(np.arange(3), (N_PAGES, 1)), axis=1).ravel()
    return pages.assign(position=pages.index % 3, product=product, set=pages["banner"] % 2)


def assert_drawn_from(outcomes, chances):
    counts = Counter(outcomes)
    possible = [key for key, value in chances.items() if value > 0]
    assert set(counts) <= set(possible)
    observed = np.array([counts[key] for key in possible])
    expected = np.array([chances[key] for key in possible]) * observed.sum()
    assert stats.chisquare(observed, expected).pvalue > 0.001


def by_banner(column):
    return map(tuple, np.asarray(column).reshape(-1, 3).tolist())


@pytest.mark.parametrize("logger", LOGGERS)
def test_the_kept_banners_are_a_sample_from_the_real_ranker(example, logger):
    rng = np.random.default_rng(0)
    pages = shuffled_pages(rng)
    at = (pages["set"], pages["product"])
    df = example.real_ranker(pages.assign(a=A[at], b=B[at]), logger, rng)
    # Both sets stay equally common, however sure of their order the logger is.
    chances = {
        (s, order, flag): chance(logger, A[s], B[s], order, flag) / 2
        for s, order, flag in itertools.product((0, 1), ORDERS, (False, True))
    }
    top = df[df["position"] == 0]
    assert_drawn_from(
        zip(top["set"], by_banner(df["product"]), top["shuffled"], strict=True), chances
    )
    assert len(top) / N_PAGES == pytest.approx(1 / 6, abs=0.005)


@pytest.mark.parametrize("logger", LOGGERS)
def test_handing_out_junk_scores_is_scoring_first_and_then_ordering(example, logger):
    rng = np.random.default_rng(1)
    pages = shuffled_pages(rng)
    drawn = rng.permuted(np.tile(np.arange(3), (N_PAGES, 1)), axis=1).ravel()
    df = example.junk_ranker(pages.assign(a=A[1][drawn], b=B[1][drawn]), logger, rng)
    pd.testing.assert_frame_equal(df[pages.columns], pages)
    # Give product p the scores numbered given[p], at random. Then let the logger order them.
    chances = {}
    for given, order, flag in itertools.product(ORDERS, ORDERS, (False, True)):
        a, b = A[1][list(given)], B[1][list(given)]
        shown = (order, tuple(a[list(order)]), tuple(b[list(order)]), flag)
        chances[shown] = chance(logger, a, b, order, flag) / 6
    columns = [by_banner(df[name]) for name in ("product", "a", "b")]
    assert_drawn_from(zip(*columns, df["shuffled"][::3], strict=True), chances)


def test_banners_of_three_use_each_slot_once(example):
    pages = pd.DataFrame({"banner": np.repeat([0, 1], 6), "position": np.tile(np.arange(6), 2)})
    banners = example.in_threes(pages)
    assert banners.index.tolist() == [0, 2, 4, 1, 3, 5, 6, 8, 10, 7, 9, 11]
    assert banners["banner"].tolist() == np.repeat(np.arange(4), 3).tolist()
    assert banners["position"].tolist() == [0, 1, 2] * 4


def test_the_news_fools_plain_pairwise_and_not_ours(outside_data):
    output = run("real_clicks.py", "--news", outside_data / "news" / "stories.csv.gz", "--quick")
    bias, _, spearman, *_ = (
        [float(cell) for cell in row.split()] for row in re.findall(r"A/B test (.*)", output)[::2]
    )
    assert bias[0] < -0.05 and max(map(abs, bias[1:3])) < 0.02
    assert spearman[0] < 0.5 and min(spearman[1:3]) > 0.8


def test_ranklens_keeps_its_clicks(example, outside_data):
    df, X = example.read_ranklens(outside_data / "ranklens" / "events.jsonl.gz")
    assert (df["click"].sum(), df["user"].nunique()) == (46_125, 2145)
    assert df["position"].tolist() == list(range(24)) * 9800
    assert len(X) == len(df) and np.isfinite(X).all(axis=None)


def test_ranklens_search(outside_data):
    output = run("ranklens_search.py", outside_data / "ranklens" / "events.jsonl.gz")
    assert re.search(r"“boosted trees” should earn \S+ more clicks than “popularity”", output)
