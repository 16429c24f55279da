"""One model's number on some rows of a log, with the guards."""

from typing import Any

from sklearn_cfd._errors import warn_of
from sklearn_cfd._sums import settle
from sklearn_cfd.guards import Context, judge_models, log_findings, measure_models
from sklearn_cfd.log import Aligned
from sklearn_cfd.metrics._features import leaked_columns, select_features
from sklearn_cfd.metrics._relay import with_findings
from sklearn_cfd.metrics._response import model_scores
from sklearn_cfd.views import Scored


def predict(
    estimator: Any,
    X: Any,
    rows: Aligned,
    what: str,
    check: bool,
    response_method: str | None = None,
) -> Scored:
    X = select_features(estimator, X)
    score = rows.scores(model_scores(estimator, X, response_method), what)
    leaked = leaked_columns(estimator, X, rows.view.schema, response_method) if check else ()
    return Scored(rows.view, score, rows.row_weight, leaked)


def guarded(value: float, model: Scored, metric: str = "disagreement") -> float:
    """A model's score, after a warning of each finding."""
    context = Context(model.view.schema, metric)
    sums = settle(measure_models([model], context), model.view.cluster)
    findings = judge_models(sums, context, ["the model"], log_findings(model.view))
    warn_of(findings)
    return with_findings(value, findings)
