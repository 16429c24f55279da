"""The Dask graph: scan, bring banners together, score, bring clusters together, add up."""

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Literal

import numpy as np
import pandas as pd

from sklearn_cfd._errors import BannerError
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd._typing import Columns, Floats, Ties
from sklearn_cfd.curve import Evidence, Fit, Screen, as_curve, click_rates, fit_curve, fit_to_screen
from sklearn_cfd.distributed import _partition
from sklearn_cfd.distributed._models import Fitted, alias, read_model, with_categories
from sklearn_cfd.distributed._partition import Notes, Plan
from sklearn_cfd.inspection import ModelComparison, Totals, check_comparison, summarise
from sklearn_cfd.log import CURVE, Schema
from sklearn_cfd.policies import Policy, contexts_of, rank_columns_of

_FAN_IN = 16


def compare_models(
    dask_frame: Any,
    scores: Sequence[Hashable] | Mapping[Any, Any],
    *,
    policy: Policy,
    features: Sequence[Hashable] | Mapping[Any, Sequence[Hashable]] | None = None,
    banner: Columns = "banner",
    position: Hashable = "position",
    click: Hashable = "click",
    shuffled: Hashable | None = None,
    cluster: Columns | None = None,
    resample: Literal["ordering", "banner"] = "ordering",
    position_gaps: Literal["raise", "ignore"] = "raise",
    ties: Ties = "half",
    confidence_level: float = 0.95,
    sample_weight: Hashable | None = None,
    partitioned_by_banner: bool = False,
    n_jobs: int | None = 1,
    value: Hashable | None = None,
    check: bool = True,
    impossible: Literal["raise", "skip"] = "raise",
    position_curve: Any = None,
    layout: Columns | None = None,
    tol: float = 1e-6,
) -> ModelComparison:
    """:func:`sklearn_cfd.compare_models` for a log that does not fit in memory.

    It runs on the current Dask client, or else on the local scheduler.

    Parameters
    ----------
    dask_frame : dask.dataframe.DataFrame
        One row per product and banner, in any order.
    scores : list of column names, or dict
        A dict maps each model's name to a column name or to a fitted estimator.
    features : list of column names, or dict of such lists by model, optional
        What the estimators predict from. By default, the names that each was fitted with.
    policy, banner, position, click, shuffled, cluster, resample, position_gaps
        As in :class:`sklearn_cfd.BannerLog`.
    value, check, impossible, position_curve, layout, tol
        The same. Fitting a curve keeps a few numbers a click in the workers' memory.
    ties, confidence_level
        As in :func:`sklearn_cfd.compare_models`.
    sample_weight : column name, optional
        Each click counts with the weight of its own row.
    partitioned_by_banner : bool
        No banner has rows in two partitions, so the rows need no shuffle. A sample of the ids is
        checked. Clusters may still straddle partitions.
    n_jobs : int, optional
        Threads within one task.

    Returns
    -------
    ModelComparison
        As in memory.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> from sklearn_cfd import Uniform, datasets
    >>> df = datasets.make_banner_log(1000, logger=Uniform(), random_state=0)
    >>> result = compare_models(dd.from_pandas(df, npartitions=2), ["x0", "x7"], policy=Uniform())
    >>> result.models["disagreement"].idxmin()
    'x0'
    """
    try:
        import dask.dataframe
    except ImportError as error:
        raise ImportError("This needs Dask: pip install 'dask[dataframe,distributed]'") from error
    if not isinstance(dask_frame, dask.dataframe.DataFrame):
        raise ValueError(
            f"Expected a Dask DataFrame, got {type(dask_frame).__name__}. For a table in memory, "
            "use sklearn_cfd.compare_models."
        )
    schema = Schema(
        policy=policy,
        banner=banner,
        position=position,
        click=click,
        shuffled=shuffled,
        cluster=cluster,
        resample=resample,
        position_gaps=position_gaps,
        n_jobs=n_jobs,
        time=None,
        value=value,
        check=check,
        impossible=impossible,
        position_curve=position_curve,
        layout=layout,
        tol=tol,
    )
    names = [scores] if isinstance(scores, str) else list(scores)
    if not all(isinstance(name, Hashable) and not hasattr(name, "fit") for name in names):
        raise ValueError("scores must list column names, or map names to columns or estimators.")
    check_comparison(names, ties, confidence_level)
    models = {
        name: read_model(
            name,
            scores[name] if isinstance(scores, Mapping) else name,
            features,
            list(dask_frame.columns),
        )
        for name in names
    }
    frame, plan = _select(dask_frame, Plan(schema, models, sample_weight, ties))

    # A policy that counts over a context needs all of that context's banners in one place.
    ids = contexts_of(policy) or as_list(banner)
    partitioned_by_banner = partitioned_by_banner and not contexts_of(policy)
    needed = [*ids, position] if partitioned_by_banner else [position]
    needed += rank_columns_of(policy)
    if weights := as_list(sample_weight) + as_list(value):
        needed += [click, *weights]
    scanned = frame[list(dict.fromkeys([*needed, *map(alias, plan.categories)]))]
    scans = dask.compute(
        *_each(scanned, _partition.scan, replace(plan, models={}), partitioned_by_banner)
    )
    plan = _partition.with_survey(plan, list(scans))
    if plan.categories and not partitioned_by_banner:
        frame = frame.map_partitions(partial(_recode, categories=plan.categories))
    banners = frame if partitioned_by_banner else _shuffle(frame, ids)
    try:
        plan, fit = _with_curve(banners, plan)
        totals, notes = _tally(banners, plan)
    except BannerError as error:
        raise (_whole_log_error(frame, banners, plan) or error) from None
    findings, placebos = _partition.judge(notes, plan)
    curve, clustered = plan.curve, bool(as_list(cluster))
    if fit is not None and curve is not None:
        curve = replace(
            curve, covariance=fit.covariance(totals.moments.factor[:, 1 + 2 * len(names) :])
        )
        findings |= {CURVE: fit.warnings} if check else {}
    return summarise(
        totals, names, ties, confidence_level, clustered, findings, placebos, curve, plan.response
    )


