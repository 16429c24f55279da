"""Run the SQL that the manual prints."""

import re
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

import sklearn_cfd as cfd

PAGE = (Path(__file__).parents[2] / "docs" / "planning.md").read_text(encoding="utf-8")
DRAWS, *QUERIES = re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL)
SQL = {name: DRAWS + query for name, query in zip(["shuffle", "pivot"], QUERIES, strict=True)}
POLICIES = {
    "shuffle": cfd.Rearranged.shuffled_top("rank", k=6, share=0.05),
    "pivot": cfd.Rearranged.pivot_swap("rank", share=0.1),
}


def serve(sql):
    """Pages of 1, 4 and 6 products, with clicks that fall as 1 / (position + 1)."""
    rng = np.random.default_rng(0)
    banner, rank = np.nonzero(np.arange(6) < rng.choice([1, 4, 6, 6], (40_000, 1)))
    appeal = rng.random(len(rank)) * (0.6 - 0.05 * rank)
    ranked = pd.DataFrame({"banner": banner, "rank": rank, "appeal": appeal})
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("ranked", ranked)
        database.execute("SELECT setseed(0.5)").fetchall()
        database.execute(sql)
        df = database.execute("SELECT * FROM served ORDER BY banner, rank").df()
    return df.assign(click=rng.random(len(df)) < df["appeal"] / (df["position"] + 1))


@pytest.mark.parametrize("name", SQL)
def test_the_sql_serves_the_declared_policy_and_reaches_a_verdict(name):
    df = serve(SQL[name])
    log = cfd.BannerLog(df, policy=POLICIES[name], position_curve="fit")
    assert cfd.check_policy(log).verdict.startswith("Pass")
    six = df[df.groupby("banner")["rank"].transform("size") == 6]
    seen = pd.crosstab(six["rank"], six["position"]).to_numpy()
    expected = POLICIES[name].matrix(6) * len(six) / 6
    assert (
        np.abs(seen - expected) <= 4 * np.sqrt(np.minimum(expected, len(six) / 6 - expected))
    ).all()
    pair = cfd.compare_models({"new": df["appeal"], "old": -df["rank"]}, log=log).pairs.iloc[0]
    assert pair["ci_high"] < 0


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("shuffle", "coin < 0.05", "coin < 0.1"),
        ("shuffle", "coin < 0.05", "random() < 0.05"),  # a coin for each row
        ("shuffle", "THEN random()", "THEN rank + 3 * random()"),
        ("pivot", "coin < 0.10", "coin < 0.05"),
        ("pivot", "ceil(", "floor("),  # the last slot is never drawn
    ],
)
def test_a_slip_in_the_sql_fails_the_check(name, right, wrong):
    assert right in SQL[name]
    df = serve(SQL[name].replace(right, wrong))
    assert not cfd.check_policy(cfd.BannerLog(df, policy=POLICIES[name], check=False)).passed


@pytest.mark.parametrize("name", SQL)
def test_a_rank_recorded_after_the_move_fails_the_check(name):
    df = serve(SQL[name])
    log = cfd.BannerLog(df.assign(rank=df["position"]), policy=POLICIES[name], check=False)
    assert not cfd.check_policy(log).passed
