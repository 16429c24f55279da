import numpy as np
import pandas as pd
import pytest

from sklearn_cfd import BannerLog, Uniform
from sklearn_cfd._tables import Table
from sklearn_cfd.impressions import Fields, count_spans, describe_pages, read_impressions


def read(df, lowest=None, **options):
    fields = {"banner": "banner", "position": "position", "click": "click"}
    fields |= {"cluster": None, "time": None, "value": None, "layout": None}
    table = Table(df)
    return read_impressions(table, Fields(**fields | {"position_gaps": "ignore"} | options), lowest)


def banners(*positions):
    sizes = [len(slots) for slots in positions]
    banner = np.repeat(np.arange(len(sizes)), sizes)
    return pd.DataFrame({"banner": banner, "position": np.concatenate(positions), "click": 0})


@pytest.mark.parametrize("order", ["sorted", "within banners", "shuffled"])
@pytest.mark.parametrize("unshown", [0, 3])
def test_rows_line_up_as_a_stable_sort_would(order, unshown):
    rng = np.random.default_rng(0)
    slots = [np.sort(rng.choice(10**9, n, replace=False)) for n in rng.integers(1, 60, 50)]
    df = banners(*(np.append(s, [np.nan] * unshown) if unshown else s for s in slots))
    df = df if order == "sorted" else df.sample(frac=1, random_state=0)
    df = df.sort_values("banner") if order == "within banners" else df
    lineup = read(df).lineup
    assert list(lineup.rows(np.arange(len(df)))) == list(np.lexsort([df["position"], df["banner"]]))
    assert list(lineup.n_shown) == [len(s) for s in slots]
    assert list(lineup.position[lineup.in_order(lineup.shown)]) == list(np.concatenate(slots))


@pytest.mark.parametrize(
    ("position", "message", "fix"),
    [
        ([0, 1, 1, 2], "from 0 in some banners and from 1 in others.*subtracting 1", [0, 0, 1, 1]),
        ([1, 2, 3, 4], "run on across pages.*subtract the page's offset", [0, 0, 2, 2]),
        ([None] * 4, "every row of the log.*order of the list.*cumcount", None),
    ],
)
def test_the_advice_names_the_cause_and_works(position, message, fix):
    df = pd.DataFrame({"banner": [1, 1, 2, 2], "position": position, "click": [1, 0, 0, 1]})
    with pytest.raises(ValueError, match=message) as whole:
        BannerLog(df, policy=Uniform())
    with pytest.raises(ValueError, match=message) as part:
        read(df[2:], np.inf if fix is None else min(position), position_gaps="raise")
    assert (part.value.cause, part.value.fix) == (whole.value.cause, whole.value.fix)
    df["position"] = df.groupby("banner").cumcount() if fix is None else df["position"] - fix
    assert BannerLog(df, policy=Uniform()).n_pairs == 2


ONE, TWO = np.arange(5), np.arange(5, 10)


@pytest.mark.parametrize(
    "positions",
    [
        [ONE, ONE, TWO],
        [ONE + 1, ONE[:2] + 1, TWO + 1],
        [ONE[1:-1], TWO[1:-1]],  # with ads at both ends of each page
        [ONE] * 40 + [TWO] * 15 + [np.arange(12)] * 30,  # with a longer page on another device
    ],
)
def test_page_two(positions):
    df = banners(*positions)
    spans = count_spans(read(df))
    assert spans == count_spans(read(df[df["banner"] < 1])) + count_spans(
        read(df[df["banner"] > 0])
    )
    assert "run on across pages" in describe_pages(spans)[0]
    df["page"] = df.groupby("banner")["position"].transform("min") > 4
    assert describe_pages(count_spans(read(df, layout="page"))) is None


@pytest.mark.parametrize("n_banners", [30, 3000])
def test_ads_and_pinned_slots_are_not_pages(n_banners):
    rng = np.random.default_rng(0)
    for sizes in ([10], [2, 6], range(1, 15)):
        for on_top in ([2], [0, 2], range(6)):
            lists = [np.arange(rng.choice(sizes)) + rng.choice(on_top) for _ in range(n_banners)]
            for ad in (-1, 4):
                df = banners(*(slots[slots != ad] for slots in lists))
                assert describe_pages(count_spans(read(df))) is None
