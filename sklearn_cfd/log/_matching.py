"""Find the rows of a log that a fold, a target or some scores belong to."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import counted, plain
from sklearn_cfd._typing import Bools, Floats
from sklearn_cfd.log._banner_log import BannerLog
from sklearn_cfd.log._labels import Labels, is_default, labels_of
from sklearn_cfd.log._table import as_numbers, as_real

_REBUILD = "If the table was filtered, sorted or re-indexed since, build the log again from it."
_CANNOT_SLICE = (
    "Some tools, such as RFECV before scikit-learn 1.10, turn X and y into plain arrays. For "
    "those, enable metadata routing and pass log=log to fit."
)


def require_log(bound: BannerLog | None, routed: BannerLog | None, owner: str) -> BannerLog:
    log = bound if routed is None else routed
    if log is None:
        raise ValueError(
            f"{owner} has no log. Bind it, as in {owner}(log=log); or route it, with "
            "sklearn.set_config(enable_metadata_routing=True) and fit(X, y, log=log). "
            "permutation_importance routes nothing, so there it must be bound."
        )
    return check_log(log)


def check_log(log: Any) -> BannerLog:
    if not isinstance(log, BannerLog):
        raise ValueError(
            f"log must be a BannerLog, got {type(log).__name__}. Build one with "
            "BannerLog(data, policy=...)."
        )
    return log


def n_rows(values: Any) -> int:
    try:
        return int(values.shape[0]) if hasattr(values, "shape") else len(values)
    except (IndexError, TypeError) as error:
        raise ValueError(f"Expected one value a row of the log, got {values!r}.") from error


def match(
    log: BannerLog, X: Any, y: Any, *, check_target: bool = True, for_folds: bool = False
) -> BannerLog:
    """The rows of ``log`` that X and y hold, in their order.

    Pandas labels decide, those of y before those of X. Failing that, input as long as the log
    follows its order. ``for_folds`` insists on labels that will still work in each fold.
    """
    if X is None and y is None:
        return log
    n = n_rows(X if y is None else y)
    if X is not None and n_rows(X) != n:
        raise ValueError(
            f"The target has {n:,} rows, but the scores or features have {n_rows(X):,}. Both must "
            "match the rows of the log."
        )
    clicks = None
    if y is not None and check_target:
        clicks = as_real(y, "The target") > 0
    labels = _labels(X, y)
    in_order = n == len(log) and not for_folds

    if labels is None:
        if not in_order:
            raise ValueError(
                f"Cannot match {counted(n, 'row')} to the log's {len(log):,}: neither X nor y has "
                "a pandas index by which a fold can find its rows. Pass y=log.target, or "
                f"log=log[rows] to a metric. {_CANNOT_SLICE}"
            )
        return _check_clicks(log, clicks)

    known = log._labels
    # Equal labels that repeat could hide a reordering, unless they are one object or y is checked.
    trusted = y is not None or labels.is_(known.index) or known.are_unique
    if in_order and trusted and labels.equals(known.index):
        return _check_clicks(log, clicks)
    if not known.are_unique:
        if in_order and clicks is not None and is_default(labels):
            return _check_clicks(log, clicks)
        repeated = known.index[known.index.duplicated()][0]
        raise ValueError(
            f"The log's index has repeated labels, such as {plain(repeated)!r}, so rows cannot be "
            "matched by it. Call reset_index(drop=True) on the table before building the log, or "
            "pass the log through metadata routing. A metric also takes arrays in the log's order."
        )
    rows = known.find(labels)
    if rows.min(initial=0) < 0:
        if in_order and (clicks is not None or is_default(labels)):
            return _check_clicks(log, clicks)
        raise ValueError(
            f"The rows do not match the log: {counted(int((rows < 0).sum()), 'index label')} "
            f"not in it, the first being {plain(labels[(rows < 0).argmax()])!r}. {_REBUILD} "
            "If the rows are in the log's order, pass a NumPy array."
        )

    by_label = log._subset(rows)
    # A Series made from bare predictions is labelled 0, 1, 2, ... whichever rows it scores.
    if is_default(labels) and (y is None or (in_order and clicks is None)):
        raise ValueError(
            "The input is indexed 0, 1, 2, ..., which may not be the log's labels, so it is "
            "unclear which rows match. Pass the clicks as well, or pass a NumPy array with "
            "log=log[rows] for its rows."
        )
    # The log's own labels in another order: either the rows moved, or an index was reset.
    if in_order and clicks is not None:
        moved = not _mismatch(by_label, clicks).any()
        if not moved and not _mismatch(log, clicks).any():
            return log
    return _check_clicks(by_label, clicks)


def _labels(X: Any, y: Any) -> pd.Index | None:
    of_x, of_y = labels_of(X), labels_of(y)
    if of_x is None or of_y is None:
        return of_x if of_y is None else of_y
    if _is_reordering(of_x, of_y):
        raise ValueError(
            "The target and the scores or features have the same index labels in different "
            "orders, so their rows do not match. Take both from one table, and do not reset "
            "the index of only one."
        )
    return of_y


def _is_reordering(labels: pd.Index, other: pd.Index) -> bool:
    if labels.equals(other):
        return False
    known = Labels(other)
    return bool((known.find(labels) >= 0 if known.are_unique else labels.isin(other)).all())


def _mismatch(log: BannerLog, clicks: Bools) -> Bools:
    return clicks != log._take(log._contents.click)


def _check_clicks(log: BannerLog, clicks: Bools | None) -> BannerLog:
    if clicks is not None:
        log._refuse_rows(
            _mismatch(log, clicks),
            "The rows do not match the log: the target differs from its clicks",
            f"Keep the log's row order and index, as log.target does. {_REBUILD} For a target "
            "other than the clicks, pass check_target=False, or y_true=None to a metric.",
        )
    return log


def read_scores(log: BannerLog, y_score: Any, what: str = "y_score") -> Floats:
    """Checked scores for a log that was matched to them. Uncompared rows may hold anything."""
    score = _one_per_row(log, y_score, what)
    finite = np.isfinite(score)
    if not finite.all():
        log._refuse_rows(
            ~finite & log._take(log._compared()),
            f"{what} has a non-finite score (NaN or infinite)",
            "Give every product a finite score; look for missing values in the features.",
        )
    return score


def read_weights(log: BannerLog, sample_weight: Any, like: Any = None) -> Floats | None:
    """Checked weights, one a row. ``like`` is the input whose rows they accompany."""
    if sample_weight is None:
        return None
    weight = _one_per_row(log, sample_weight, "sample_weight")
    labels, expected = labels_of(sample_weight), labels_of(like)
    expected = log._labels.index if expected is None else expected
    if labels is not None and _is_reordering(labels, expected):
        raise ValueError(
            "sample_weight has the index labels of these rows in another order. Take it from the "
            "same table as the scores, or pass a NumPy array in their order."
        )
    log._refuse_rows(
        ~((weight >= 0) & (weight < np.inf)) & log._take(log._compared()),
        "sample_weight is negative, missing or infinite",
        "Give each row a finite weight of 0 or more.",
    )
    return weight


def click_weights(log: BannerLog, sample_weight: Any, like: Any = None) -> Floats | None:
    """A click counts with the weight of its own row."""
    weight = read_weights(log, sample_weight, like)
    return None if weight is None else weight[log._pairs.clicked]


def _one_per_row(log: BannerLog, values: Any, what: str) -> Floats:
    numbers = as_numbers(values, what)
    if len(numbers) != len(log):
        raise ValueError(
            f"{what} has {counted(len(numbers), 'value')}, which does not match the log's "
            f"{counted(len(log), 'row')}. Give one value a row."
        )
    return numbers
