"""Programs and pickles of earlier releases keep working. Never regenerate the files here.

Each pickle was written by the release of its format. Those named ``whole`` also hold the
numbers that this release computed from every object.
"""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_cfd import BannerLog, counterfactual_disagreement, counterfactual_ndcg

import oracles
import released

HERE = Path(__file__).parent
WHOLE = {path.stem: pickle.loads(path.read_bytes()) for path in sorted(HERE.glob("*_whole.pickle"))}


def objects(file):
    # The other files were written with the oldest dependencies.
    if file == "format_2_more_whole" and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("it was written with pandas 3, whose pickles older versions cannot open")
    return pickle.loads(WHOLE[file]["objects"])


# Some of these logs declare another policy than the one that made the table.
@pytest.mark.filterwarnings("ignore::sklearn_cfd.ReliabilityWarning")
@pytest.mark.parametrize(
    ("file", "name"), [(file, name) for file in WHOLE for name in WHOLE[file]["numbers"]]
)
def test_a_stored_object_gives_the_numbers_of_its_release(file, name):
    df = pd.DataFrame(WHOLE[file].get("tables", {}).get(name) or WHOLE[file]["table"])
    stored = objects(file)[name]
    for opened in (stored, pickle.loads(pickle.dumps(stored))):
        assert repr(opened)
        assert_allclose(released.numbers(opened, df), WHOLE[file]["numbers"][name], rtol=1e-9)


def test_the_readmes_kind_of_objects_open():
    stored = pickle.loads((HERE / "format_1.pickle").read_bytes())
    df = pd.DataFrame(stored["table"])
    expected = oracles.disagreement(oracles.enumerate_pairs(df), df["x0"])
    log, X, y = stored["log"], df[["x0"]].to_numpy(), df["click"]
    assert counterfactual_disagreement(y, df["x0"], log=log) == pytest.approx(expected)
    again = BannerLog(df, policy=stored["policy"], shuffled="shuffled", cluster="user", time="time")
    assert repr(again) == repr(log)
    assert list(stored["slice"].target) == list(y[:6])
    for cv in stored["splitters"]:
        assert len(list(cv.split(df, y))) == 2
    ndcg = counterfactual_ndcg(y, df["x0"], log=again, k=stored["scorers"][1].k)
    scores = [scorer(stored["ranker"], X, y) for scorer in stored["scorers"]]
    assert scores == pytest.approx([-expected, ndcg])
    assert stored["ranker"].score(X, y) == pytest.approx(-expected)


def test_a_later_format_is_refused(traffic):
    state = traffic[1].__getstate__()
    with pytest.raises(ValueError, match="Upgrade"):
        BannerLog.__new__(BannerLog).__setstate__(state | {"format": state["format"] + 1})


@pytest.mark.parametrize("file", sorted(path.name for path in HERE.glob("signatures*.json")))
def test_released_signatures_and_defaults_hold(file):
    today = released.signatures()
    for name, parameters in json.loads((HERE / file).read_text()).items():
        positional = [p for p in parameters if p[1].startswith("POSITIONAL")]
        assert today[name][: len(positional)] == positional, name
        assert all(p in today[name] for p in parameters), name
        added = [p for p in today[name] if p not in parameters]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


def test_reports_of_earlier_releases_get_a_status_and_codes():
    stored = objects("format_2_more_whole")
    statuses = {
        "failed": "unreliable",
        "winner": "better",
        "worse": "worse",
        "undecided": "undecided",
    }
    for name, status in statuses.items():
        result = json.loads(json.dumps(stored[f"report, {name}"].to_dict()))
        assert result["status"] == status
        assert bool(result["findings"]) == (name == "failed")
        assert "policy_warning" not in result["findings"]
