"""The same log, as people really hold it, gives the same number."""

import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sklearn_cfd import BannerKFold, BannerLog, counterfactual_disagreement

NUMBERS = ["position", "click", "weight", "total_weight"]


def arrow(df):
    return pa.Table.from_pandas(df, preserve_index=False)


CONTAINERS = {
    "pandas": lambda df: df,
    "nullable": lambda df: df.convert_dtypes(),
    "arrow-backed": lambda df: arrow(df).to_pandas(types_mapper=pd.ArrowDtype),
    "categorical": lambda df: df.astype("category"),
    "object": lambda df: df.astype(object),
    "polars": lambda df: pl.from_arrow(arrow(df)),
    "pyarrow": arrow,
    "chunked": lambda df: pa.concat_tables([arrow(df)[:50], arrow(df)[50:]]),
    "arrays": lambda df: {name: df[name].to_numpy() for name in df},
    "lists": lambda df: df.to_dict("list"),
    "series": dict,
    "polars series": lambda df: pl.from_arrow(arrow(df)).to_dict(),
}
IDS = {
    "integers": lambda b: b,
    "text": lambda b: "b" + b.astype(str),
    "categories": lambda b: ("b" + b.astype(str)).astype("category"),
    "beyond 2**53": lambda b: b + 2**62,
    "unsigned": lambda b: b.astype("uint64") + np.uint64(2**63),
    "negative": lambda b: b - 75,
    "floats": lambda b: b.astype(float),
    "datetimes": lambda b: pd.to_datetime(b + 1_700_000_000 * 10**9, unit="ns"),
    "zoned": lambda b: pd.to_datetime(b, unit="s", utc=True).dt.tz_convert("Asia/Tokyo"),
}


def value(data, score, policy, **options):
    log = BannerLog(data, policy=policy, **options)
    return counterfactual_disagreement(data["click"], score, log=log)


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_and_ids(small, small_value, policy, container, ids):
    clean = BannerLog(small, policy=policy)
    df = small.assign(banner=IDS[ids](small["banner"])).sample(frac=1, random_state=0)
    data = CONTAINERS[container](df[["banner", "x0", *NUMBERS]])
    assert value(data, data["x0"], policy) == pytest.approx(small_value, abs=1e-12)
    fold = next(BannerKFold(3, log=BannerLog(data, policy=policy)).split())[1]
    assert sorted(df.index[fold]) == list(next(BannerKFold(3, log=clean).split())[1])


def test_uuid_ids(small, small_value, policy):
    ids = [uuid.UUID(int=(b * 7919) % 1009 << 100) for b in small["banner"]]
    table = arrow(small.drop(columns="banner"))
    tables = [
        small.assign(banner=ids),
        table.append_column("banner", pa.array([i.bytes for i in ids])),
    ]
    if hasattr(pa, "uuid"):
        typed = table.append_column("banner", pa.array([i.bytes for i in ids], pa.uuid()))
        tables += [typed, typed.to_pandas(types_mapper=pd.ArrowDtype)]
    for data in tables:
        assert value(data, small["x0"], policy) == pytest.approx(small_value, abs=1e-12)


def test_id_of_several_columns(small, small_value, policy):
    df = small.assign(day=(small["banner"] % 7).astype(str), n=small.pop("banner") // 7)
    assert value(df, df["x0"], policy, banner=["day", "n"]) == pytest.approx(small_value)
    df.loc[df.index[-1], "weight"] = 0
    with pytest.raises(ValueError, match=r"first in banner \('2', 21\)"):
        BannerLog(df, policy=policy, banner=["day", "n"])


@pytest.mark.parametrize(
    "change",
    [
        {"click": lambda df: df["click"] > 0},
        {"click": lambda df: (df["click"] > 0).astype("boolean")},
        {"click": lambda df: df["click"] * (1 + df.index % 3)},
        {"position": lambda df: df["position"] + 1.0},
        {"position": lambda df: df["position"].astype("uint8")},
        {"weight": lambda df: df["weight"].map(Decimal)},
    ],
)
def test_column_forms(small, small_value, policy, change):
    assert value(small.assign(**change), small["x0"], policy) == pytest.approx(
        small_value, abs=1e-12
    )


@pytest.mark.parametrize("container", CONTAINERS)
def test_missing_values_in_each_container(small, small_value, policy, container):
    unshown = small.drop_duplicates("banner").assign(position=np.nan, click=np.nan, weight=np.nan)
    df = pd.concat([small, unshown], ignore_index=True)[["banner", "x0", *NUMBERS]]
    data = CONTAINERS[container](df.astype({"click": "boolean"} if container != "arrays" else {}))
    assert value(data, df["x0"], policy) == pytest.approx(small_value, abs=1e-12)
    for kind in ("text", "categories", "floats", "datetimes"):
        data = CONTAINERS[container](df.assign(banner=IDS[kind](df["banner"]).where(df.index != 9)))
        with pytest.raises(ValueError, match=r"'banner' has missing ids \(1 row, first in row 9"):
            BannerLog(data, policy=policy)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("column", NUMBERS)
def test_numbers_as_text(small, policy, container, column):
    with pytest.raises(ValueError, match=f"Column '{column}' holds text"):
        BannerLog(CONTAINERS[container](small.astype({column: str})), policy=policy)


def test_list_columns(small, small_value, policy):
    lists = ["click", "weight", "x0"]
    wide = small.groupby(["banner", "total_weight"], as_index=False)[lists].agg(list)
    with pytest.raises(ValueError, match="explode"):
        BannerLog(wide.assign(position=0), policy=policy)
    long = wide.explode(lists, ignore_index=True)
    long["position"] = long.groupby("banner").cumcount()
    assert value(long, long["x0"], policy) == pytest.approx(small_value, abs=1e-12)


def test_slots_that_hold_ads(small, small_value, policy):
    df = small.assign(position=small["position"] * 2 + small["banner"] % 3)
    assert value(df, df["x0"], policy, position_gaps="ignore") == pytest.approx(small_value)
    with pytest.raises(ValueError, match="position_gaps='ignore'"):
        BannerLog(df, policy=policy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda df: df.assign(banner=df["banner"] + 2.0**53), "too large"),
        (lambda df: df.assign(banner=(df["banner"] + 2**24).astype("float32")), "too large"),
        (
            lambda df: df.assign(banner=df["banner"].astype(object).where(df.index > 3, "1")),
            "mixes",
        ),
        (lambda df: pd.concat([df, df["click"]], axis=1), "several columns"),
        (lambda df: pl.from_pandas(df).lazy(), "Collect"),
        (pa.RecordBatch.from_pandas, "must be a pandas"),
        (lambda df: df.to_numpy(), "must be a pandas"),
        (lambda df: df[:0], "no rows"),
        (lambda df: {**df, "click": [1]}, "one length"),
        (lambda df: {**df, "click": df["click"][::-1]}, "different indexes"),
        (lambda df: df.assign(weight=pd.Timestamp(0)), "real numbers"),
    ],
)
def test_ambiguous_tables(small, policy, change, message):
    with pytest.raises(ValueError, match=message):
        BannerLog(change(small), policy=policy)
