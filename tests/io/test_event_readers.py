import gzip
import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import GridSearchCV

import sklearn_cfd as cfd
from sklearn_cfd.io import read_metarank, read_ubi

START = 1_700_000_000_000
SPELLINGS = {
    "milliseconds": lambda t: START + 1000 * t,
    "float": lambda t: float(START + 1000 * t),
    "text": lambda t: str(START + 1000 * t),
    "Z": lambda t: f"2023-11-14T22:13:{20 + t}.000Z",
    "+0000": lambda t: f"2023-11-14T22:13:{20 + t}+0000",
    "named zone": lambda t: f"2023-11-14T23:13:{20 + t}+01:00[Europe/Paris]",
    "no zone": lambda t: f"2023-11-14T22:13:{20 + t}",
}


def write(path, events):
    path.write_text("\n".join(map(json.dumps, events)))
    return path


def query(name, hits=None, time=0, **more):
    document = {"query_id": name, "client_id": "u", "timestamp": START + 1000 * time}
    return document | {"query_response_hit_ids": hits} | more


def action(kind, name, product, time=0, ordinal=None, **more):
    attributes = {"object": {"object_id": product}, "position": {"ordinal": ordinal}}
    return query(name, None, time, action_name=kind, event_attributes=attributes, **more)


def ranking(name, items, time=0, **more):
    event = {"event": "ranking", "id": name, "timestamp": START + 1000 * time, "session": "s"}
    return event | {"items": [{"id": item} for item in items]} | more


def interaction(item, time=0, **more):
    event = {"event": "interaction", "type": "click", "timestamp": START + 1000 * time}
    return event | {"item": item, "session": "s"} | more


def fields(**values):
    return [{"name": name, "value": value} for name, value in values.items()]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_of_a_time(tmp_path, spelling):
    when = SPELLINGS[spelling]
    clicked = when(3) if spelling == "no zone" else START + 3000
    ubi = [query("q", [k, "a"], timestamp=when(2 * k)) for k in range(3)]
    metarank = [ranking(k, [k, "a"], timestamp=when(2 * k)) for k in range(3)]
    for df in (
        read_ubi(write(tmp_path / "u", [*ubi, action("click", "q", "a", timestamp=clicked)])),
        read_metarank(write(tmp_path / "m", [*metarank, interaction("a", timestamp=clicked)])),
    ):
        assert list(df)[:6] == ["banner", "position", "product", "click", "user", "time"]
        assert list(df["click"]) == [0, 0, 0, 1, 0, 0]
        assert df["time"][2] == pd.Timestamp(START + 2000, unit="ms", tz="UTC")


@pytest.mark.parametrize("other", ["Z", "milliseconds"])
@pytest.mark.parametrize("unzoned", ["lists", "click"])
def test_a_mix_of_zones_warns_only_where_times_decide(tmp_path, other, unzoned):
    shown, clicked = SPELLINGS["no zone"](1), SPELLINGS[other](2)
    if unzoned == "click":
        shown, clicked = SPELLINGS[other](1), SPELLINGS["no zone"](2)

    def ubi(name):
        return [query("q", ["a"], timestamp=shown), action("click", name, "a", timestamp=clicked)]

    def metarank(name):
        click = interaction("a", timestamp=clicked, ranking=name)
        return [ranking("q", ["a"], timestamp=shown), click]

    for read, events in [(read_ubi, ubi), (read_metarank, metarank)]:
        assert list(read(write(tmp_path / "log", events("q")))["click"]) == [1]
        with pytest.warns(cfd.ReliabilityWarning, match=r"which list a click.*with its zone"):
            read(write(tmp_path / "log", events(None)))


def test_a_mix_of_zones_in_metarank_fields(tmp_path):
    item = {"event": "item", "item": "a", "fields": fields(price=1)}
    read_metarank(write(tmp_path / "log", [item | {"timestamp": "2020-01-01"}, ranking("r", "a")]))
    events = [item | {"timestamp": SPELLINGS["no zone"](0)}, ranking("r", "a")]
    with pytest.warns(cfd.ReliabilityWarning, match="which fields a ranking gets"):
        read_metarank(write(tmp_path / "log", events))


@pytest.mark.parametrize("copies", [1, 2])
def test_only_the_latest_ubi_list_can_repeat(tmp_path, copies):
    lists = [("ab", 0), ("ba", 600), ("ab", 1200), ("ab", 1201), ("cd", 1800), ("ef", 1800)]
    documents = [query("q", list(hits), time) for hits, time in lists] * copies
    documents += [query("q", ["x"], 1200.5, client_id="v"), action("click", "q", "a", 1500)]
    df = read_ubi(write(tmp_path / "log", documents))
    assert list(df.groupby("banner")["product"].sum()) == ["ab", "ba", "ab", "x", "cd", "ef"]
    assert df.loc[df["click"] == 1, ["banner", "position"]].to_numpy().tolist() == [["q#3", 0]]


