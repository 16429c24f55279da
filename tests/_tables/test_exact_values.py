"""No id, time or score is rounded in silence."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sklearn_cfd import BannerLog, BannerTimeSeriesSplit, ReliabilityWarning, Uniform
from sklearn_cfd._tables import Table, as_numbers, as_scores, take

CLOSE = [2**60 + 2, 2**60, 2**60 + 1]
DECIMALS = [Decimal(f"0.10000000000000000000{k}") for k in (2, 0, 1)]
COLUMNS = {
    "list": list,
    "objects": lambda values: pd.Series(values, dtype=object),
    "nullable": pd.array,
    "categorical": lambda values: pd.Categorical(pd.array(values)),
    "polars": pl.Series,
    "pyarrow": lambda values: pa.chunked_array([values]),
    "arrow-backed": lambda values: pd.arrays.ArrowExtensionArray(pa.array(values)),
}


@pytest.mark.parametrize("values", [CLOSE, DECIMALS, [*CLOSE, None]], ids=["large", "fine", "null"])
@pytest.mark.parametrize("column", COLUMNS)
def test_scores_and_ids_keep_their_order(column, values):
    given = COLUMNS[column](values)
    np.testing.assert_array_equal(as_scores(given, "score"), [2, 0, 1, np.nan][: len(values)])
    with pytest.warns(ReliabilityWarning, match="score holds numbers that differ by less"):
        as_numbers(given, "score")
    assert list(Table({"id": COLUMNS[column](values[:3])}).ids("id")[0]) == [2, 0, 1]


def test_numpy_scores():
    assert list(as_scores(np.array(CLOSE), "")) == [2, 0, 1]
    assert list(as_scores(-np.array(CLOSE), "")) == [0, 2, 1]
    assert list(as_scores([*CLOSE, 0.5], "")) == [3, 1, 2, 0]
    assert list(as_scores(np.ma.array([*CLOSE, 0], mask=[0, 0, 0, 1]), "")[:3]) == [2, 0, 1]
    assert np.diff(as_scores(1 + np.finfo(np.longdouble).eps * np.arange(2), "")) > 0
    # Rounding that ties nothing is harmless.
    assert list(as_numbers(np.array([2**60 + 1, 2**61]), "")) == [2.0**60, 2.0**61]


TIMES = {
    "integers": lambda t: t,
    "decimals": Decimal,
    "nanoseconds": lambda t: pd.Timestamp(t, tz="Asia/Tokyo"),
}


@pytest.mark.parametrize("kind", TIMES)
@pytest.mark.parametrize("column", COLUMNS)
def test_times_a_nanosecond_apart_beside_a_missing_one(column, kind):
    times = [TIMES[kind](t) for t in CLOSE for _ in range(2)] + [None]
    if kind == "nanoseconds" and column in ("polars", "pyarrow", "arrow-backed"):
        times = pa.array(pd.array(times))  # from objects, these libraries keep microseconds
    data = {
        "banner": [0, 0, 1, 1, 2, 2, 2],
        "position": [0, 1] * 3 + [None],
        "click": [0, 1] * 3 + [0],
        "time": COLUMNS[column](times),
    }
    log = BannerLog(data, policy=Uniform(), time="time", check=False)
    folds = BannerTimeSeriesSplit(2, log=log).split()
    assert [list(test) for _, test in folds] == [[4, 5, 6], [0, 1]]


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="PyArrow has no views")
@pytest.mark.parametrize("form", ["string_view", "binary_view", "dictionary"])
def test_arrow_views(form):
    ids = pa.array(["b", "b", "a"], getattr(pa, form.replace("dictionary", "string_view"))())
    if form == "dictionary":
        ids = pa.DictionaryArray.from_arrays([0, 0, 1], pa.array(["b", "a"], pa.string_view()))
    table = pa.table({"id": ids})
    backed = pd.DataFrame({"id": pd.arrays.ArrowExtensionArray(ids)})
    for data in (table, backed, {"id": ids}):
        assert list(Table(data).ids("id")[0]) == [1, 1, 0]
    assert take(table, np.array([2, 0]))["id"].to_pylist() == ids.to_pylist()[:0:-1]
    assert list(take(backed, np.array([2, 0]))["id"]) == ids.to_pylist()[:0:-1]
