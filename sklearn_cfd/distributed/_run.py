"""The passes over a Dask frame: scan, bring banners together, fit the curve, measure."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from sklearn_cfd._errors import BannerError
from sklearn_cfd._sums import Sums
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd.curve import Evidence, Slots, find_curve
from sklearn_cfd.distributed import _partition
from sklearn_cfd.distributed._errors import whole_log_error
from sklearn_cfd.distributed._graph import each, shuffle, total
from sklearn_cfd.distributed._models import Fitted, alias, read_model, with_categories
from sklearn_cfd.distributed._partition import Plan
from sklearn_cfd.distributed._scan import scan, with_scan
from sklearn_cfd.guards import Context, judge_log, waivers
from sklearn_cfd.inspection import Task
from sklearn_cfd.policies import contexts_of, group_keys, rank_columns_of, require_ranks
from sklearn_cfd.views import Schema, require_usable

_GROUP = "sklearn_cfd group"


def model_names(scores: Any) -> list[Hashable]:
    names = [scores] if isinstance(scores, str) else list(scores)
    if not all(isinstance(name, Hashable) and not hasattr(name, "fit") for name in names):
        raise ValueError("scores must list column names, or map names to columns or estimators.")
    return names


def run(
    task: Task,
    frame: Any,
    scores: Any,
    features: Any,
    partitioned_by_banner: bool,
    sample_weight: Hashable | None = None,
    by: Hashable | None = None,
) -> Any:
    try:
        import dask.dataframe
    except ImportError as error:
        raise ImportError("This needs Dask: pip install 'dask[dataframe,distributed]'") from error
    if not isinstance(frame, dask.dataframe.DataFrame):
        raise ValueError(
            f"Expected a Dask DataFrame, got {type(frame).__name__}. For a table in memory, use "
            "the function of the same name in sklearn_cfd."
        )
    given = scores if isinstance(scores, Mapping) else {name: name for name in task.names}
    models = {name: read_model(name, given[name], features, list(frame.columns)) for name in given}
    frame, plan = _select(frame, Plan(task, models, sample_weight, by))
    schema = task.schema
    waivers(schema.waive)

    # A policy that counts over a context needs all of that context's banners in one place.
    contexts = contexts_of(schema.policy)
    ids = as_list(schema.banner)
    in_place = partitioned_by_banner and not contexts
    needed = [*(ids if in_place else []), schema.position, *rank_columns_of(schema.policy)]
    if values := as_list(sample_weight) + as_list(schema.value):
        needed += [schema.click, *values]
    scanned = frame[list(dict.fromkeys([*needed, *map(alias, plan.categories)]))].to_delayed()
    plan = with_scan(plan, total(each(scanned, scan, replace(plan, models={}), in_place)))
    if plan.categories and not in_place:
        frame = frame.map_partitions(partial(_recode, categories=plan.categories))
    if contexts:
        frame = frame.map_partitions(partial(_with_group, schema=schema))
    banners = frame if in_place else shuffle(frame, [_GROUP] if contexts else ids)
    try:
        plan = _with_curve(banners.to_delayed(), plan)
        sums = total(each(banners.to_delayed(), _partition.measure, plan), schema.is_clustered)
    except BannerError as error:
        raise (whole_log_error(frame, banners, plan) or error) from None
    require_usable(sums["counts"])
    of_log = judge_log(sums.get("log", {}), Context(schema, fit=plan.fit))
    return task.result(sums["task"], plan.fit, of_log)


def _with_curve(parts: list[Any], plan: Plan) -> Plan:
    import dask

    given = plan.schema.position_curve
    if given is None and not plan.task.wants_curve:
        return plan
    evidence: list[Any] = []

    def reduce(method: Callable[..., Sums], argument: Any) -> Sums:
        if not evidence:
            evidence.extend(dask.persist(*each(parts, _partition.curve_evidence, light)))
        sums = each(evidence, _partition.curve_sums, method, argument)
        return total(sums, plan.schema.is_clustered and method is Evidence.noise)

    try:
        light = replace(plan, models={})
        light = replace(light, slots=Slots.of(total(each(parts, _partition.slot_counts, light))))
        assert light.slots is not None
        if given is None:  # as in memory, a policy that allows no curve says so here
            reduce(Evidence.likelihood, 0 * light.slots.banners)
    except ValueError:
        if given is not None:
            raise
        return plan
    fit = find_curve(given, light.slots, plan.schema.position_gaps == "ignore", reduce)
    return replace(plan, slots=light.slots, fit=fit)


def _select(frame: Any, plan: Plan) -> tuple[Any, Plan]:
    """Only the columns in use, so that the others are neither read nor shuffled."""
    columns = plan.schema.columns + as_list(plan.sample_weight) + as_list(plan.by)
    features = [name for m in plan.models.values() if isinstance(m, Fitted) for name in m.features]
    columns += [model for model in plan.models.values() if not isinstance(model, Fitted)]
    # A policy reads a whole number as a column's name wherever there is such a column.
    columns += [name for name in frame.columns if isinstance(name, int)]
    require_ranks(plan.schema.policy, list(frame.columns))
    Table(frame._meta).require(columns + features)
    categories = {name: frame.dtypes[name] for name in features if frame.dtypes[name] == "category"}
    frame = frame[list(dict.fromkeys(columns + features))]
    frame = frame.assign(**{alias(name): frame[name] for name in categories})
    frame = frame.drop(columns=[name for name in categories if name not in columns])
    # Partitions may each have their own categories, so ids travel as plain values.
    for name in plan.id_columns + contexts_of(plan.schema.policy):
        if frame.dtypes[name] == "category":
            frame[name] = frame[name].astype(object).astype("string")
    return frame, replace(plan, categories=categories, dtypes=dict(frame.dtypes))


def _with_group(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    return frame.assign(**{_GROUP: group_keys(schema.policy, frame, schema.banner)})


def _recode(frame: pd.DataFrame, categories: Mapping[Hashable, Any]) -> pd.DataFrame:
    return frame.assign(
        **{alias(n): with_categories(frame[alias(n)], t) for n, t in categories.items()}
    )
