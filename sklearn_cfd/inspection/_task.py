"""The one way from scored rows to a result, in memory and on Dask."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sklearn_cfd._errors import Finding, Findings, check_number
from sklearn_cfd._sums import Sums, settle
from sklearn_cfd.curve import Fit
from sklearn_cfd.guards import Context, judge_models, log_findings, measure_models
from sklearn_cfd.metrics import Metric
from sklearn_cfd.views import Schema, Scored

MAX_MODELS = 1000


@dataclass(frozen=True, kw_only=True)
class Task(ABC):
    """What is asked of some models. Each partition gives sums, and their total the result."""

    names: list[Hashable]
    schema: Schema
    confidence_level: float
    check: bool
    metric: Metric | None = None
    has_segments: bool = False
    widening: float = 1  # of the standard errors
    with_lift: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_number("confidence_level", self.confidence_level, 0, 1, closed=False)
        n_names = len(set(self.names))
        if not 1 <= len(self.names) <= MAX_MODELS or n_names < len(self.names):
            raise ValueError(
                f"scores must hold from 1 to {MAX_MODELS:,} models with distinct names, got "
                f"{len(self.names):,} with {n_names:,} names."
            )

    @abstractmethod
    def measure(self, models: Sequence[Scored]) -> Sums: ...

    @abstractmethod
    def conclude(self, sums: Sums, fit: Fit | None, findings: Findings) -> Any:
        """``fit`` is the curve that the models were measured under, if any."""

    @property
    def wants_curve(self) -> bool:
        return self.with_lift or (self.metric is not None and self.metric.needs_curve)

    @property
    def index(self) -> pd.Index:
        return names_index(self.names, "model")

    @property
    def context(self) -> Context:
        return Context(
            self.schema,
            self.metric.name if self.metric else None,
            self.with_lift,
            len(self.names),
            self.has_segments,
        )

    def number_of(self, baseline: Hashable) -> int:
        if baseline not in self.names or len(self.names) < 2:
            raise ValueError(
                f"baseline must name one of two or more models, but {baseline!r} is given for "
                f"{self.names[:30]}."
            )
        return self.names.index(baseline)

    def sums(self, models: Sequence[Scored]) -> Sums:
        guards = {"guards": measure_models(models, self.context)} if self.check else {}
        return guards | self.measure(models)

    def result(self, sums: Sums, fit: Fit | None, of_log: dict[str, list[Finding]]) -> Any:
        labels = [f"model {name!r}" for name in self.names]
        findings = judge_models(sums["guards"], self.context, labels, of_log) if self.check else {}
        return self.conclude(sums, fit, findings)

    def run(self, models: Sequence[Scored]) -> Any:
        """In memory, where the log is one partition."""
        view = models[0].view
        sums = settle(self.sums(models), view.cluster)
        of_log = log_findings(view) if self.check else {}
        return self.result(sums, view.fit, of_log)


def names_index(names: Sequence[Hashable], title: str) -> pd.Index:
    """Names as they were given. Left to itself, pandas turns 3 and None into 3.0 and NaN."""
    index = pd.Index(names, name=title, tupleize_cols=False)
    if list(map(type, index)) == list(map(type, names)):
        return index
    values = np.fromiter(names, dtype=object, count=len(names))
    return pd.Index(values, dtype=object, name=title, tupleize_cols=False)


def two_levels(outer: pd.Index, inner: pd.Index, codes: Any) -> pd.MultiIndex:
    """Built from codes, which keeps the names as they are."""
    names = [outer.name, inner.name]
    return pd.MultiIndex([outer, inner], codes, names=names, verify_integrity=False)
