import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sklearn_cfd as cfd
from sklearn_cfd import ReliabilityWarning
from sklearn_cfd.io import join_events

BY_SESSION = {"session": "session", "time": "time"}
LISTS = pd.DataFrame(
    {
        "banner": [1, 2, 3],
        "session": [5, 5, 6],
        "time": [10, 20, 10],
        "product": [[7, 8], [9, 7], [7, 8]],
    }
)
ROWS = LISTS.explode("product", ignore_index=True).astype(int).assign(position=[0, 1] * 3)
CONTAINERS = {
    "pandas": lambda df: df.set_axis(["same"] * len(df)),
    "polars": pl.from_pandas,
    "pyarrow": pa.Table.from_pandas,
    "arrow-backed": lambda df: pa.Table.from_pandas(df).to_pandas(types_mapper=pd.ArrowDtype),
    "lists": lambda df: df.to_dict("list"),
}


def clicked(df):
    return sorted(zip(*(df.loc[df["click"] == 1, c] for c in ["banner", "position"]), strict=True))


def one_click(**values):
    return pd.DataFrame([{"session": 5, "product": 7, "time": 25} | values])


def random_events(seed):
    """Sessions that see the same few products again, and a tracker that repeats itself."""
    rng = np.random.default_rng(seed)
    times = rng.permutation(60) * 10
    lists = [
        {"banner": b, "session": b % 7, "time": times[b], "product": list(rng.permutation(6)[:4])}
        for b in range(60)
    ]
    lists += [shown | {"time": shown["time"] + 45} for shown in lists[:20]]
    clicks = []
    for shown in rng.choice(lists, 150):
        banner = shown["banner"] if rng.random() < 0.5 else None
        own = {"product": rng.choice(shown["product"]), "time": shown["time"] + rng.integers(90)}
        clicks.append(shown | own | {"banner": banner})
    return lists, clicks


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("long", [False, True])
def test_against_a_search_of_every_showing(container, long):
    lists, clicks = random_events(len(container))
    expected = set()
    for click in clicks:
        fits = [s for s in lists if s["banner"] == click["banner"]] or [
            s
            for s in lists
            if s["session"] == click["session"]
            and s["time"] <= click["time"]
            and click["product"] in s["product"]
        ]
        shown = max(fits, key=lambda s: s["time"])
        expected.add((shown["banner"], shown["product"].index(click["product"])))
    impressions = pd.DataFrame(lists)
    if long:
        impressions = impressions.explode("product").astype(int).assign(position=[0, 1, 2, 3] * 80)
    impressions = impressions.sample(frac=1, random_state=0, ignore_index=True)
    before = impressions.copy()
    convert = CONTAINERS[container]
    df = join_events(convert(impressions), convert(pd.DataFrame(clicks)), **BY_SESSION)
    assert clicked(df) == sorted(expected)
    assert len(df) == 240
    assert json.loads(json.dumps(df.attrs["dropped"])) == {
        "repeated impressions": 80,
        "repeated clicks": 150 - len(expected),
    }
    assert cfd.BannerLog(df, policy=cfd.Uniform(), check=False).n_clicks == len(expected)
    df.iloc[:, :] = 0
    pd.testing.assert_frame_equal(impressions, before)


ID_TYPES = [int, float, str, "Int64", "category", object, "uint8", "string[pyarrow]"]


@pytest.mark.parametrize("ours", ID_TYPES)
def test_ids_of_different_types(ours):
    clicks = pd.DataFrame({"banner": [2], "product": [7]})
    for theirs in ID_TYPES:
        df = join_events(ROWS.astype({"banner": ours, "product": ours}), clicks.astype(theirs))
        assert list(df["click"]) == [0, 0, 0, 1, 0, 0]


