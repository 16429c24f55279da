"""A log to plain containers and back. ``_formats.py`` lists the keys, and upgrades old states."""

from typing import Any

from sklearn_cfd._formats import EVIDENCE, FORMAT, LOG, PLACEBO, upgrade_log
from sklearn_cfd.curve import Evidence, Exposure
from sklearn_cfd.impressions import Impressions, Lineup
from sklearn_cfd.log._contents import Contents
from sklearn_cfd.log._schema import Schema
from sklearn_cfd.log._view import View
from sklearn_cfd.policies import Drawing, Recorded
from sklearn_cfd.weighting import Pairs, Placebo


def pack(view: View) -> dict[str, Any]:
    contents = view._contents
    parts = vars(contents) | {
        "lineup": contents.impressions.lineup,
        "recorded": contents.drawing.recorded,
    }
    state: dict[str, Any] = {part: _fields(parts[part], LOG[part]) for part in LOG}
    state["placebo"] = None
    for placebo in contents.known_placebo[:1]:
        state["placebo"] = _fields(placebo, PLACEBO) | {
            "pairs": _fields(placebo.pairs, LOG["pairs"])
        }
    state["exposure"] = None
    if (exposure := contents.exposure) is not None:
        evidence = _fields(exposure.evidence, EVIDENCE)
        state["exposure"] = _fields(exposure, "curve response") | {"evidence": evidence}
    return {"format": FORMAT, "rows": view._rows, "findings": contents.findings, **state}


def _fields(part: Any, names: str) -> dict[str, Any]:
    return {name: getattr(part, name) for name in names.split()}


def unpack(state: dict[str, Any]) -> View:
    state = upgrade_log(state)
    schema, lineup = Schema(**state["schema"]), Lineup(**state["lineup"])
    drawing = Drawing(
        schema.policy,
        lineup,
        Recorded(**state["recorded"]),
        with_candidates=schema.resample == "banner",
        n_jobs=schema.n_jobs,
        tol=schema.tol,
        **state["drawing"],
    )
    impressions = Impressions(lineup=lineup, **state["impressions"])
    if exposure := state["exposure"]:
        exposure = Exposure(**exposure | {"evidence": Evidence(**exposure["evidence"])})
    contents = Contents(
        schema, impressions, drawing, Pairs(**state["pairs"]), exposure, state["findings"]
    )
    if placebo := state["placebo"]:
        contents.known_placebo.append(Placebo(**placebo | {"pairs": Pairs(**placebo["pairs"])}))
    return View(contents, state["rows"])
