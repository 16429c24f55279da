"""Gather a report's results."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from sklearn_cfd._errors import warn_of
from sklearn_cfd.inspection import ModelComparison, compare_models, model_names, read_models
from sklearn_cfd.lift import LIFT, measure_lift
from sklearn_cfd.log import BannerLog, as_log, view_of
from sklearn_cfd.report._page import render
from sklearn_cfd.report._verdict import decide


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """The result of :func:`make_report`. It shows in a notebook, and holds no row of the log.

    Parameters
    ----------
    winner : name or None
        The best of the models that clearly beat the baseline. None if a guard failed.
    verdict : str
        The same in one sentence.
    comparison : ModelComparison
        The disagreements and their differences.
    lift : DataFrame
        As :func:`estimate_lift` gives it.
    html : str
        The whole page.

    Examples
    --------
    >>> import tempfile
    >>> from sklearn_cfd import Uniform, datasets
    >>> df = datasets.make_banner_log(2000, n_slots=3, logger=Uniform(), random_state=0)
    >>> report = make_report(df[["x0", "x7"]], log=BannerLog(df, policy=Uniform()), baseline="x7")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report.save(f"{folder}/report.html")
    """

    winner: Hashable | None
    verdict: str
    comparison: ModelComparison
    lift: pd.DataFrame
    html: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one file, which fetches nothing.

        Parameters
        ----------
        path : str or path
            Where to write it.
        """
        Path(path).write_text(self.html, encoding="utf-8")

    def __repr__(self) -> str:
        return f"Report({self.verdict!r})"

    def _repr_html_(self) -> str:
        # A frame keeps the page's style in, and the notebook's MathJax out.
        style = "width:100%;height:42rem;border:0"
        return (
            f'<iframe sandbox title="Report" style="{style}" srcdoc="{escape(self.html)}"></iframe>'
        )


def make_report(
    scores: Mapping[Any, Any],
    *,
    log: BannerLog,
    baseline: Hashable,
    confidence_level: float = 0.95,
    y_true: ArrayLike | None = None,
    X: Any = None,
) -> Report:
    """Say whether a model beats the baseline, and what it would earn, on one HTML page.

    Parameters
    ----------
    scores : dict, or DataFrame
        Two or more models by name, as in :func:`compare_models`.
    log : BannerLog
        Traffic that the models were not trained or selected on.
    baseline : name
        The model to beat, usually production's score.
    confidence_level : float
        That of the intervals, and of the verdict over all models together.
    y_true : array of shape (rows,), optional
        The clicks of the scored rows, which catches rows in another order.
    X : table or matrix, optional
        What the estimators predict from.

    Returns
    -------
    Report
        With ``winner``, ``verdict`` and ``save``.

    Examples
    --------
    >>> from sklearn_cfd import PlackettLuce, datasets
    >>> df = datasets.make_banner_log(5000, random_state=0)
    >>> log = BannerLog(df, policy=PlackettLuce("weight", total_weight="total_weight"))
    >>> make_report({"old": df["weight"], "new": df["relevance"]}, log=log, baseline="old").winner
    'new'
    """
    names, whole = model_names(scores), view_of(log)
    if baseline not in names or len(names) < 2:
        raise ValueError(
            f"baseline must name one of two or more models, but {baseline!r} is given for "
            f"{names[:30]}."
        )
    comparison = compare_models(
        scores, log=log, confidence_level=confidence_level, y_true=y_true, X=X
    )
    lift, findings = measure_lift(scores, whole, confidence_level, y_true, X, True)
    warn_of({LIFT: findings.get(LIFT, [])})
    scored = as_log(next(read_models(whole, scores, X, y_true, None, False))[1].view)
    winner, verdict = decide(comparison, baseline, scored.n_banners, whole.schema.check)
    exposure = whole.any_exposure()
    html = render(
        comparison,
        baseline,
        lift,
        None if exposure is None else exposure.curve,
        verdict=verdict,
        winner=winner,
        lift_warnings=findings.get(LIFT, []),
        n_banners=scored.n_banners,
        n_clicks=scored.n_clicks,
        n_impossible=scored.n_impossible,
        reach=scored.reach,
        uses_curve=whole.exposure is not None,
        value=whole.schema.value,
    )
    return Report(winner, verdict, comparison, lift, html)