@pytest.mark.parametrize("container", [pl.DataFrame, pa.table, dict])
def test_large_ids_beside_a_missing_one(container):
    shown = ROWS.assign(banner=ROWS["banner"] + 2**60)
    clicks = {"banner": [2**60 + 2, None], "product": [7, 8], "session": [5, 6], "time": [0, 11]}
    df = join_events(shown, container(clicks), **BY_SESSION)
    assert clicked(df) == [(2**60 + 2, 1), (2**60 + 3, 1)]
    with pytest.raises(ValueError, match="floats too large"):
        join_events(shown, pd.DataFrame(clicks), **BY_SESSION)


def at(ticks, zone="UTC"):
    return pd.to_datetime(ticks + 1_700_000_000, unit="s", utc=True).dt.tz_convert(zone)


CLOCKS = {
    "zones": (at, lambda t: at(t, "Asia/Tokyo")),
    "units": (lambda t: at(t).dt.as_unit("ms"), lambda t: at(t).dt.as_unit("ns")),
    "text": (at, lambda t: at(t, "America/Lima").dt.strftime("%Y-%m-%dT%H:%M:%S%z")),
    "BigQuery": (at, lambda t: at(t).dt.strftime("%F %T UTC")),
    "naive": (lambda t: at(t).dt.tz_localize(None), lambda t: at(t).dt.strftime("%F %T")),
    "nanoseconds": (lambda t: t + 2**60, lambda t: (t + 2**60).astype(str)),
    "floats": (lambda t: t, lambda t: t + 0.5),
}


@pytest.mark.parametrize("container", ["pandas", "polars", "arrow-backed"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_the_latest_showing_that_is_not_after_the_click(clock, container):
    ours, theirs = CLOCKS[clock]
    for time, slot in [(19, (1, 0)), (20, (2, 1))]:
        clicks = one_click(time=time)
        clicks = CONTAINERS[container](clicks.assign(time=theirs(clicks["time"])))
        df = join_events(ROWS.assign(time=ours(ROWS["time"])), clicks, **BY_SESSION)
        assert clicked(df) == [slot]


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (at, lambda t: at(t).dt.tz_localize(None), "a time zone in impressions, and datetimes"),
        (at, lambda t: t, "and numbers in clicks"),
        (lambda t: t + 17 * 10**8, lambda t: t + 17 * 10**11, "units differ"),
        (at, lambda t: "01/02/2024", "ISO 8601"),
        (lambda t: t.where(t > 10), lambda t: t, "missing times"),
    ],
)
def test_clocks_that_cannot_be_compared(ours, theirs, message):
    clicks = one_click().assign(time=lambda df: theirs(df["time"]))
    with pytest.raises(ValueError, match=message):
        join_events(ROWS.assign(time=ours(ROWS["time"])), clicks, **BY_SESSION)


def test_a_clock_that_runs_hours_ahead():
    clicks = pd.concat([one_click(time=7200)] * 20).assign(time=lambda df: at(df["time"]))
    with pytest.warns(ReliabilityWarning, match="different clocks"):
        join_events(ROWS.assign(time=at(ROWS["time"])), clicks, **BY_SESSION)


@pytest.mark.parametrize(
    ("shown", "click", "reason"),
    [
        (ROWS, one_click(time=9), "with no showing"),
        (ROWS, one_click(banner=1, product=9), "with no showing"),
        (ROWS, one_click(banner=4), "with no showing"),
        (ROWS.assign(session=None), one_click(session=None), "with an id or time missing"),
        (ROWS.assign(session=""), one_click(session=""), "with an id or time missing"),
        (ROWS, one_click(time=None), "with an id or time missing"),
        (ROWS.assign(time=10), one_click(), "with several possible showings"),
    ],
)
def test_a_click_is_never_guessed(shown, click, reason):
    with pytest.warns(ReliabilityWarning, match=f"1 click {reason}, of 1. The first is .*product"):
        df = join_events(shown, click, **BY_SESSION)
    assert not df["click"].any()
    assert df.attrs["dropped"] == {f"clicks {reason}": 1}


