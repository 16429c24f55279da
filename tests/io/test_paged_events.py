import numpy as np
import pandas as pd
import pytest

import sklearn_cfd as cfd
from sklearn_cfd.io import join_events

NO_CLICKS = {"banner": [], "product": []}


def pages(kinds, base=0):
    """Each kind is a page's size, its number, its length, and how many banners are like it."""
    rows = [
        (f"{kind}-{copy}", slot, base + size * page + slot, page, size)
        for kind, (size, page, length, count) in enumerate(kinds)
        for copy in range(count)
        for slot in range(length)
    ]
    return pd.DataFrame(rows, columns=["banner", "product", "position", "true_page", "size"])


def full(sizes, count=30):
    return [(size, page, size, count) for size in sizes for page in range(4)]


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize(
    "kinds",
    [
        *(full(sizes) for sizes in [(10, 15), (3, 4), (2, 4), (4, 6), (10, 20, 50)]),
        full((10, 15), count=1),
        [*full([10]), (10, 7, 1, 1)],  # a deep last page of one product
        [*full([10]), *((10, page, n, 20) for page in range(3) for n in range(1, 10))],
        [*full([10]), (20, 0, 20, 30), (10, 2, 4, 5)],  # a longer list that has no second page
        [*full((10, 15)), (15, 1, 3, 5), (10, 2, 3, 5), (15, 2, 12, 5)],
    ],
)
def test_each_page_gets_its_number_and_offset(kinds, base):
    shown = pages(kinds, base).sample(frac=1, random_state=0)
    df = join_events(shown, NO_CLICKS)
    assert (df["page"] == df["true_page"]).all()
    assert (df["position"] == base + df["product"]).all()
    assert (df["page_offset"] == df["true_page"] * df["size"]).all()


def test_a_short_page_that_fits_two_sizes():
    with pytest.warns(cfd.ReliabilityWarning, match=r"guess for 5 banners.*'page_offset' //"):
        df = join_events(pages([*full((10, 15)), (15, 2, 4, 5)]), NO_CLICKS)
    assert (df["page_offset"] // df["size"] == df["true_page"]).all()


@pytest.mark.parametrize("sizes", [(5,), (3, 5), (2, 4), (10, 15)])
def test_pages_of_which_one_lost_its_top_row(sizes):
    shown = pages(full(sizes)).query("banner != '1-0' or product > 0")
    if len(sizes) == 1:
        df = join_events(shown, NO_CLICKS)
        assert (df["page"] == df["true_page"]).all() and (df["position"] == df["product"]).all()
        return
    with pytest.warns(cfd.ReliabilityWarning, match="no position was changed"):
        df = join_events(shown, NO_CLICKS)
    assert "page" not in df and list(df["position"]) == list(shown["position"])


@pytest.mark.parametrize("n_banners", [30, 3000])
@pytest.mark.parametrize("lengths", [[3], [2, 5], [1, 2, 3, 5], range(1, 15)])
def test_ads_on_top_are_not_pages(lengths, n_banners):
    rng = np.random.default_rng(0)
    for ads in ([0, 2], range(4), range(6)):
        slots = [np.arange(rng.choice(lengths)) + rng.choice(ads) for _ in range(n_banners)]
        shown = {"banner": range(n_banners), "product": slots, "position": slots}
        df = join_events(pd.DataFrame(shown), NO_CLICKS)
        assert (df["position"] == df["product"]).all()


def test_a_users_own_offsets_are_not_overwritten():
    with pytest.raises(ValueError, match="already has a column 'page_offset'"):
        join_events(pages(full([3])).assign(page_offset=7), NO_CLICKS)


def two_pages(policy, served=None, base=0):
    """Simulated lists of six, joined as pages of three. Exposure is 1, 1/2, 1/3 on each."""
    df = cfd.datasets.make_banner_log(12_000, n_slots=6, logger=served or policy, random_state=0)
    df = df[df["position"].notna()].reset_index(drop=True)
    df["banner"] = 2 * df["banner"] + df["position"] // 3
    appeal = 0.9 / (1 + 0.2 * df[policy.columns[0]])  # so that the order confounds the curve
    clicked = np.random.default_rng(0).random(len(df)) < appeal / (1 + df["position"] % 3)
    df[["position", *policy.columns]] += base
    df = df.drop(columns="click").assign(product=df.index)
    return join_events(df, df[clicked])


def assert_true_curve(df, policy):
    log = cfd.BannerLog(df, policy=policy, layout="page", position_curve="fit")
    found = log.position_curve.table["exposure"].to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(found, [[1, 1 / 2, 1 / 3]] * df["page"].nunique(), atol=0.06)


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize(
    ("policy", "served"),
    [
        (cfd.ABTest({"a": 0.5, "b": 0.5}), None),
        (cfd.TeamDraft("a", "b"), None),
        (
            cfd.Rearranged.shuffled_top("a", k=3),
            cfd.Rearranged("a", np.kron(np.eye(2), np.full((3, 3), 1 / 3))),
        ),
    ],
)
def test_ranks_that_run_on_and_the_fixes(policy, served, base):
    df = two_pages(policy, served, base)
    with pytest.raises(ValueError, match="ranks run on across pages, keep only the first pages"):
        cfd.BannerLog(df, policy=policy, layout="page", position_curve="fit")
    assert_true_curve(df[df["page"] == 0], policy)
    if not isinstance(policy, cfd.TeamDraft):
        for name in policy.columns:
            df[name] = (df[name] - df["page_offset"]).where(lambda rank: rank >= base)
        assert_true_curve(df, policy)


def test_later_pages_under_epsilon_greedy():
    policy = cfd.EpsilonGreedy("a", epsilon=0.3, n_candidates=20)
    df = two_pages(policy)
    with pytest.warns(cfd.ReliabilityWarning) as caught:
        cfd.BannerLog(df, policy=policy, layout="page", position_curve="fit")
    assert any("Keep only the first pages" in str(w.message) for w in caught)
    assert_true_curve(df[df["page"] == 0], policy)
