"""Team drafts in which a ranker runs out, against enumeration of the coins."""

from collections import Counter

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd
from sklearn_cfd.log import view_of

import rules

DRAFT = cfd.TeamDraft("a", "b")


def every_draft(seed, n):
    """One banner for each order that two similar lists, of any lengths, can give."""
    rng = np.random.default_rng(seed)
    lists = [np.argsort(np.arange(n + 2) + rng.normal(0, 2, n + 2)).tolist() for _ in "ab"]
    lists = [own[: rng.integers(n + 3)] for own in lists]
    law = rules.draft_of_lists(lists, n)
    rows = [
        (banner, place if place < len(order) else None, product)
        for banner, order in enumerate(law)
        for place, product in enumerate([*order, *sorted(set(range(n + 2)) - set(order))])
    ]
    df = pd.DataFrame(rows, columns=["banner", "position", "product"])
    for name, own in zip("ab", lists, strict=True):
        df[name] = df["product"].map({product: rank for rank, product in enumerate(own)})
    return df.assign(click=df["position"] == 0), law


def columns(df, resample):
    """For each banner: its products, and q as [product, rank]. The log shows a list run out."""
    n_banners = df["banner"].max() + 1
    proof = pd.DataFrame({"banner": n_banners, "position": range(7), "a": range(7), "click": True})
    df = pd.concat([df, proof], ignore_index=True)
    options = {"resample": resample, "check": False, "position_curve": [1] * 7}
    law = view_of(cfd.BannerLog(df, policy=DRAFT, **options)).law
    for _, batch in law.batches(np.arange(n_banners)):
        q = np.stack([law.column(batch, rank) for rank in range(batch.n_shown)], axis=2)
        draws = law.draws(batch, 2000, np.random.default_rng(0))
        assert_allclose((draws == 0).mean(axis=1), q[:, 0], atol=0.06)
        assert_allclose(law.row(batch, 0), q[:, 0])
        products = df["product"].to_numpy()[law.lineup.rows(batch.entries)]
        yield from zip(batch.banners, products.tolist(), q, strict=True)


@pytest.mark.parametrize("n", [3, 4, 5, 6, 7])
def test_a_fresh_draw_is_exchangeable_with_the_shown_one_whichever_list_is_short(n):
    for seed in range(25):
        df, law = every_draft(seed, n)
        if not df["position"].notna().any():
            continue
        chance, flow = list(law.values()), Counter()
        # No bias means: j at a rank and k in its place is as likely as the reverse.
        for banner, products, q in columns(df.dropna(subset="position"), "ordering"):
            for rank, shown in enumerate(products):
                for other, value in zip(products, q[:, rank], strict=True):
                    flow[rank, shown, other] += chance[banner] * value
        for (rank, shown, other), value in flow.items():
            assert value == pytest.approx(flow[rank, other, shown])
        for _, products, q in columns(df, "banner"):
            assert_allclose(q, rules.marginals(law, products[: q.shape[1]], products)[0])


def test_after_one_hit_the_other_ranker_fills_the_page():
    data = {"banner": [1] * 4 + [2] * 4, "position": [0, 1, 2, 3] * 2, "click": [1, 0, 0, 0] * 2}
    data["a"] = [0, None, 1, 2, None, 0, 1, 2]
    data["b"] = [None, 0, None, None, 0, None, None, None]
    assert_allclose(view_of(cfd.BannerLog(data, policy=DRAFT)).pairs.weight, [0.5, 0, 0] * 2)
    data["b"][3] = 2  # so it had a second hit, which its turn would have picked
    with pytest.raises(ValueError, match=r"could not have shown.*first in banner 1"):
        cfd.BannerLog(data, policy=DRAFT)
    data["b"][3] = None
    with pytest.raises(ValueError, match="needs every candidate"):
        cfd.BannerLog(data, policy=DRAFT, resample="banner")


def test_ranks_cut_at_the_page_lose_nothing_where_no_ranker_ran_out():
    df = cfd.datasets.make_banner_log(300, n_slots=[3, 4], logger=DRAFT, random_state=0)
    cut = df.assign(a=df["a"].where(df["a"] < 4), b=df["b"].where(df["b"] < 4))
    weights = [view_of(cfd.BannerLog(table, policy=DRAFT)).pairs.weight for table in (df, cut)]
    assert_allclose(*weights)


@pytest.mark.filterwarnings("ignore:The verdict covers few pairs")
def test_on_dask_one_short_draft_tells_every_partition():
    df = cfd.datasets.make_banner_log(1200, n_slots=4, logger=DRAFT, random_state=0)
    df = df.assign(a=df["a"].where(df["a"] < 4), b=df["b"].where(df["b"] < 4))
    before = cfd.compare_models(df[["x0"]], log=cfd.BannerLog(df, policy=DRAFT)).models
    df.loc[:3, ["a", "b"]] = np.transpose([[0, np.nan, 1, 2], [np.nan, 0, np.nan, np.nan]])
    near = cfd.compare_models(df[["x0"]], log=cfd.BannerLog(df, policy=DRAFT)).models
    far = cfd.distributed.compare_models(dd.from_pandas(df, npartitions=4), ["x0"], policy=DRAFT)
    assert abs(near["disagreement"] - before["disagreement"]).item() > 1e-4
    assert_allclose(far.models.iloc[:, :2], near.iloc[:, :2], atol=1e-12)
