"""Read the models of a comparison: scores, columns or estimators, all over the same rows."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_cfd._tables import column_names, labels_of
from sklearn_cfd.inspection._task import Task
from sklearn_cfd.log import Aligned, align
from sklearn_cfd.metrics import is_estimator, predict, seen_share
from sklearn_cfd.views import Scored, View


def model_names(scores: Any) -> list[Hashable]:
    names = list(scores) if isinstance(scores, Mapping) else column_names(scores)
    if names is None:
        raise ValueError("scores must map each model's name to its scores, as in {'new': y_score}.")
    return names


def read_models(
    task: Task,
    view: View,
    scores: Any,
    X: Any,
    y_true: Any,
    sample_weight: Any = None,
    judge: Callable[..., Scored] | None = None,
) -> list[Scored]:
    view = view.with_curve() if task.wants_curve else view
    models: list[Scored] = []
    bare = []
    reordered = False
    for name in task.names:
        model = find_model(name, scores[name], X)
        given = X if is_estimator(model) else model
        rows = align(view, given, y_true, sample_weight)
        if task.check and not models and (placebo := rows.view.sample_placebo()):
            view = view.with_placebo(placebo)
            rows = align(view, given, y_true, sample_weight)
        if labels_of(given) is None:
            bare.append(len(models))
        elif given is X or isinstance(scores[name], str):
            reordered = not rows.view.labels.index.equals(view.labels.index)
        if is_estimator(model):
            models.append((judge or judge_estimator)(model, X, rows, f"Model {name!r}", task.check))
        else:
            models.append(Scored(rows.view, rows.scores(model, f"Model {name!r}"), rows.row_weight))
        if not np.array_equal(models[0].view.clicks, rows.view.clicks):
            raise ValueError(
                f"Models {task.names[0]!r} and {name!r} score different banners. Score the same "
                "rows."
            )
        if sample_weight is not None and not np.array_equal(models[0].value, models[-1].value):
            raise ValueError(
                f"Models {task.names[0]!r} and {name!r} list the rows in different orders, so "
                "sample_weight cannot follow both. Put them in one order."
            )
    if y_true is None and reordered:
        for number in bare:
            models[number] = replace(models[number], unclear_order=True)
    return models


def judge_estimator(estimator: Any, X: Any, rows: Aligned, what: str, check: bool) -> Scored:
    """A scorer may rightly see training rows. A comparison may not."""
    model = predict(estimator, X, rows, what, check)
    return replace(model, seen=seen_share(estimator, rows.view)) if check else model


def find_model(name: Hashable, model: Any, X: Any) -> Any:
    """Scores, or an estimator that has its features."""
    if isinstance(model, str):
        if model not in (column_names(X) or ()):
            raise ValueError(
                f"Model {name!r} is the text {model!r}, and the log keeps no columns. Pass the "
                f"scores themselves, as in df[{model!r}], or the table as X=df."
            )
        return X[model]
    if is_estimator(model) and X is None:
        raise ValueError(f"Model {name!r} is an estimator. Pass its features as X=.")
    return model
