"""Gather a report's results."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from sklearn_cfd._errors import Findings, warn_of
from sklearn_cfd._sums import Sums
from sklearn_cfd.curve import Fit
from sklearn_cfd.guards import LIFT
from sklearn_cfd.inspection import Compare, ModelComparison, model_names, read_models
from sklearn_cfd.lift import Lifts, measure_lift
from sklearn_cfd.log import BannerLog, view_of
from sklearn_cfd.metrics import Metric
from sklearn_cfd.report._page import render
from sklearn_cfd.report._verdict import decide
from sklearn_cfd.views import Scored
from sklearn_cfd.weighting import reach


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
    view = view_of(log)
    task = Decide(
        names=model_names(scores),
        schema=view.schema,
        confidence_level=confidence_level,
        check=view.schema.check,
        metric=Metric("disagreement"),
        baseline=baseline,
    )
    task.number_of(baseline)
    return task.run(read_models(task, view, scores, X, y_true))


@dataclass(frozen=True, kw_only=True)
class Decide(Compare):
    baseline: Hashable
    with_lift = True

    def measure(self, models: Sequence[Scored]) -> Sums:
        view = models[0].view
        own = [replace(m, view=replace(m.view, borrows_curve=False)) for m in models]
        return super().measure(own if view.borrows_curve else models) | {
            "lift": measure_lift(models),
            "banners": len(view.banners),
            "clicks": len(view.clicks),
            "reach": view.reach_sums,
        }

    def conclude(self, sums: Sums, fit: Fit | None, findings: Findings) -> Any:
        caveats = findings.pop(LIFT, [])
        comparison = super().conclude(sums, fit, findings)
        lifts = Lifts(self, sums, fit)
        caveats += lifts.findings() if self.check else []
        warn_of({LIFT: caveats})
        winner, verdict = decide(comparison, self.baseline, sums["banners"], self.check)
        html = render(
            comparison,
            self.baseline,
            lifts.table(),
            fit.curve if fit and "curve" in lifts.methods else None,
            verdict=verdict,
            winner=winner,
            lift_warnings=caveats,
            n_banners=sums["banners"],
            n_clicks=sums["clicks"],
            n_impossible=sums["banners"] - sums["lift"]["banners"],
            reach=reach(sums["reach"]),
            uses_curve=self.schema.position_curve is not None,
            value=self.schema.value,
        )
        return Report(winner, verdict, comparison, lifts.table(), html)
