"""What a guard is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from sklearn_cfd._errors import Finding, Findings
from sklearn_cfd._statistics import FEW_CLUSTERS
from sklearn_cfd._sums import Sums
from sklearn_cfd.curve import Fit
from sklearn_cfd.views import Schema

# The checks under which results list their findings. Those of LIFT qualify the size of a gain,
# and any other voids a verdict.
POLICY = "policy"
DATA = "data"
CURVE = "curve"
REACH = "reach"
LEAK = "leak"
LIFT = "lift"
CHECKS = (POLICY, DATA, LEAK, CURVE, REACH, LIFT)


@dataclass(frozen=True)
class Context:
    """What is being asked of the log, and what is known so far."""

    schema: Schema
    metric: str | None = None
    with_lift: bool = False
    n_models: int = 1
    has_segments: bool = False
    fit: Fit | None = None
    model: str = "the model"
    labels: Sequence[str] = ()  # of all the models
    found: Findings = field(default_factory=dict)

    @property
    def rests_on_curve(self) -> bool:
        if self.metric == "disagreement":
            return self.schema.position_curve is not None
        return self.metric is not None

    @property
    def borrows_curve(self) -> bool:
        """The log has no curve, and the result needs one."""
        return self.schema.position_curve is None and (self.with_lift or self.rests_on_curve)


class Guard(ABC):
    """A subclass in any file of this package runs wherever its scope does.

    ========  ===================  ==========================================================
    scope     ``measure`` gets     it runs
    ========  ===================  ==========================================================
    log       a whole ``View``     once, as the log is built; every result repeats what it found
    slice     a ``View``           likewise, but again for a result on some of the rows
    rows      a ``View``           for each result
    model     a ``Scored``         for each model of each result
    models    every ``Scored``     for each result
    ========  ===================  ==========================================================

    On Dask the view is a partition of whole banners. A stored log knows which guards it has met
    by their files' names, and meets the others on first use.
    """

    check: ClassVar[str]
    scope: ClassVar[Literal["log", "slice", "rows", "model", "models"]] = "log"
    # The codes that a right log can raise. For each, what a user who waives it vouches for.
    waivers: ClassVar[dict[str, str]] = {}

    def applies(self, context: Context) -> bool:
        return True

    @abstractmethod
    def measure(self, subject: Any) -> Sums:
        """Sums that add across partitions."""

    @abstractmethod
    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        """What is wrong, from the settled sums of the whole log."""


def too_few(n_effective: float, n_clusters: int, clustered: bool) -> list[Finding]:
    """For any result with an interval."""
    if n_effective >= FEW_CLUSTERS:
        return []
    units = "clusters" if clustered else "banners"
    cause = (
        "Too little data for the intervals and p-values to mean much: the pair weight rests on the "
        f"equivalent of {n_effective:.1f} {units}, and {FEW_CLUSTERS} are needed."
    )
    fix = "Use a longer log."
    if n_clusters > 10 * FEW_CLUSTERS:
        cause += f" There are {n_clusters:,}, but a few of them outweigh the rest."
        if clustered:
            fix = "Drop the busiest clusters, or keep a sample of each."
        fix += " Cap any huge values or weights."
    return [Finding("too_little_data", cause, fix)]
