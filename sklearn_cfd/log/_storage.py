"""A log to plain containers and back. ``_formats.py`` lists the keys, and upgrades old states."""

from typing import Any

from scipy import sparse

from sklearn_cfd._formats import (
    CSR_PARTS,
    EVIDENCE,
    FIT,
    FORMAT,
    LOG,
    MATRICES,
    PLACEBO,
    upgrade_log,
)
from sklearn_cfd.curve import Evidence, Exposure, Fit
from sklearn_cfd.impressions import Impressions, Lineup
from sklearn_cfd.policies import Drawing, Recorded
from sklearn_cfd.views import Contents, Schema, View
from sklearn_cfd.weighting import Pairs, Placebo


def pack(view: View) -> dict[str, Any]:
    contents = view.contents
    parts = vars(contents) | {
        "lineup": view.lineup,
        "recorded": contents.drawing.recorded,
        "pairs": contents.weighed(view.schema.weighting),
    }
    state: dict[str, Any] = {part: _fields(parts[part], LOG[part]) for part in LOG}
    state |= {"format": FORMAT, "rows": view.rows, "findings": contents.findings}
    state["placebo"] = state["exposure"] = None
    if (placebo := vars(contents).get("placebo")) is not None:
        pairs = _fields(placebo.pairs, LOG["pairs"])
        state["placebo"] = _fields(placebo, PLACEBO) | {"pairs": pairs}
    if (exposure := View(contents).exposure) is not None:
        # Arrays are named once, so a matrix that serves twice is stored once.
        evidence = _fields(exposure.evidence, EVIDENCE) | {
            name: None if matrix is None else tuple(getattr(matrix, part) for part in CSR_PARTS)
            for name, matrix in _fields(exposure.evidence, MATRICES).items()
        }
        state["exposure"] = _fields(exposure.fit, FIT) | {"evidence": evidence}
    return state


def _fields(part: Any, names: str) -> dict[str, Any]:
    return {name: getattr(part, name) for name in names.split()}


def unpack(state: dict[str, Any]) -> View:
    state = upgrade_log(state)
    schema = Schema(**state["schema"])
    lineup = Lineup(**state["lineup"])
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
    contents = Contents(schema, impressions, drawing, pairs=Pairs(**state["pairs"]))
    contents.findings.update(state["findings"])
    if placebo := state["placebo"]:
        contents.placebo = Placebo(**placebo | {"pairs": Pairs(**placebo["pairs"])})
    if exposure := state["exposure"]:
        fit = Fit(**{name: exposure[name] for name in FIT.split()})
        evidence = dict(exposure["evidence"])
        for name in MATRICES.split():
            if evidence[name] is None:
                continue
            shape = len(evidence[name][2]) - 1, fit.curve.log_exposure.size
            evidence[name] = sparse.csr_array(evidence[name], shape)
        contents.exposure = Exposure(fit, Evidence(**evidence))
    return View(contents, state["rows"])