def test_a_few_losses_are_counted_without_a_warning():
    clicks = pd.concat([one_click()] * 99 + [one_click(product=1)])
    df = join_events(ROWS, clicks, **BY_SESSION)
    assert df.attrs["dropped"] == {"repeated clicks": 98, "clicks with no showing": 1}


def test_a_position_or_part_of_an_id_breaks_a_tie():
    shown = ROWS.assign(time=10)
    assert clicked(join_events(shown, one_click(position="1"), **BY_SESSION)) == [(2, 1)]
    df = join_events(shown, one_click(banner=1), banner=["session", "time", "banner"], **BY_SESSION)
    assert clicked(df) == [(1, 0)]
    twice = {"banner": [1] * 3, "product": [7, 8, 7], "position": [0, 1, 2]}
    assert clicked(join_events(twice, one_click(banner=1, position=2))) == [(1, 2)]


def test_no_id_for_a_showing():
    df = join_events(LISTS.drop(columns="banner"), one_click(), **BY_SESSION)
    assert list(df["click"]) == [0, 0, 0, 1, 0, 0]
    assert list(df.groupby("banner")["product"].agg(list)) == list(LISTS["product"])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"position": [0, 1, 0, 0, 0, 1]}, "with two products in a slot"),
        ({"position": [0, 1, None, 1, 0, 1]}, "with an id or position missing"),
        ({"banner": [1, 1, None, None, 3, 3]}, "with an id or position missing"),
        ({"session": [5, 5, 4, 5, 6, 6]}, "seen in several sessions"),
    ],
)
def test_a_doubtful_banner_goes_with_its_clicks(change, reason):
    with pytest.warns(ReliabilityWarning, match=f"1 banner {reason}: 2 of 6 impressions"):
        df = join_events(ROWS.assign(**change), one_click(), **BY_SESSION)
    assert list(df["banner"]) == [1, 1, 3, 3]
    assert not df["click"].any()
    assert df.attrs["dropped"]["clicks in dropped banners"] == 1


def test_an_id_that_names_a_list():
    with pytest.warns(ReliabilityWarning, match="594 of 600 impressions as repeats"):
        join_events(pd.concat([ROWS] * 100), one_click(banner=1))


def test_positions_as_text_or_null():
    click = one_click(banner=2)
    text = ROWS.drop(columns="position").assign(index=["1", " 2", "1.0", "2", "1", "2"])
    shown = pd.concat([text, text[:1].assign(index="(not set)")])
    assert list(join_events(shown, click, position="index")["position"]) == [1, 2] * 3
    with pytest.warns(ReliabilityWarning, match="missing throughout 1 banner, first in 2"):
        df = join_events(ROWS.assign(position=["1", "2", None, "", "1", "2"]), click)
    assert list(df["position"]) == [1, 2] * 3
    df = join_events(LISTS.assign(position=[[2, 1], None, [1, 2]]), click)
    assert list(df["position"]) == [2, 1, 1, 2, 1, 2]


def test_with_no_positions_the_order_of_events_counts():
    shown = ROWS.drop(columns="position")
    assert list(join_events(pd.concat([shown] * 2), shown[:0])["position"]) == [0, 1] * 3
    df = join_events(shown.assign(time=[2, 1, 1, 2, 4, 3]), shown[:0], time="time")
    assert list(df["position"]) == [1, 0, 0, 1, 1, 0]
    with pytest.warns(ReliabilityWarning, match="scattered"):
        join_events(shown.iloc[[0, 2, 4, 1, 3, 5]], shown[:0])


