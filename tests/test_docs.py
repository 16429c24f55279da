"""Every snippet and example runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file

import sklearn_cfd

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("page", [name for name in PAGES if "```python" in TEXT[name]])
def test_snippets(page, tmp_path):
    # A page's snippets continue one another, as in an interactive session.
    code = "\n".join(re.findall(r"```python\n(.*?)```", TEXT[page], re.DOTALL))
    printed = run("-c", code, folder=tmp_path)
    # The output that a page shows must be what it prints, whatever the spacing.
    shown = re.findall(r"```\n\n```text\n(.*?)```", TEXT[page], re.DOTALL)
    for block in shown:
        assert " ".join(block.split()) in " ".join(printed.split())


def test_links_and_the_api_page():
    for name, text in TEXT.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (PAGES[name].parent / target).exists(), (name, target)
    for name in sklearn_cfd.__all__ + sklearn_cfd.datasets.__all__ + sklearn_cfd.io.__all__:
        assert re.search(rf"\b{name}\b", TEXT["api.md"]), name


def run(*arguments, folder=ROOT / "examples"):
    # Tests run side by side, and OpenMP threads that compete for cores slow each other tenfold.
    env = {**os.environ, "OMP_NUM_THREADS": "1"}
    result = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=env,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    assert "ReliabilityWarning" not in result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def ranking_file(tmp_path_factory):
    X = np.random.default_rng(0).normal(size=(3000, 8))
    path = str(tmp_path_factory.mktemp("svmlight") / "simulated.txt")
    dump_svmlight_file(
        X, np.clip(X[:, :3].sum(axis=1) + 1, 0, 4).round(), path, query_id=np.arange(3000) // 15
    )
    return path


def test_quickstart():
    picks = dict(re.findall(r"(\w+) picks (.*)", run("quickstart.py")))
    assert picks["counterfactual"] == picks["truth"] != picks["pairwise"]


def test_svmlight_search(ranking_file):
    assert re.search(
        r"counterfactual picks depth (4|6|10)", run("svmlight_search.py", ranking_file)
    )


def test_mixed_search():
    assert re.search("Best: (LightGBM|gradient)", run("mixed_search.py"))


def test_dask_parquet():
    assert re.search(r"\nchallenger .*\nproduction ", run("dask_parquet.py"))


@pytest.mark.parametrize("source", ["synthetic", "file"])
def test_paper_experiment(source, ranking_file, tmp_path):
    options = ["--file", ranking_file] if source == "file" else ["--figure", tmp_path / "f.png"]
    scenarios = ["--scenarios", "position-based", "cascade"]
    output = run("paper_experiment.py", "--seeds", "1", "--banners", "4000", *scenarios, *options)
    assert float(re.search(r"position-based +counterfactual +(\S+)", output)[1]) > 0.8
    assert float(re.search(r"fitted curve +(\S+)", output)[1]) > 0.8


def test_logger_experiment():
    output = run("logger_experiment.py", "--seeds", "1", "--banners", "6000")
    assert float(re.search(r"\nteam draft .* (\S+) +NaN", output)[1]) > 0.9


def test_yandex(outside_data):
    output = run("yandex.py", outside_data / "yandex" / "trainSample")
    assert "pairwise picks decay 0.0" in output and "fitted curve picks decay 0.75" in output


def test_no_pages_own_click_reaches_its_yandex_features(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    from yandex import history, read_pages

    (tmp_path / "log").write_text("q\ta,b : b , b; q\tb,a :; q\ta,b : a , b\nr\ta,b : a\n")
    got = history(read_pages(tmp_path / "log"))
    expected = {
        "views_1": [0, 0, 0, 1, 1, 1, 0, 0],
        "views_2": [0, 0, 1, 0, 1, 1, 0, 0],
        "clicks": [0, 0, 1, 0, 0, 1, 0, 0],
    }
    pd.testing.assert_frame_equal(got, pd.DataFrame(expected))