def test_several_untidy_files(tmp_path):
    lines = [{"index": {"_index": "ubi_queries"}}, query("q", ["7", "8"])]
    text = "\ufeff" + "\r\n\r\n".join(map(json.dumps, lines))
    (tmp_path / "queries").write_bytes(gzip.compress(text.encode()))
    events = write(tmp_path / "events", [{"_source": action("click_through", "q", 8)}])
    assert list(read_ubi([events, tmp_path / "queries"])["click"]) == [0, 1]
    with pytest.raises(ValueError, match=r"Line 2 of .*bad: not a UBI document"):
        read_ubi([events, write(tmp_path / "bad", [query("r"), {"a": 1}])])


def test_ubi_lists(tmp_path):
    documents = [
        query("served", user_query="tea", query_attributes={"arm": "b"}),
        {"query_id": "served", "query_response_object_ids": ["a", "b", "c"]},
        action("impression", "served", "b", ordinal=1),
        action("click", "served", "c", time=-5),
        query("twice", ["a", "b"], 10),
        query("twice", ["a", "b"], 11),
        query("twice", ["b", "a"], 20),
        action("click", "twice", "a", 15, client_id=None),
        action("click", None, "b", 25),
        action("add_to_cart", "twice", "b", 15),
        query("from 1", [], 30),
        action("impression", "from 1", "x", 30, {"index": 1}),
        action("impression", "from 1", "y", 30, {"index": 2}),
        action("impression", "from 0", "x", 30, 0),
        action("impression", "from 0", "y", 30, "1"),
        action("click", "from 0", "y", 31, 2),
    ]
    df = read_ubi(write(tmp_path / "log", documents))
    assert list(zip(df["banner"], df["position"], df["product"], df["click"], strict=True)) == [
        ("served", 0, "a", 0),
        ("served", 1, "b", 0),
        ("served", 2, "c", 1),
        ("twice", 0, "a", 1),
        ("twice", 1, "b", 0),
        ("twice#2", 0, "b", 1),
        ("twice#2", 1, "a", 0),
        ("from 1", 0, "x", 0),
        ("from 1", 1, "y", 0),
        ("from 0", 0, "x", 0),
        ("from 0", 1, "y", 1),
    ]
    assert list(df.loc[0, ["user", "query", "query.arm"]]) == ["u", "tea", "b"]
    carts = read_ubi(tmp_path / "log", click="add_to_cart")
    assert list(np.flatnonzero(carts["click"])) == [4]


def test_ubi_impressions_that_skip_rows(tmp_path):
    documents = [query("a", ["x"]), *(action("impression", "b", k, ordinal=k) for k in (1, 3))]
    with pytest.warns(cfd.ReliabilityWarning, match="1 banner whose impressions skip a position"):
        assert list(read_ubi(write(tmp_path / "log", documents))["banner"]) == ["a"]


def test_metarank_users_stand_in_for_sessions(tmp_path):
    events = [ranking(user, ["a"], user=user, session=user) for user in "uv"]
    events.append(interaction("a", 1, user="u", session=None))
    assert list(read_metarank(write(tmp_path / "log", events))["click"]) == [1, 0]


@pytest.mark.parametrize(
    ("item", "session", "expected"),
    [("a", "s1", "first"), ("b", None, "second"), ("b", "s3", None), ("c", "s1", "no session")],
)
def test_metarank_decides_click_by_click(tmp_path, item, session, expected):
    events = [
        ranking("first", "ab", 0, user="u", session="s1"),
        ranking("second", "bac", 2, user="u", session="s2"),
        ranking("no session", "ac", 1, user="u", session=None),
        ranking("stranger", "abc", 3, user="v", session=None),
        interaction(item, 9, user="u", session=session),
    ]
    with nullcontext() if expected else pytest.warns(cfd.ReliabilityWarning, match="no showing"):
        df = read_metarank(write(tmp_path / "log", events))
    assert list(df["banner"][df["click"] == 1]) == ([expected] if expected else [])


def test_metarank_fields_never_come_from_the_future(tmp_path):
    def item(time, **values):
        return {"event": "item", "item": 7, "timestamp": START + time, "fields": fields(**values)}

    events = [
        item(1500, price=2),
        item(500, price=1, new=True),
        {"event": "user", "user": "u", "timestamp": 0, "fields": fields(age=33)},
        ranking("r0", ["7", "8"], 0, fields=fields(query="tea", filters=["x", "y"])),
        ranking("r1", [], 1, user="u") | {"items": [{"id": "7", "relevancy": 0.5}]},
        ranking("r2", [], 2) | {"items": [{"id": "7", "fields": fields(relevancy=0.25)}]},
        interaction("7", 9, ranking="r0"),
        interaction("7", 9, ranking="r1", type="purchase"),
    ]
    df = read_metarank(write(tmp_path / "log", events))
    assert df.select_dtypes("number").fillna(-1).to_dict("list") == {
        "position": [0, 1, 0, 0],
        "click": [1, 0, 0, 0],
        "shown.relevancy": [-1, -1, 0.5, 0.25],
        "item.price": [-1, -1, 1, 2],
        "item.new": [-1, -1, 1, 1],
        "user.age": [-1, -1, 33, -1],
    }
    assert list(df.loc[1, ["query", "ranking.filters"]]) == ["tea", ["x", "y"]]
    with pytest.raises(ValueError, match=r"No event is named.*purchase"):
        read_metarank(tmp_path / "log", click="tap")


