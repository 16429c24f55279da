"""Every snippet and example runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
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
    run("-c", code, folder=tmp_path)


def test_links_and_the_api_page():
    for name, text in TEXT.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (PAGES[name].parent / target).exists(), (name, target)
    for name in sklearn_cfd.__all__ + sklearn_cfd.datasets.__all__:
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
    output = run("paper_experiment.py", "--seeds", "1", "--banners", "4000", *options)
    assert float(re.search(r"position-based +counterfactual +(\S+)", output)[1]) > 0.8