@pytest.mark.parametrize("container", CONTAINERS)
def test_lists_beside_the_products(container):
    shown = pd.DataFrame(
        {
            "banner": [1, 2, 3],
            "product": [["a", "b"], [], ["c"]],
            "score": [[0.5, 0.25], [], [1.0]],
            "filters": [["x"], ["y"], ["x", "y"]],
        }
    )
    df = join_events(CONTAINERS[container](shown), {"banner": [], "product": []})
    assert list(df["score"]) == [0.5, 0.25, 1]
    assert [list(cell) for cell in df["filters"]] == [["x"], ["x"], ["x", "y"]]


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="PyArrow has no views")
def test_lists_of_arrow_views():
    shown = pa.table({"banner": [1], "product": pa.array([["a", "b"]], pa.list_(pa.string_view()))})
    assert clicked(join_events(shown, {"banner": [1], "product": ["b"]})) == [(1, 1)]


@pytest.mark.parametrize("base", [0, 1])
def test_pages_whose_positions_run_on(base):
    shown = pd.DataFrame({"search": 1, "product": range(8), "position": base + np.arange(8)})
    shown["banner"] = shown["product"] // 3
    df = join_events(shown, shown[4:5])
    assert list(df["position"] - base) == [0, 1, 2, 0, 1, 2, 0, 1]
    assert list(df["page"]) == list(shown["banner"])
    assert clicked(df) == [(1, base + 1)]
    whole = join_events(shown, shown[4:5], banner="search")
    assert list(whole["position"]) == list(shown["position"])


def test_slots_that_held_ads_keep_their_numbers():
    shown = ROWS.assign(position=[0, 3, 2, 3, 1, 2])
    df = join_events(shown, shown[:1])
    assert list(df["position"]) == [0, 3, 2, 3, 1, 2]
    assert "page" not in df


@pytest.mark.parametrize(
    ("shown", "clicks", "options", "message"),
    [
        (ROWS, one_click(), {}, "clicks does not hold the banner id"),
        (ROWS, one_click(), {"session": "session"}, "Pass time="),
        (ROWS, one_click(), {"product": "sku"}, "impressions is missing column 'sku'"),
        (ROWS, one_click().drop(columns="time"), BY_SESSION, "clicks is missing column 'time'"),
        (ROWS.drop(columns="banner"), one_click(), {}, "no banner id"),
        (ROWS.assign(click=0), one_click(), BY_SESSION, "already has a column 'click'"),
        (ROWS, one_click(click=False), BY_SESSION, "Keep only the rows that are clicks"),
        (ROWS.assign(position="top"), one_click(), BY_SESSION, "'top', which is not a number"),
        (ROWS.assign(position=-1), one_click(), BY_SESSION, "not a whole number"),
        (ROWS[:0], one_click(), BY_SESSION, "holds no product"),
        (LISTS.assign(product=[[7], 8, [9]]), one_click(), BY_SESSION, "mixes lists"),
        (LISTS.assign(product=[[{"id": 7}]] * 3), one_click(), BY_SESSION, "records"),
        (LISTS.assign(position=1), one_click(), BY_SESSION, "a list as long"),
        (LISTS.assign(product=[np.broadcast_to(0, 10**8)] * 3), one_click(), BY_SESSION, "limit"),
    ],
)
def test_bad_input(shown, clicks, options, message):
    with pytest.raises(ValueError, match=message):
        join_events(shown, clicks, **options)


def test_rows_that_each_have_their_own_time_are_no_lists():
    session, position = np.divmod(np.arange(80), 4)
    shown = pd.DataFrame({"session": session, "position": position, "product": position})
    shown["time"] = 1000 * session + position
    clicks = {"session": [3], "product": [2], "time": [3500]}
    with pytest.raises(ValueError, match="has its own 'time'"):
        join_events(shown, clicks, **BY_SESSION)
    assert (
        join_events(shown.assign(time=1000 * session), clicks, **BY_SESSION)["banner"].nunique()
        == 20
    )


def test_a_users_own_page_column_stays():
    shown = {"banner": [1, 1, 2, 2], "page": ["search"] * 4, "product": [5, 6, 7, 8]}
    df = join_events(shown | {"position": [1, 2, 3, 4]}, {"banner": [2], "product": [7]})
    assert df["page"].tolist() == shown["page"] and df["page_number"].tolist() == [0, 0, 1, 1]
