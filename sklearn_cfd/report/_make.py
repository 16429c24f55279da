"""The public function."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from sklearn_cfd._tables import column_names, labels_of, n_rows
from sklearn_cfd.inspection import model_names, read_models
from sklearn_cfd.log import BannerLog, align, view_of
from sklearn_cfd.metrics import is_estimator
from sklearn_cfd.report._decide import Decide
from sklearn_cfd.report._folds import OutOfFold
from sklearn_cfd.report._report import Report
from sklearn_cfd.report._segments import with_segments
from sklearn_cfd.views import Scored, View


def make_report(
    scores: Mapping[Any, Any],
    *,
    log: BannerLog,
    baseline: Hashable,
    confidence_level: float = 0.95,
    y_true: ArrayLike | None = None,
    X: Any = None,
    by: Any = None,
    cv: Any = None,
    y: ArrayLike | None = None,
) -> Report:
    """Say whether a model beats the baseline, and what it would earn, on one HTML page.

    Parameters
    ----------
    scores : dict, or DataFrame
        Two or more models by name, as in :func:`compare_models`.
    log : BannerLog
        Traffic that the models were not trained or selected on, unless ``cv`` is given.
    baseline : name
        The model to beat, usually production's score.
    confidence_level : float
        That of the intervals, and of the verdict over all models together.
    y_true : array of shape (rows,), optional
        The clicks of the scored rows, which catches rows in another order.
    X : table or matrix, optional
        What the estimators predict from.
    by : array of shape (rows,), or a column of X, optional
        Each row's segment, such as its device, with up to 100 values. A banner has one.
    cv : int, splitter or list of folds, optional
        Fit a clone of each estimator, or of each whole search, on the training folds, and judge it
        on the test folds. Give a model that must stay as it is by its scores.
    y : array of shape (rows,), optional
        What ``cv`` fits the estimators on. By default, the clicks.

    Returns
    -------
    Report
        With ``status``, ``winner``, ``verdict``, ``save`` and ``to_dict``.

    Examples
    --------
    >>> from sklearn_cfd import PlackettLuce, datasets
    >>> df = datasets.make_banner_log(5000, random_state=0)
    >>> log = BannerLog(df, policy=PlackettLuce("weight", total_weight="total_weight"))
    >>> make_report({"old": df["weight"], "new": df["relevance"]}, log=log, baseline="old").winner
    'new'
    """
    view = view_of(log)
    names = model_names(scores)
    estimators = [name for name in names if is_estimator(scores[name])]
    task = Decide(
        names=names,
        schema=view.schema,
        confidence_level=confidence_level,
        check=view.schema.check,
        baseline=baseline,
        estimators=estimators,
        has_segments=by is not None,
        out_of_fold=cv is not None,
    )
    if cv is None and y is not None:
        raise ValueError(
            "y is what cv= fits the estimators on. Pass cv too, or the clicks as y_true."
        )
    if cv is not None and (X is None or not estimators):
        raise ValueError(
            "cv fits estimators on X. Pass both, or leave cv out to judge given scores."
        )
    folds = None if cv is None else OutOfFold(cv, X, y, align(view, X, y_true))
    models = read_models(task, view, scores, X, y_true, judge=folds)
    labelled = None if by is None else _find_labels(by, X, models[0], view)
    if folds is not None:
        models = folds.narrow(models)
        task = replace(task, widening=folds.widening)
    if labelled is not None:
        models = with_segments(models, *labelled)
    return task.run(models)


def _find_labels(by: Any, X: Any, model: Scored, log: View) -> tuple[View, Any]:
    """The rows that ``by`` labels, which may be the scored ones or more; and the labels."""
    if isinstance(by, str):
        if by not in (column_names(X) or ()):
            raise ValueError(
                f"by is the text {by!r}, and the log keeps no columns. Pass df[{by!r}]."
            )
        by = X[by]
    index = labels_of(by)
    scored = model.view
    if n_rows(by) == len(scored) < len(log) and (
        index is None or index.equals(scored.labels.index)
    ):
        return scored, by
    return align(log, by, None, whole_banners=False).view, by