def _with_curve(banners: Any, plan: Plan) -> tuple[Plan, Fit | None]:
    """A fitted curve's covariance must wait for the sums by cluster."""
    import dask

    given = plan.schema.position_curve
    if given is None:
        return plan, None
    slots = pd.concat(dask.compute(*_each(banners, _partition.survey_slots, plan)))
    screen, plan = (
        Screen.of(slots),
        replace(plan, slots=slots.drop(columns=["banners", "clicks"]).drop_duplicates()),
    )
    if not isinstance(given, str):
        return replace(
            plan, curve=fit_to_screen(given, screen, plan.schema.position_gaps == "ignore")
        ), None
    evidence = dask.persist(*_each(banners, _partition.curve_evidence, plan))

    def likelihood(theta: Floats) -> Any:
        parts = dask.compute(*(dask.delayed(_likelihood)(part, theta) for part in evidence))
        return tuple(sum(terms) for terms in zip(*filter(None, parts), strict=True))

    fit = fit_curve(likelihood, screen)
    curve = as_curve(fit, screen, click_rates(slots, screen), np.zeros((0, screen.used.size)))
    return replace(plan, curve=curve, response=fit.response), fit


def _likelihood(evidence: Evidence | None, theta: Floats) -> tuple[Floats, ...] | None:
    return None if evidence is None else evidence.likelihood(theta)


def _select(frame: Any, plan: Plan) -> tuple[Any, Plan]:
    """Only the columns in use, so that the others are neither read nor shuffled."""
    columns = plan.schema.columns + as_list(plan.sample_weight)
    features = [name for m in plan.models.values() if isinstance(m, Fitted) for name in m.features]
    columns += [model for model in plan.models.values() if not isinstance(model, Fitted)]
    # A policy reads a whole number as a column's name wherever there is such a column.
    columns += [name for name in frame.columns if isinstance(name, int)]
    Table(frame._meta).require(columns + features)
    categories = {name: frame.dtypes[name] for name in features if frame.dtypes[name] == "category"}
    frame = frame[list(dict.fromkeys(columns + features))]
    frame = frame.assign(**{alias(name): frame[name] for name in categories})
    frame = frame.drop(columns=[name for name in categories if name not in columns])
    # Partitions may each have their own categories, so ids travel as plain values.
    for name in plan.id_columns:
        if frame.dtypes[name] == "category":
            frame[name] = frame[name].astype(object).astype("string")
    return frame, replace(plan, categories=categories)


def _recode(frame: pd.DataFrame, categories: Mapping[Hashable, Any]) -> pd.DataFrame:
    return frame.assign(
        **{alias(n): with_categories(frame[alias(n)], t) for n, t in categories.items()}
    )


def _each(frame: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    import dask

    # Wrapped, an argument is stored in the graph once, and Dask does not look inside it.
    shared = [dask.delayed(argument, traverse=False) for argument in arguments]
    return [dask.delayed(function)(part, *shared) for part in frame.to_delayed()]


def _shuffle(frame: Any, columns: Sequence[Hashable]) -> Any:
    import dask

    # With a client that is not the default one, Dask would shuffle through each worker's own
    # disk, which other machines cannot see.
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    unset = not dask.config.get("dataframe.shuffle.method", None)
    method = "p2p" if unset and hasattr(client, "scheduler_info") else None
    return frame.shuffle(on=list(columns), shuffle_method=method)


def _whole_log_error(frame: Any, banners: Any, plan: Plan) -> BannerError | None:
    """What the log would raise in memory. A partition knows only its own first case and count."""
    import dask

    by_partition = dask.compute(
        *_each(frame[list(set(plan.id_columns))], _partition.missing_ids, plan)
    )
    for by_column in zip(*by_partition, strict=True):
        if errors := [error for error in by_column if error is not None]:
            return _partition.merge(errors[0], errors)
    # Checks run in a fixed order, so the partitions' examples together fail the earliest check,
    # at its first banner, and each partition that fails that check has counted its own cases.
    faults = [fault for fault in dask.compute(*_each(banners, _partition.diagnose, plan)) if fault]
    first = _partition.diagnose(pd.concat([rows for _, rows in faults]), plan) if faults else None
    return None if first is None else _partition.merge(first[0], (error for error, _ in faults))


def _tally(frame: Any, plan: Plan) -> tuple[Totals, Notes]:
    import dask.dataframe

    scored = _each(frame, _partition.score, plan)
    clicks = [part[0] for part in scored]
    if as_list(plan.schema.cluster):
        meta = _partition.empty_clicks(frame._meta, plan)
        table = dask.dataframe.from_delayed(clicks, meta, verify_meta=False)
        clicks = _shuffle(table, plan.cluster_columns).to_delayed(optimize_graph=False)
    shared = dask.delayed(plan, traverse=False)
    totals = [dask.delayed(_partition.tally)(part, shared) for part in clicks]
    return dask.compute(_sum(totals), _sum([part[1] for part in scored]))


def _sum(parts: list[Any]) -> Any:
    import dask

    while len(parts) > 1:
        parts = [
            dask.delayed(reduce)(operator.add, parts[first : first + _FAN_IN])
            for first in range(0, len(parts), _FAN_IN)
        ]
    return parts[0]
