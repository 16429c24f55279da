"""Draw a report's results as HTML. Nothing is estimated here."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd.curve import PositionCurve
from sklearn_cfd.guards import CURVE, DATA, LEAK, POLICY, REACH
from sklearn_cfd.policies import contexts_of
from sklearn_cfd.report._report import Report
from sklearn_cfd.report._verdict import Candidate
from sklearn_cfd.views import Schema

_CHECKS = {
    POLICY: "The log fits the declared policy",
    DATA: "The data and the scores look sound, and there are enough clicks",
    CURVE: "One position curve fits the clicks",
    REACH: "The log compares enough pairs of products",
    LEAK: "No model shows a sign of knowing the displayed order",
}


def render(
    report: Report,
    schema: Schema,
    candidates: Sequence[Candidate],
    leader: Candidate,
    segments: pd.DataFrame | None,
    curve: PositionCurve | None,
    blind: bool,
    prefers: bool,
) -> str:
    """``segments`` are the leader's. ``blind`` says that no placebo could be run, and ``prefers``
    that the policy favours some products.
    """
    # What could not have failed has not passed. A policy that is counted from the log always fits.
    untested = {
        POLICY: blind or not prefers or bool(contexts_of(schema.policy)),
        LEAK: blind,
        CURVE: not isinstance(schema.position_curve, str),
    }
    found = report.comparison.warnings
    checks = [
        (text, found[name])
        for name, text in _CHECKS.items()
        if found.get(name) or (name in found and schema.check and not untested.get(name))
    ]
    assert report.paired_lift is not None
    lifts = report.paired_lift
    level = report.comparison.confidence_level
    ends = [[c.figures["ci_low"], c.figures["ci_high"]] for c in candidates]
    return _template().render(
        report=report,
        facts=report.facts,
        level=level,
        what="clicks" if schema.value is None else f"“{schema.value}”",
        candidates=candidates,
        leader=leader,
        disagreement=dict(report.comparison.models["disagreement"].items()),
        along=_scale(np.append(ends, 0)),
        segments=[] if segments is None else list(segments.iterrows()),
        never_shown=[] if report.never_shown is None else list(report.never_shown.dropna().items()),
        methods=list(lifts.index.levels[1]),
        lifts={c.number: lifts[lifts.index.codes[0] == c.number].to_numpy() for c in candidates},
        checks=sorted(checks, key=lambda check: not check[1]),
        curves=[] if curve is None else _charts(curve),
    )


@cache
def _template() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("sklearn_cfd.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["signed"] = _signed
    return environment.get_template("page.html")


def _signed(value: float, digits: int = 1) -> str:
    return f"{round(100 * value, 9) + 0.0:+.{digits}f}".replace("-", "\N{MINUS SIGN}")


def _scale(values: np.ndarray) -> Callable[[float], float]:
    """From a value to a percentage of the width."""
    low = np.nanmin(values)
    span = np.nanmax(values) - low
    return lambda x: round(
        float(np.nan_to_num(3 + 94 * (x - low) / span if span else 50, nan=50)), 2
    )


def _charts(curve: PositionCurve) -> list[dict[str, Any]]:
    """Points in a box of 400 by 200, for each layout."""
    table = curve.table
    parts = table.groupby("layout", sort=False) if "layout" in table else [(None, table)]
    return [_chart(name, part) for name, part in parts]


def _chart(name: Any, part: pd.DataFrame) -> dict[str, Any]:
    raw = part["click_rate"] / (part["click_rate"].iloc[0] or np.nan)
    position = part["position"].to_numpy()
    top = np.nanmax([1, part["exposure"].max(), raw.max()]) * 1.05
    x = 44 + 344 * (position - position[0]) / max(np.ptp(position), 1)

    def points(values: pd.Series) -> list[str]:
        y = 160 - 150 * np.minimum(values.to_numpy() / top, 1)
        return [f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True) if np.isfinite(b)]

    step = -(-len(x) // 10)
    return {
        "name": name,
        "line": " ".join(points(part["exposure"])),
        "raw": " ".join(points(raw)),
        "band": " ".join(points(part["ci_high"]) + points(part["ci_low"])[::-1]),
        "x_ticks": list(zip(x[::step].round(1), position[::step], strict=True)),
        "y_ticks": [(round(160 - 150 * v / top, 1), f"{v:.0%}") for v in (0, 0.5, 1)],
    }
