"""Draw a report's results as HTML. Nothing is estimated here."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd.curve import PositionCurve
from sklearn_cfd.guards import CURVE, DATA, LEAK, POLICY, REACH
from sklearn_cfd.inspection import ModelComparison

_CHECKS = {
    POLICY: "The log fits the declared policy",
    LEAK: "No model has seen the displayed order",
    DATA: "There is enough sound data",
    REACH: "The log compares enough pairs of products",
    CURVE: "One position curve is well fitted, and fits all products",
}


def render(
    comparison: ModelComparison,
    baseline: Hashable,
    lift: pd.DataFrame,
    curve: PositionCurve | None,
    **facts: Any,
) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    differences = comparison.against(baseline).sort_values("difference", kind="stable")
    by_model: dict[Hashable, dict[str, Any]] = {name: {} for name in [*differences.index, baseline]}
    for (name, method), row in lift.iterrows():
        by_model[name][method] = row
    # Without any random order there is no placebo, and so nothing to pass.
    blind = "placebo" not in comparison.models or comparison.models["placebo"].isna().all()
    checks = [
        (text, comparison.warnings[name], blind and name in (POLICY, LEAK))
        for name, text in _CHECKS.items()
        if name in comparison.warnings
    ]
    environment = Environment(
        loader=PackageLoader("sklearn_cfd.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["signed"] = lambda x, digits=1: f"{100 * x:+.{digits}f}".replace(
        "-", "\N{MINUS SIGN}"
    )
    return environment.get_template("page.html").render(
        baseline=baseline,
        level=f"{comparison.confidence_level * 100:g}%",
        alpha=1 - comparison.confidence_level,
        disagreement=dict(comparison.models["disagreement"].items()),
        differences=list(differences.iterrows()),
        along=_scale(np.append(differences[["ci_low", "ci_high"]], 0)),
        lifts=list(by_model.items()),
        methods=list(lift.index.unique("method")),
        checks=checks,
        failed=any(comparison.warnings.values()),
        curves=[] if curve is None else _charts(curve),
        **facts,
    )


def _scale(values: np.ndarray) -> Callable[[float], float]:
    """From a value to a percentage of the width."""
    low, span = np.nanmin(values), np.nanmax(values) - np.nanmin(values)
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
    position, top = (
        part["position"].to_numpy(),
        np.nanmax([1, part["exposure"].max(), raw.max()]) * 1.05,
    )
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
