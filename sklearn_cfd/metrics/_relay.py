"""Carry a scorer's warnings from a worker process to the process that runs the search."""

import multiprocessing
import os
import warnings
from typing import Any

from sklearn_cfd._errors import Finding, Findings, ReliabilityWarning, warn


def with_findings(score: float, findings: Findings) -> float:
    """The score is all that a search sends back, so in a worker it takes the findings along."""
    found = [finding for own in findings.values() for finding in own]
    if not found or multiprocessing.parent_process() is None:
        return score
    carrier = _Carrier(score)
    carrier.found = found
    return carrier


class _Carrier(float):
    found: list[Finding]

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (float(self), self.found, os.getpid())


def _arrive(score: float, found: list[Finding], sender: int) -> float:
    for finding in found if sender != os.getpid() else ():
        try:
            warn(finding)
        except ReliabilityWarning as warning:
            # Raised here, in the thread that receives results, it would only break the pool.
            warnings.showwarning(warning, ReliabilityWarning, __file__, 0)
    return score
