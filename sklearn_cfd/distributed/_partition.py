"""The work on one partition."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._sums import Sums, settle, with_unsettled
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd.curve import Evidence, Exposure, Fit, Slots
from sklearn_cfd.distributed._graph import Parcel
from sklearn_cfd.distributed._ids import hash_ids
from sklearn_cfd.distributed._in_place import sample_ids
from sklearn_cfd.distributed._models import Fitted
from sklearn_cfd.guards import measure_log
from sklearn_cfd.impressions import Lineup, read_impressions
from sklearn_cfd.inspection import Task, judge_estimator
from sklearn_cfd.log import align
from sklearn_cfd.policies import WholeLog, tags_of
from sklearn_cfd.report import with_segments
from sklearn_cfd.views import Schema, Scored, View, build


@dataclass(frozen=True)
class Plan:
    """What every partition is told. Each pass over the log fills in more."""

    task: Task
    models: dict[Hashable, Hashable | Fitted]
    sample_weight: Hashable | None = None
    by: Hashable | None = None
    in_place: bool = False  # the user says that the banners are whole without a shuffle
    categories: dict[Hashable, pd.CategoricalDtype] = field(default_factory=dict)  # of features
    whole: WholeLog | None = None
    largest_value: float = 1.0
    slots: Slots | None = None
    fit: Fit | None = None

    @property
    def schema(self) -> Schema:
        return self.task.schema

    @property
    def wants_curve(self) -> bool:
        return self.schema.position_curve is not None or self.task.wants_curve

    @property
    def id_columns(self) -> list[Hashable]:
        names = as_list(self.schema.banner) + as_list(self.schema.cluster)
        return names + list(tags_of(self.schema.policy).context_columns)


@dataclass(frozen=True)
class Clicks:
    """What a partition keeps while the curve is fitted."""

    evidence: Evidence
    cluster: np.ndarray | None
    counts: Sums


def gather_clicks(frame: pd.DataFrame, plan: Plan) -> Parcel | None:
    if not len(frame) or plan.slots is None:
        return None
    contents, counts = build(frame, replace(plan.schema, position_curve="fit"), whole=plan.whole)
    cluster = _clusters(frame, contents.impressions.lineup, plan)
    return Parcel(Clicks(contents.evidence(plan.slots), cluster, counts))


def click_counts(kept: Parcel | None) -> Sums | None:
    return None if kept is None else kept.contents.counts


def curve_sums(kept: Parcel | None, method: Callable[..., Sums], argument: Any) -> Sums | None:
    if kept is None:
        return None
    return _by_cluster(method(kept.contents.evidence, argument), kept.contents.cluster)


def measure(frame: pd.DataFrame, kept: Parcel | None, plan: Plan) -> Sums | None:
    """The task's sums, from a partition of whole banners."""
    if not len(frame):
        return None
    view, counts = _view(frame, plan, None if kept is None else kept.contents.evidence)
    sums: Sums = {"counts": counts, "task": plan.task.sums(_score(frame, view, plan))}
    if plan.in_place:
        sums["ids"] = sample_ids(frame, as_list(plan.schema.banner), plan.id_columns)
    if plan.task.check:
        sums["log"] = measure_log(View(view.contents))
    return _by_cluster(sums, _clusters(frame, view.lineup, plan))


def validate(frame: pd.DataFrame, plan: Plan) -> None:
    """Raise what these rows would raise in memory."""
    plain = replace(plan.task, schema=replace(plan.schema, position_curve=None, layout=None))
    read_impressions(Table(frame), plan.schema, plan.whole.lowest_position if plan.whole else None)
    plan = replace(plan, task=plain, fit=None)
    _score(frame, _view(frame, plan)[0], plan)


def _view(frame: pd.DataFrame, plan: Plan, evidence: Evidence | None = None) -> tuple[View, Sums]:
    contents, counts = build(frame, plan.schema, whole=plan.whole)
    contents.exposure = None
    if plan.fit is not None and plan.slots is not None:
        if evidence is None:
            evidence = contents.evidence(plan.slots)
        elif not np.array_equal(evidence.banner, contents.weighed(plan.schema.weighting).banner):
            raise ValueError(
                "The frame gave other rows when it was read again. Persist it, or save it first."
            )
        contents.exposure = Exposure(plan.fit, evidence)
    return View(contents).with_curve(), counts


def _score(frame: pd.DataFrame, view: View, plan: Plan) -> list[Scored]:
    weight = None if plan.sample_weight is None else frame[plan.sample_weight].array
    rows = align(view, None, None, weight)
    models = []
    for name, model in plan.models.items():
        what = f"Model {name!r}"
        if isinstance(model, Fitted):
            X = model.features_of(frame, plan.categories)
            scored = judge_estimator(model.estimator, X, rows, what, plan.task.check)
        else:
            scored = Scored(rows.view, rows.scores(frame[model], what), rows.row_weight)
        models.append(replace(scored, largest_value=plan.largest_value))
    if plan.by is not None:
        models = with_segments(models, view, frame[plan.by])
    return models


def _clusters(frame: pd.DataFrame, lineup: Lineup, plan: Plan) -> np.ndarray | None:
    """Each banner's cluster, as a hash that is the same in every partition."""
    if not plan.schema.is_clustered:
        return None
    names = as_list(plan.schema.cluster)
    tops = lineup.rows(lineup.starts[:-1])
    return hash_ids(frame[list(dict.fromkeys(names))].iloc[tops], names)


def _by_cluster(sums: Sums, cluster: np.ndarray | None) -> Sums:
    """Banners are whole here, so they settle at once. Clusters must wait for other partitions."""
    if cluster is None:
        return settle(sums)
    return with_unsettled(sums, lambda rows: rows.rekeyed(cluster))
