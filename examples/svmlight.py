"""Read an SVMlight ranking file, and put a weak production ranker in front of it."""

from pathlib import Path

import numpy as np
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import Ridge


def read_ranking_file(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, grades and query ids. Ids come from ``qid:`` fields, or sizes in PATH.query."""
    X, grade, query = load_svmlight_file(path, query_id=True)
    if not len(query):
        sizes_file = Path(f"{path}.query")
        if not sizes_file.exists():
            raise SystemExit(f"{path} has no qid: fields, and {sizes_file} does not exist.")
        sizes = np.loadtxt(sizes_file, dtype=int, ndmin=1)
        query = np.repeat(np.arange(len(sizes)), sizes)
    return X.toarray(), grade, query


def production_score(X: np.ndarray, grade: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A ridge model that has seen only 50 labels, scaled to unit variance."""
    rows = rng.choice(len(X), min(50, len(X)), replace=False)
    score = Ridge().fit(X[rows], grade[rows]).predict(X)
    return (score - score.mean()) / score.std()
