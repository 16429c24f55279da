"""Read the models of a comparison: scores, columns or estimators, all over the same rows."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from sklearn_cfd._tables import column_names
from sklearn_cfd._typing import Floats
from sklearn_cfd.log import Aligned, View, align
from sklearn_cfd.metrics import is_estimator, leaked_columns, model_scores, select_features


def model_names(scores: Any) -> list[Hashable]:
    names = list(scores) if isinstance(scores, Mapping) else column_names(scores)
    if names is None:
        raise ValueError("scores must map each model's name to its scores, as in {'new': y_score}.")
    return names


def read_models(
    view: View, scores: Any, X: Any, y_true: Any, sample_weight: Any, check: bool
) -> Iterator[tuple[Hashable, Aligned, Floats, list[Hashable]]]:
    """Each model's name, rows, scores, and the columns of the log that leak into it."""
    names, first = model_names(scores), None
    for name in names:
        model, leaked = scores[name], []
        if isinstance(model, str):
            if model not in (column_names(X) or ()):
                raise ValueError(
                    f"Model {name!r} is the text {model!r}, and the log keeps no columns. Pass the "
                    f"scores themselves, as in df[{model!r}], or the table as X=df."
                )
            model = X[model]
        if is_estimator(model) and X is None:
            raise ValueError(f"Model {name!r} is an estimator. Pass its features as X=.")
        given = X if is_estimator(model) else model
        if check and first is None:
            view = view.focused_on(align(view, given, y_true).view)
        rows = align(view, given, y_true, sample_weight)
        if is_estimator(model):
            features = select_features(model, X)
            leaked = leaked_columns(model, features, view.schema) if check else []
            model = model_scores(model, features)
        score = rows.scores(model, f"Model {name!r}")
        first = first or rows
        if not np.array_equal(first.view.pairs.banner, rows.view.pairs.banner):
            raise ValueError(
                f"Models {names[0]!r} and {name!r} score different banners. Score the same rows."
            )
        if not np.array_equal(np.asarray(first.click_weight), np.asarray(rows.click_weight)):
            raise ValueError(
                f"Models {names[0]!r} and {name!r} list the rows in different orders, so "
                "sample_weight cannot follow both. Put them in one order."
            )
        yield name, rows, score, leaked
