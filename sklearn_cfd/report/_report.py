"""A report, as users hold it."""

import math
import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from sklearn_cfd._errors import Finding, plain
from sklearn_cfd.inspection import ModelComparison


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """The result of :func:`make_report`. It shows in a notebook, and holds no row of the log.

    Parameters
    ----------
    winner : name or None
        The model to ship, if ``status`` is "better".
    verdict : str
        The result in words, with its size and any caveat that could reverse it.
    comparison : ModelComparison
        The disagreements and their differences. Its ``warnings`` are the checks.
    lift : DataFrame
        Each model's change against the logged traffic, as :func:`estimate_lift` gives it.
    html : str
        The whole page.
    status : {"better", "mixed", "undecided", "worse", "unreliable"}
        "better": a model clearly wins on disagreement, is not estimated to earn less, and the log
        has seen its page. "mixed": it wins on one measure alone. "unreliable": a check failed.
    baseline : name
        The model to beat.
    paired_lift : DataFrame
        Each other model's change against the baseline.
    segments : DataFrame or None
        By segment and model, against the baseline: ``difference`` in disagreement with ``ci_low``
        and ``ci_high``; the curve's ``lift`` with ``lift_ci_low`` and ``lift_ci_high``;
        ``n_clicks``; and ``clearly_loses``, which allows for the number of segments.
    never_shown : Series or None
        The share of each model's page that would go to products which the banner did not show.
        None unless the log has unshown rows with scores.
    caveats : tuple of str
        Findings that qualify the lift, but void no verdict.
    assumed : tuple of str
        What the verdict rests on, and this log cannot test.
    facts : dict
        ``n_banners``, ``n_clicks``, ``n_impossible``, ``policy``, ``shuffled_share``,
        ``first_date``, ``last_date``, and ``detectable_gap``, the difference that a log like this
        shows four times out of five.

    Examples
    --------
    >>> import tempfile
    >>> from sklearn_cfd import BannerLog, Uniform, datasets, make_report
    >>> df = datasets.make_banner_log(2000, n_slots=3, logger=Uniform(), random_state=0)
    >>> report = make_report(df[["x0", "x7"]], log=BannerLog(df, policy=Uniform()), baseline="x7")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report.save(f"{folder}/report.html")
    >>> report.to_dict()["status"]
    'better'
    """

    winner: Hashable | None
    verdict: str
    comparison: ModelComparison
    lift: pd.DataFrame
    html: str
    status: str = ""
    baseline: Hashable = None
    paired_lift: pd.DataFrame | None = None
    segments: pd.DataFrame | None = None
    never_shown: pd.Series | None = None
    caveats: tuple[Finding, ...] = ()
    assumed: tuple[str, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.status:  # before format 3, only the verdict's words held it
            openings = {"No verdict": "unreliable", "No model": "worse", "This log": "undecided"}
            found = [status for words, status in openings.items() if self.verdict.startswith(words)]
            vars(self)["status"] = found[0] if found else "better"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Report(**state)))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON, for a nightly job.

        Returns
        -------
        dict
            ``status``, ``winner``, ``verdict``, ``baseline`` and ``assumed``; ``figures``, with the
            ``facts`` and each table as a list of rows; and ``findings``, which lists the cause and
            the fix of each by its code. An undefined figure is None.
        """
        tables = {
            "models": self.comparison.models,
            "differences": None
            if self.paired_lift is None
            else self.comparison.against(self.baseline),
            "lift": self.lift,
            "paired_lift": self.paired_lift,
            "segments": self.segments,
            "never_shown": None if self.never_shown is None else self.never_shown.to_frame(),
        }
        figures = {name: _json(value) for name, value in self.facts.items()}
        figures |= {name: None if table is None else _rows(table) for name, table in tables.items()}
        findings: dict[str, list[dict[str, str]]] = {}
        for found in (*self.comparison.warnings.values(), self.caveats):
            for finding in found:
                parts = {"cause": finding.cause, "fix": finding.fix}
                findings.setdefault(finding.code, []).append(parts)
        return {
            "status": self.status,
            "winner": _json(self.winner),
            "verdict": self.verdict,
            "baseline": _json(self.baseline),
            "figures": figures | {"confidence_level": float(self.comparison.confidence_level)},
            "findings": findings,
            "assumed": list(self.assumed),
        }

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


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    keys = table.index if table.index.nlevels > 1 else [(key,) for key in table.index]
    names = [*table.index.names, *table.columns]
    return [
        dict(zip(names, map(_json, (*key, *row)), strict=True))
        for key, row in zip(keys, table.itertuples(index=False), strict=True)
    ]


def _json(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, bool | int | str) else str(value)
