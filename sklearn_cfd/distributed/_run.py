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
from sklearn_cfd.distributed._contexts import shuffle_by_context
from sklearn_cfd.distributed._errors import whole_log_error
from sklearn_cfd.distributed._graph import can_spill, each, persist, shuffle, total
from sklearn_cfd.distributed._ids import without_categories
from sklearn_cfd.distributed._in_place import require_in_place, sample_ids
from sklearn_cfd.distributed._models import Fitted, alias, read_model, with_categories
from sklearn_cfd.distributed._partition import Plan
from sklearn_cfd.distributed._scan import scan, scanned_columns, with_scan
from sklearn_cfd.guards import Context, judge_log, waivers
from sklearn_cfd.inspection import Task
from sklearn_cfd.policies import NewFact, contexts_of, require_ranks
from sklearn_cfd.views import require_usable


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

    has_contexts = bool(contexts_of(schema.policy))
    in_place = partitioned_by_banner and not has_contexts
    scanned = frame[scanned_columns(plan)].to_delayed()
    facts = total(each(scanned, scan, replace(plan, models={})))
    plan = replace(with_scan(plan, facts), in_place=in_place)
    banners = frame
    if plan.categories and not in_place:
        banners = banners.map_partitions(partial(_recode, categories=plan.categories))
    if has_contexts:
        banners = shuffle_by_context(banners, schema)
    elif not in_place:
        banners = shuffle(banners, as_list(schema.banner))

    while True:
        try:
            return _conclude(frame, _Passes(banners.to_delayed(), plan), facts.get("slots", {}))
        except NewFact as fact:
            assert plan.whole is not None
            plan = replace(plan, whole=replace(plan.whole, facts=plan.whole.facts | {*fact.args}))


def _conclude(frame: Any, passes: "_Passes", slot_counts: Sums) -> Any:
    plan = passes.plan
    try:
        if plan.wants_curve:
            passes.find_curve(slot_counts)
        sums = passes.measure()
    except ValueError as error:
        if plan.in_place:  # a banner that was cut in two fails other checks
            ids = as_list(plan.schema.banner)
            require_in_place(total(each(passes.parts, sample_ids, ids, plan.id_columns)))
        # Slots that were counted from bad rows can fail a curve before the rows are checked.
        if isinstance(error, BannerError) or (plan.wants_curve and passes.plan.fit is None):
            raise (whole_log_error(frame, passes.parts, plan) or error) from None
        raise
    if plan.in_place:
        require_in_place(sums["ids"])
    require_usable(sums["counts"])
    fit = passes.plan.fit
    of_log = judge_log(sums.get("log", {}), Context(plan.schema, fit=fit))
    return plan.task.result(sums["task"], fit, of_log)


class _Passes:
    """Those over partitions of whole banners. Fitting a curve leaves work for measuring to use."""

    def __init__(self, parts: list[Any], plan: Plan) -> None:
        self.parts = parts
        self.plan = plan
        self._clicks: list[Any] = [None] * len(parts)

    def find_curve(self, slot_counts: Sums) -> None:
        schema = self.plan.schema
        given = schema.position_curve
        try:
            slots = Slots.of(slot_counts)
            if given is None or isinstance(given, str):
                counts = self._gather(slots)
                if given is not None:
                    require_usable(counts)
        except ValueError as error:
            if given is not None or isinstance(error, BannerError):
                raise
            return  # as in memory, a log that allows no curve goes without
        fit = find_curve(given, slots, schema.position_gaps == "ignore", self._reduce)
        self.plan = replace(self.plan, slots=slots, fit=fit)

    def measure(self) -> Sums:
        parts = list(zip(self.parts, self._clicks, strict=True))
        return total(each(parts, _partition.measure, self.plan), self.plan.schema.is_clustered)

    def _gather(self, slots: Slots) -> Sums:
        plan = replace(self.plan, models={}, slots=slots)
        clicks = each(self.parts, _partition.gather_clicks, plan)
        # Keeping the rows saves a second shuffle, but they need not fit in memory.
        if not plan.in_place and can_spill():
            kept = persist([*self.parts, *clicks])
            self.parts = kept[: len(clicks)]
            clicks = kept[len(clicks) :]
        else:
            clicks = persist(clicks)
        counts = total(each(clicks, _partition.click_counts))
        self._clicks = clicks
        return counts

    def _reduce(self, method: Callable[..., Sums], argument: Any) -> Sums:
        sums = each(self._clicks, _partition.curve_sums, method, argument)
        return total(sums, self.plan.schema.is_clustered and method is Evidence.noise)


def _select(frame: Any, plan: Plan) -> tuple[Any, Plan]:
    """Only the columns in use, so that the others are neither read nor shuffled."""
    columns = plan.schema.columns + as_list(plan.sample_weight) + as_list(plan.by)
    columns += contexts_of(plan.schema.policy)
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
    ids = plan.id_columns + contexts_of(plan.schema.policy)
    if coded := [name for name in dict.fromkeys(ids) if frame.dtypes[name] == "category"]:
        decode = partial(without_categories, names=coded)
        frame = frame.map_partitions(decode, meta=decode(frame._meta))
    return frame, replace(plan, categories=categories)


def _recode(frame: pd.DataFrame, categories: Mapping[Hashable, Any]) -> pd.DataFrame:
    return frame.assign(
        **{alias(n): with_categories(frame[alias(n)], t) for n, t in categories.items()}
    )
