"""A report on a Dask frame."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from sklearn_cfd.distributed._run import model_names, run
from sklearn_cfd.log import BannerLog
from sklearn_cfd.metrics import is_estimator
from sklearn_cfd.policies import Policy
from sklearn_cfd.report import Decide, Report
from sklearn_cfd.views import Schema


def make_report(
    data: Any,
    scores: Sequence[Hashable] | Mapping[Any, Any],
    *,
    policy: Policy,
    baseline: Hashable,
    by: Hashable | None = None,
    features: Sequence[Hashable] | Mapping[Any, Sequence[Hashable]] | None = None,
    confidence_level: float = 0.95,
    partitioned_by_banner: bool = False,
    n_jobs: int | None = 1,
    **options: Any,
) -> Report:
    """:func:`sklearn_cfd.make_report` for a log that does not fit in memory.

    Parameters
    ----------
    data : dask.dataframe.DataFrame
        One row per product and banner, in any order.
    scores, policy, features, partitioned_by_banner, n_jobs
        As in :func:`sklearn_cfd.distributed.compare_models`.
    baseline, confidence_level
        As in :func:`sklearn_cfd.make_report`.
    by : column name, optional
        Each banner's segment, such as its device.
    **options
        Those of :class:`sklearn_cfd.BannerLog`, such as ``position_curve`` and ``cluster``.

    Returns
    -------
    Report
        As in memory.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> from sklearn_cfd import Uniform, datasets
    >>> df = datasets.make_banner_log(3000, logger=Uniform(), random_state=0)
    >>> frame = dd.from_pandas(df, npartitions=2)
    >>> make_report(frame, ["x0", "x7"], policy=Uniform(), baseline="x7").winner
    'x0'
    """
    if not isinstance(by, Hashable):
        raise ValueError("On Dask, by is the name of a column, as in by='device'.")
    arguments = inspect.signature(BannerLog).bind(data, policy=policy, n_jobs=n_jobs, **options)
    arguments.apply_defaults()
    schema = Schema(**{k: v for k, v in arguments.kwargs.items() if k != "verbose"})
    task = Decide(
        names=model_names(scores),
        schema=schema,
        confidence_level=confidence_level,
        check=schema.check,
        baseline=baseline,
        has_segments=by is not None,
        estimators=[name for name in scores if is_estimator(scores[name])]
        if isinstance(scores, Mapping)
        else [],
    )
    return run(task, data, scores, features, partitioned_by_banner, by=by)
