"""The error that a log would raise in memory. A partition knows only its own first case."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from sklearn_cfd._errors import BannerError, MissingIdError
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd.distributed._graph import each
from sklearn_cfd.distributed._partition import Plan, validate


def whole_log_error(frame: Any, banners: list[Any], plan: Plan) -> BannerError | None:
    import dask

    for name in plan.id_columns + as_list(plan.schema.layout):
        if errors := list(filter(None, dask.compute(*each(frame[[name]].to_delayed(), _missing)))):
            return _merge(errors[0], errors)
    # Checks run in a fixed order, so the partitions' examples together fail the earliest check,
    # at its first banner, and each partition that fails that check has counted its own cases.
    faults = list(filter(None, dask.compute(*each(banners, _fault, plan))))
    if missing := [error for error, _ in faults if isinstance(error, MissingIdError)]:
        return _merge(missing[0], missing)
    first = _fault(pd.concat([rows for _, rows in faults]), plan) if faults else None
    return None if first is None else _merge(first[0], (error for error, _ in faults))


def _missing(ids: pd.DataFrame) -> MissingIdError | None:
    try:
        Table(ids).ids(list(ids))
    except MissingIdError as error:
        return error
    return None


def _fault(frame: pd.DataFrame, plan: Plan) -> tuple[BannerError, pd.DataFrame] | None:
    """A partition's first fault, and the rows of the first banner that has it."""
    try:
        if len(frame):
            validate(frame, plan)
    except MissingIdError as error:  # in a policy's column. It names a row, not a banner.
        return error, frame[:0]
    except BannerError as error:
        codes, ids = Table(frame).ids(plan.schema.banner)
        return error, frame[codes == ids.get_loc(error.first)]
    return None


def _merge(first: BannerError, errors: Iterable[BannerError]) -> BannerError:
    count = sum(error.count for error in errors if error.cause == first.cause)
    return type(first)(first.cause, first.first, count, first.fix)
