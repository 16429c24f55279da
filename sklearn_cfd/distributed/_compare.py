"""The public function."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

from sklearn_cfd._typing import Columns, Ties
from sklearn_cfd.distributed._run import model_names, run
from sklearn_cfd.inspection import Compare, ModelComparison
from sklearn_cfd.metrics import Metric
from sklearn_cfd.policies import Policy
from sklearn_cfd.views import Schema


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
    metric: str = "disagreement",
    time: Hashable | None = None,
    waive: str | Sequence[str] = (),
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
    value, check, impossible, position_curve, layout, tol, time, waive
        The same. Fitting a curve keeps a few numbers a click in the workers' memory.
    metric, ties, confidence_level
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
        time=time,
        value=value,
        check=check,
        impossible=impossible,
        position_curve=position_curve,
        layout=layout,
        tol=tol,
        waive=waive,
    )
    task = Compare(
        names=model_names(scores),
        schema=schema,
        confidence_level=confidence_level,
        check=check,
        metric=Metric(metric, ties),
    )
    return run(task, dask_frame, scores, features, partitioned_by_banner, sample_weight)
