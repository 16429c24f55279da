import gzip
import json

import numpy as np
import pandas as pd
import pytest

import sklearn_cfd as cfd
from sklearn_cfd.io import read_vowpal_wabbit

EVENT = {
    "EventId": "e1",
    "c": {
        "user": [{"city": "Zürich"}],
        "_multi": [{"i": {"price": 3}}, {"_tag": "b", "i": {"price": 5, "v": [1, 2]}}, {}],
        "_slots": [{"size": 2}, {"size": 1}],
    },
    "_outcomes": [
        {"_a": [1, 0, 2], "_p": [0.5, 0.3, 0.2], "_label_cost": -0.5},
        {"_a": [2, 0], "_p": [0.4, 0.6]},
    ],
}
LINE = json.dumps(EVENT, ensure_ascii=False).encode()


def read(tmp_path, content):
    (tmp_path / "log").write_bytes(content)
    return read_vowpal_wabbit(tmp_path / "log")


def as_log(df):
    policy = cfd.SlotProbabilities(df.filter(regex="^p_slot").columns)
    return cfd.BannerLog(df, policy=policy, resample="banner")


def test_one_event(tmp_path):
    df = read(tmp_path, LINE)
    assert df.drop(columns="action._tag").fillna(-1).to_dict("list") == {
        "banner": [1] * 3,
        "event_id": ["e1"] * 3,
        "action": [0, 1, 2],
        "position": [-1, 0, 1],
        "reward": [0, 0.5, 0],
        "click": [0, 1, 0],
        "p_slot0": [0.3, 0.5, 0.2],
        "p_slot1": [0.6, 0, 0.4],
        "action.i.price": [3, 5, 0],
        "action.i.v.0": [0, 1, 0],
        "action.i.v.1": [0, 2, 0],
        "shared.user.city": ["Zürich"] * 3,
    }
    assert cfd.counterfactual_disagreement(None, [0, 1, 2], log=as_log(df)) == pytest.approx(0.4)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_ordinary_untidiness(tmp_path, pack):
    unanswered = json.dumps({"c": EVENT["c"]}).encode()
    lines = [b"\xef\xbb\xbf" + LINE, b"", b"  ", unanswered, b'{"RewardValue": 1}', LINE, b""]
    df = read(tmp_path, pack(b"\r\n".join(lines)))
    assert list(df.pop("banner")) == [1, 1, 1, 6, 6, 6]
    pd.testing.assert_frame_equal(df, read(tmp_path, LINE + b"\n" + LINE).drop(columns="banner"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LINE[:-9], "not valid JSON"),
        (b"ccb shared | a b", "not valid JSON"),
        (b"[1]", "not a JSON object"),
        (b'{"c": {"_multi": []}, "a": [1], "p": [1]}', "not a CCB event"),
        (LINE.replace("ü".encode(), b"\xfc"), "not UTF-8"),
        (LINE.replace(b"[2, 0]", b"[1, 0]"), "action 1 is chosen for two slots"),
        (LINE.replace(b"[2, 0]", b"[3, 0]"), "slot 1 needs '_a'"),
        (LINE.replace(b"[0.4, 0.6]", b"[0.4]"), "slot 1 needs '_a'"),
        (LINE.replace(b"-0.5", b'"1"'), "the '_label_cost' of slot 0"),
        (LINE.replace(b"[1, 2]", b"[" * 40 + b"]" * 40), "features are nested deeper"),
        (b"[" * 10**6, "nested too deeply"),
        (b" " * 2**24 + LINE, "longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_is_named(tmp_path, line, message):
    with pytest.raises(ValueError, match=f"Line 3: {message}"):
        read(tmp_path, LINE + b"\n\n" + line + b"\n" + LINE)


def test_a_cut_off_archive_and_an_empty_file(tmp_path):
    with pytest.raises(ValueError, match=r"Line \d+: the gzip stream is cut off"):
        read(tmp_path, gzip.compress((LINE + b"\n") * 100)[:-30])
    with pytest.raises(ValueError, match="no CCB event with an outcome"):
        read(tmp_path, b"\n")


@pytest.mark.parametrize("name", ["ccb_automl.dsjson", "ccb_data.json", "ccb_reuse_medium.dsjson"])
def test_vowpal_wabbits_own_files(outside_data, name):
    path = outside_data / "vw" / name
    events = [json.loads(line) for line in path.read_text().splitlines() if line.strip()]
    outcomes = [outcome for event in events for outcome in event["_outcomes"]]
    df = read_vowpal_wabbit(path)
    shown = df.dropna(subset="position").sort_values(["banner", "position"])
    assert len(df) == sum(len(event["c"]["_multi"]) for event in events)
    assert list(shown["action"]) == [outcome["_a"][0] for outcome in outcomes]
    assert list(shown["reward"]) == [-outcome["_label_cost"] for outcome in outcomes]
    assert as_log(df).n_pairs == sum(len(o["_a"]) - 1 for o in outcomes if o["_label_cost"] < 0)
    with pytest.raises(ValueError, match="Line 1: not a CCB event"):
        read_vowpal_wabbit(outside_data / "vw" / "slates_simple_unlabeled.dsjson")


@pytest.mark.parametrize("exploration", ["--epsilon 0.3", "--softmax --lambda 3"])
def test_position_only_clicks_on_real_decisions(tmp_path, exploration):
    vowpalwabbit = pytest.importorskip("vowpalwabbit")
    workspace = vowpalwabbit.Workspace(f"--ccb_explore_adf {exploration} --quiet")
    rng, lines = np.random.default_rng(0), []
    for number in range(4500):
        x = rng.normal(size=6).round(3)
        head = ["ccb shared | s", *(f"ccb action |a x:{value}" for value in x)]
        slots = workspace.predict([*head, *(f"ccb slot |p k{k}" for k in range(3))])
        if number < 500:  # teach it to like x
            labels = [f"{s[0][0]}:{-x[s[0][0]] / 2}:{s[0][1]}" for s in slots]
            workspace.learn(
                [*head, *(f"ccb slot {label} |p k{k}" for k, label in enumerate(labels))]
            )
            continue
        outcomes = [
            {
                "_a": [a for a, _ in s],
                "_p": [p for _, p in s],
                "_label_cost": -int(rng.random() < 0.9 / (k + 1)),
            }
            for k, s in enumerate(slots)
        ]
        context = {"_multi": [{"x": value} for value in x], "_slots": [{}] * 3}
        lines.append(json.dumps({"c": context, "_outcomes": outcomes}))
    df = read(tmp_path, "\n".join(lines).encode())
    log, x = as_log(df), df["action.x"]
    models = cfd.compare_models({"x": x, "abs": x.abs()}, log=log).models
    assert (abs(models["disagreement"] - 0.5) < 3 * models["std_error"]).all()
    assert models["std_error"].max() < 0.01
    assert cfd.pairwise_disagreement(None, x, log=log) < 0.47


def line(cost='"_label_cost": -1', top="", action="{}"):
    context = f'{{"_multi": [{action}, {{}}], "_slots": [{{}}]}}'
    return f'{{"c": {context}, "_outcomes": [{{"_a": [1, 0], "_p": [0.75, 0.25], {cost}}}]{top}}}'


@pytest.fixture(scope="module")
def parser():
    vowpalwabbit = pytest.importorskip("vowpalwabbit")
    return vowpalwabbit.Workspace("--ccb_explore_adf --dsjson --chain_hash --noconstant --quiet")


@pytest.mark.filterwarnings("ignore:Events were subsampled")
@pytest.mark.parametrize(
    "text",
    [
        line('"_label_Cost": -2'),
        line('"_label_COST": -2, "_label_cost": -3, "_label_COST": -4'),
        line('"_Label_cost": -2'),
        line('"_label_cost": null'),
        line('"_label_cost": -2, "_original_label_cost": -2', ', "_ba": [1]'),
        line('"_id": 0', ', "_label_cost": -2'),
        line(top=', "_skipLearn": true'),
        line(top=', "_skipLearn": false'),
        line(top=', "_skiplearn": true, "PDrop": 0.5'),
        line(top=', "pdrop": 0.75'),
        line(top=', "pdrop": null'),
        line(top=', "pdrop": 1'),
    ],
)
def test_labels_and_weights_agree_with_vowpal_wabbit(tmp_path, parser, text):
    df = read(tmp_path, f"{text}\n{line()}".encode())
    df = df[df["banner"] == 1].sort_values("position")
    examples = parser.parse(text)
    assert df.empty == (len(examples) < 4)
    if not df.empty:
        label = examples[-1].get_label()
        cost = label.outcome.cost if label.outcome.cost < 1e38 else 0  # its mark for no cost
        assert df["reward"].iloc[0] == -cost
        assert list(df.get("weight", [1, 1])) == [label.weight] * 2
        assert list(zip(df["action"], df["p_slot0"], strict=True)) == [
            (chance.action, chance.score) for chance in label.outcome.action_probs
        ]


def test_repeated_features_agree_with_vowpal_wabbit(tmp_path, parser):
    text = line(action='{"n": [{"v": 1}, {"v": 2}], "w": 4, "w": 8, "x": [16, null, 32]}')
    theirs = pd.DataFrame(parser.parse(text)[1].iter_features()).groupby(0)[1].sum()
    ours = read(tmp_path, text.encode()).filter(like="action.").iloc[0]
    assert sorted(ours) == sorted(theirs) == [3, 12, 16, 32]
    assert list(ours.index[-2:]) == ["action.x.0", "action.x.1"]
    df = read(tmp_path, line(action='{"j": [{"genre": "jazz"}, {"genre": "rock"}]}').encode())
    assert df["action.j.genre"][0] == "jazz rock"


def test_subsampled_events_count_for_those_they_stand_for(tmp_path):
    with pytest.warns(cfd.ReliabilityWarning, match="sample_weight="):
        df = read(tmp_path, "\n".join([line(), line(top=', "pdrop": 0.75')]).encode())
    got = cfd.counterfactual_disagreement(
        None, [0, 1, 1, 0], log=as_log(df), sample_weight=df["weight"]
    )
    assert got == pytest.approx(4 / 5)


def test_apprentice_mode_is_left_out(tmp_path):
    proven = line('"_label_cost": -1, "_original_label_cost": 0', ', "_ba": [1]')
    alike = line('"_label_cost": -1, "_original_label_cost": -1', ', "_ba": [1]')
    online = line('"_label_cost": 0, "_original_label_cost": 0', ', "_ba": [1]')
    with pytest.warns(cfd.ReliabilityWarning, match="3 events, from line 1, came from apprentice"):
        df = read(tmp_path, "\n".join([alike, proven, alike, online, alike]).encode())
    assert list(df["banner"]) == [4, 4, 5, 5]
    assert df.attrs["dropped"] == {"events in apprentice mode": 3}


def test_a_real_apprentice_log(outside_data):
    with pytest.raises(ValueError, match="from line 1, came from apprentice mode"):
        read_vowpal_wabbit(outside_data / "vw" / "ccb_apprentice.json")


def test_the_cell_limit_comes_before_a_line_is_expanded(tmp_path):
    event = EVENT | {"c": {"s": [1] * 9000, "_multi": [{}] * 200_000, "_slots": [{}]}}
    with pytest.raises(ValueError, match=r"Line 1: .* 200,000 rows, past the limit"):
        read(tmp_path, json.dumps(event).encode())


def test_banners_run_on_across_files(tmp_path):
    (tmp_path / "log").write_bytes(LINE + b"\n")
    assert list(read_vowpal_wabbit([tmp_path / "log"] * 2)["banner"]) == [1, 1, 1, 2, 2, 2]