@pytest.mark.parametrize(
    ("read", "event", "message"),
    [
        (read_ubi, query("q", "a,b"), "'query_response_hit_ids' must be a list"),
        (read_ubi, query("q", [1e18]), "an id must be text or an integer"),
        (read_ubi, query("q", timestamp="yesterday"), "ISO 8601"),
        (read_ubi, query("q", timestamp=START * 1000), "milliseconds"),
        (read_ubi, action("impression", "q", "a", ordinal=-1), "'ordinal' holds -1"),
        (read_ubi, query("q", query_attributes=dict.fromkeys(range(10_001), 1)), "past the limit"),
        (read_metarank, query("q"), "not a Metarank event"),
        (read_metarank, ranking(None, ["a"]), "'id' is missing"),
        (read_metarank, ranking("r", []) | {"items": ["a"]}, "an object for each item"),
        (read_metarank, ranking("r", ["a"], timestamp=None), "needs a 'timestamp'"),
        (read_metarank, ranking("r", ["a"], fields=[{"name": "a"}]), "a 'name' and a 'value'"),
        (
            read_metarank,
            ranking("r", range(120_000), fields=fields(**{f"f{k}": 1 for k in range(9000)})),
            "past the limit",
        ),
    ],
)
def test_a_bad_line_is_refused_by_number(tmp_path, read, event, message):
    good = query("p", ["a"]) if read is read_ubi else ranking("p", ["a"])
    with pytest.raises(ValueError, match=f"Line 2: .*{message}"):
        read(write(tmp_path / "log", [good, event]))


@pytest.mark.parametrize("read", [read_ubi, read_metarank])
def test_an_empty_file(tmp_path, read):
    with pytest.raises(ValueError, match=r"No UBI query|no Metarank"):
        read(write(tmp_path / "log", []))


def lines_of(path):
    with gzip.open(path) as file:
        return [json.loads(line) for line in file]


def test_the_chorus_sample(outside_data):
    path = outside_data / "ubi" / "ubi_queries_events.ndjson.gz"
    documents = lines_of(path)
    df = read_ubi(path)
    df["query_id"] = df["banner"].str.partition("#")[0]
    assert set(
        zip(df["query_id"][df["click"] > 0], df["product"][df["click"] > 0], strict=True)
    ) == {
        (d["query_id"], d["event_attributes"]["object"]["object_id"])
        for d in documents
        if d.get("action_name") == "click"
    }
    lists = set(df.groupby("banner")["product"].agg(tuple))
    assert all(tuple(hits) in lists for d in documents if (hits := d.get("query_response_hit_ids")))
    assert df.attrs["dropped"]["repeated clicks"] == 97
    assert df.attrs["dropped"]["banners whose impressions skip a position"] == 1
    log = cfd.BannerLog(df, policy=cfd.Uniform(), cluster="user", time="time", check=False)
    assert log.n_clicks == 190
    assert read_ubi(path, application="esci_ubi_sample")["banner"].nunique() == 200


def test_ranklens(outside_data):
    df = read_metarank(outside_data / "ranklens" / "events.jsonl.gz")
    assert [df["banner"].nunique(), df["click"].sum(), df["user"].nunique()] == [9800, 46125, 2145]
    assert df.attrs["dropped"] == {}
    df = df[: 24 * 1500]
    log = cfd.BannerLog(df, policy=cfd.Uniform(), cluster="user")
    search = GridSearchCV(
        HistGradientBoostingClassifier(max_iter=10),
        {"max_depth": [2]},
        scoring=cfd.CounterfactualDisagreement(log),
        cv=cfd.BannerKFold(2, log=log),
        refit=False,
    )
    search.fit(df.filter(regex="^item").select_dtypes("number"), df["click"])
    assert search.best_score_ > -0.45


def test_a_time_in_seconds_is_refused(tmp_path):
    event = {"event": "ranking", "id": "r", "timestamp": 1_700_000_000, "items": [{"id": "a"}]}
    (tmp_path / "events").write_text(json.dumps(event))
    with pytest.raises(ValueError, match=r"Line 1.*milliseconds"):
        read_metarank(tmp_path / "events")
