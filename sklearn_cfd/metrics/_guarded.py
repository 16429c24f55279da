"""Run the guards on one model after another, over the same rows of a log."""

from collections.abc import Hashable, Sequence

import pandas as pd

from sklearn_cfd._errors import Findings
from sklearn_cfd._statistics import Moments
from sklearn_cfd._typing import Floats
from sklearn_cfd.curve import Exposure
from sklearn_cfd.log import (
    LEAK,
    POLICY,
    Table,
    View,
    judge_placebo,
    judge_tilt,
    leak,
    tilt_columns,
)
from sklearn_cfd.weighting import even


def guard_model(
    findings: Findings,
    model: str,
    table: Table,
    sums: Floats,
    leaked: Sequence[Hashable],
    n_models: int = 1,
) -> float:
    """Add what is wrong with a model to ``findings``, and return its placebo."""
    placebo, fails = judge_placebo(table, sums, n_models)
    messages = findings.setdefault(LEAK, [])
    for column in leaked:
        messages.append(
            f"The features include the log's column {column!r}, and the scores of {model} change "
            "with it. A model that sees the displayed position or the click games the metric. Drop "
            "the column from X, or hold it constant when scoring."
        )
    # Under a wrong policy honest models fail too, and that warning names the real cause.
    if fails and not leaked and not findings.get(POLICY):
        messages.append(leak(model, placebo))
    return placebo


def check_curve(
    model: str, view: View, score: Floats, exposure: Exposure, n_models: int = 1
) -> list[str]:
    """Whether the products that a model scores high and low follow the same curve."""
    pairs = view.pairs if view.exposure is not None else view.weighed(even)
    cluster, distinct = pd.factorize(view.cluster_of(pairs.banner))
    columns = tilt_columns(exposure.tilt(pairs.number), pairs.sums(score))
    return judge_tilt(model, Moments.of(columns, cluster, len(distinct)), 0, n_models)
