"""What a pickle holds, and the way from each released format to today's.

A pickle names the module of each public class, so it stays importable from there: as
``ModelComparison`` from ``inspection._compare``. All but the log are stored as their attributes.
A ``Rearranged`` policy also names its class in ``policies._moves``, and a finding ``_errors``.
"""

import re
import sys
from copy import deepcopy
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_cfd._errors import Finding, Findings

FORMAT = 3

# A log's state is "format", "rows" (None unless it is a slice), and a dict for each of these.
LOG = {
    "schema": "policy banner position click shuffled cluster time resample position_gaps n_jobs "
    "value check impossible position_curve layout tol waive",
    "impressions": "index click cluster time value layout layouts",
    "lineup": "ids banner_of_row shown starts n_shown row_of_entry position base",
    "drawing": "shuffled skipped",
    "recorded": "per_entry per_banner doubtful shared estimated",
    "pairs": "clicked starts other weight banner rank scale",
}
# It also has "findings", by guard; and "placebo", which is None or holds these and "pairs".
PLACEBO = "rows preference real clicked_banner failed"
# And "exposure", which is None or holds FIT, and the rest of these as "evidence".
FIT = "curve response findings"
EVIDENCE = "banner cell gate kind"
MATRICES = "given_set widest shown forward"  # each as its CSR_PARTS, or None
CSR_PARTS = ("data", "indices", "indptr")

# Format 1 has "format", "rows", "index", "click", "cluster", "time", "shuffled", and these.
_LOG_1 = {
    "schema": "policy banner position click shuffled cluster time resample position_gaps n_jobs",
    "layout": "ids banner_of_row shown starts n_shown row_of_slot",
    "recorded": "per_slot per_banner doubtful",
    "pairs": "clicked starts other weight banner rank",
}


def upgrade_log(state: dict[str, Any]) -> dict[str, Any]:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This log was stored in format {state['format']}, and this release reads up to "
            f"{FORMAT}. Upgrade sklearn_cfd."
        )
    for upgrade in (_log_from_1, _log_from_2)[state["format"] - 1 :]:
        state = upgrade(state)
    return state


def _log_from_1(state: dict[str, Any]) -> dict[str, Any]:
    old = {
        part: {key.replace("_slot", "_entry"): state[part][key] for key in keys.split()}
        for part, keys in _LOG_1.items()
    }
    return {
        "format": 2,
        "rows": state["rows"],
        "schema": old["schema"]
        | {"check": True, "impossible": "raise", "tol": 0}
        | dict.fromkeys(["value", "position_curve", "layout"]),
        "impressions": {key: state[key] for key in ("index", "click", "cluster", "time")}
        | dict.fromkeys(["value", "layout", "layouts"]),
        "lineup": old["layout"] | {"position": None, "base": 0},
        "drawing": {"shuffled": state["shuffled"], "skipped": None},
        "recorded": old["recorded"] | {"shared": {}},
        "pairs": old["pairs"] | {"scale": None},
        "findings": {},
        "placebo": None,
        "exposure": None,
    }


def _log_from_2(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 has findings as text by check, dense evidence, and the curve in the pairs' scale."""
    found = [finding for own in _coded(state["findings"]).values() for finding in own]
    # The other guards can run again. These need the table or the fit.
    kept = {
        "policy_record": ("coarse_total", "many_impossible", "policy_warning"),
        "click_counts": ("fractional_clicks",),
        "curve_fit": ("curve_extrapolated", "curve_noisy"),
    }
    findings = {name: [f for f in found if f.code in codes] for name, codes in kept.items()}
    state = state | {"format": 3, "findings": {name: own for name, own in findings.items() if own}}
    state["schema"] = state["schema"] | {"waive": ()}
    state["recorded"] = state["recorded"] | {"estimated": None}
    if placebo := state["placebo"]:
        failed = any(finding.code == "policy_unchecked" for finding in found)
        renamed = {key.replace("liking", "preference"): value for key, value in placebo.items()}
        state["placebo"] = renamed | {"failed": failed}
    if exposure := state["exposure"]:
        pairs = state["pairs"]
        value = state["impressions"]["value"]
        state["pairs"] = pairs | {"scale": None if value is None else value[pairs["clicked"]]}
        old = exposure["evidence"]
        width = old["shown"].shape[1]
        old = old | {"shown": old["shown"] / old["shown"].sum(axis=1, keepdims=True)}
        evidence = {
            "banner": pairs["banner"],
            "cell": old["layout"] * width + old["place"],
            "gate": old["gate"],
            "kind": np.arange(len(old["gate"])),
            "forward": None,
        }
        for name in ("given_set", "widest", "shown"):
            matrix = sparse.csr_array(old[name])
            cells = matrix.indices + np.repeat(old["layout"] * width, np.diff(matrix.indptr))
            evidence[name] = matrix.data, cells.astype(matrix.indptr.dtype), matrix.indptr
        state["exposure"] = exposure | {
            "evidence": evidence,
            "findings": tuple(findings["curve_fit"]),
        }
    return state


# Before format 3, a finding was only its message.
_CODES = {
    "rounding in the total hides": "coarse_total",
    "could not have shown. They are skipped": "many_impossible",
    "^The click column holds fractions": "fractional_clicks",
    "^The guards could not run": "policy_unchecked",
    "^The policy gives probability 0": "placements_ruled_out",
    "^The policy's answer depends": "policy_reads_order",
    "^The declared policy did not make": "wrong_policy",
    r"^Uniform\(\) says": "partly_shuffled",
    "^The features include the log's": "leaked_column",
    "^The scores of": "order_leak",
    "^The verdict covers few pairs": "low_reach",
    "^Too little data": "too_little_data",
    "^One position curve does not fit": "curves_differ",
    "no click ties positions": "curve_extrapolated",
    "is too noisy for its intervals": "curve_noisy",
    "": "policy_warning",
}


def _coded(findings: dict[str, list[str]]) -> Findings:
    def coded(text: str) -> Finding:
        code = next(code for pattern, code in _CODES.items() if re.search(pattern, text))
        return text if isinstance(text, Finding) else Finding(code, text)

    return {check: [coded(text) for text in texts] for check, texts in findings.items()}


# The attributes that each class has gained since format 1, with the values that keep its behaviour.
_GAINED: dict[str, dict[str, Any]] = {
    "_Scorer": {"check": True},
    "GroupedRanker": {"use_positions": False},
    "ModelComparison": {"warnings": {}, "metric": "disagreement"},
    "PolicyCheck": {"all_clicked": False, "faults": ()},
}


def upgrade_attributes(kind: str, state: dict[str, Any]) -> dict[str, Any]:
    state = deepcopy(_GAINED[kind]) | state
    if kind == "ModelComparison":
        state["warnings"] = _coded(state["warnings"])
    return state


# In format 1, an objective that had been called stored its cached loss, whose pairs name this
# module. The objective drops the cache as it opens, so any class will do.
sys.modules["sklearn_cfd.log._pairs"] = ModuleType("sklearn_cfd.log._pairs")
vars(sys.modules["sklearn_cfd.log._pairs"])["Pairs"] = type("Pairs", (), {})
