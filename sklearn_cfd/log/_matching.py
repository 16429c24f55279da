"""Find the rows of a log that some input holds.

Input can be read *by label*, if its pandas labels are the log's, or *in order*, if it is as long
as the log. Clicks, where given, rule out a reading that they contradict. If two readings with
different rows remain, or none, the input is refused.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import counted, plain
from sklearn_cfd._tables import Labels, as_real, is_counter, labels_of, n_rows
from sklearn_cfd._typing import Bools
from sklearn_cfd.views import View

_REBUILD = "If the table was filtered, sorted or re-indexed since, build the log again from it."
TARGET = "the target"
FEATURES = "the scores or features"


def match(
    view: View, X: Any, y: Any, others: Mapping[str, Any], check_target: bool, for_folds: bool
) -> View:
    """``others`` must accompany X and y. ``for_folds`` insists on labels that a fold can use."""
    given = {TARGET: y, FEATURES: X}
    sizes = [n_rows(values) for values in given.values() if values is not None] or [len(view)]
    if sizes[0] != sizes[-1]:
        raise ValueError(
            f"The target has {sizes[0]:,} rows, but the scores or features have {sizes[1]:,}. "
            "Both must match the rows of the log."
        )
    clicks = as_real(y, "The target") > 0 if y is not None and check_target else None
    indexes = {name: i for name, values in given.items() if (i := labels_of(values)) is not None}
    in_order = sizes[0] == len(view) and not for_folds
    name = _leader(view, indexes) if indexes else "the log"
    if not indexes:
        found = _unlabelled(view, sizes[0], in_order)
    elif view.labels.are_unique:
        found = _by_label(view, indexes[name], in_order, clicks, y is not None)
    else:
        found = _repeated(view, indexes, in_order, clicks)
    for other, values in others.items():
        if (index := labels_of(values)) is not None and len(index) == sizes[0]:
            _require_same_rows(view, name, indexes.get(name, view.labels.index), other, index)
    if clicks is not None:
        found.refuse_rows(
            clicks != found.click,
            "The rows do not match the log: the target differs from its clicks",
            f"Keep the log's row order and index, as log.target does. {_REBUILD} For a target "
            "other than the clicks, pass check_target=False, or y_true=None to a metric.",
        )
    return found


def _unlabelled(view: View, n: int, in_order: bool) -> View:
    if not in_order:
        raise ValueError(
            f"Cannot match {counted(n, 'row')} to the log's {len(view):,}: neither X nor y has a "
            "pandas index by which a fold can find its rows. Pass y=log.target, or log=log[rows] "
            "to a metric. If you did, a tool has dropped the index. Give LassoCV and its kind "
            "ready folds: cv=list(cv.split(X, log.target)). For RFECV before scikit-learn 1.10, "
            "enable metadata routing and pass log=log to fit."
        )
    return view


def _leader(view: View, indexes: dict[str, pd.Index]) -> str:
    """Whether to find the rows by the labels of the target, or by those of the features."""
    if len(indexes) == 1 or indexes[TARGET].equals(indexes[FEATURES]):
        return next(iter(indexes))
    leader, other = TARGET, FEATURES
    if not _names_rows(view, indexes[TARGET]) and _names_rows(view, indexes[FEATURES]):
        leader, other = other, leader
    _require_same_rows(view, leader, indexes[leader], other, indexes[other])
    return leader


def _names_rows(view: View, index: pd.Index) -> bool:
    return not is_counter(index) and view.whole_labels.hold(index)


def _require_same_rows(view: View, name: str, index: pd.Index, other: str, its: pd.Index) -> None:
    if index.equals(its):
        return
    if Labels(index).hold(its):
        raise ValueError(
            f"The rows do not match: {other} and {name} have the same index labels in different "
            "orders. Take both from one table, and do not reset the index of only one. If one "
            "lists the rows in another order than its labels say, pass it as a NumPy array."
        )
    if _names_rows(view, its):
        raise ValueError(
            f"The rows do not match: {other} and {name} carry the labels of different rows of "
            "the log. Take both from the same rows of one table."
        )


def _by_label(
    view: View, index: pd.Index, in_order: bool, clicks: Bools | None, has_target: bool
) -> View:
    known = view.labels
    if len(index) == len(view) and index.equals(known.index):
        return view
    rows = known.find(index)
    counter = is_counter(index)
    if rows.min(initial=0) < 0:
        if in_order and (clicks is not None or counter):
            return view
        raise ValueError(
            f"The rows do not match the log: {counted(int((rows < 0).sum()), 'index label')} "
            f"not in it, the first being {plain(index[(rows < 0).argmax()])!r}. {_REBUILD} "
            "If the rows are in the log's order, pass a NumPy array."
        )
    labelled = view.subset(rows)
    fits_order = len(index) == len(view) and _fits(view, clicks)
    if fits_order and not _fits(labelled, clicks):
        return view if in_order else labelled
    # Bare predictions are labelled 0, 1, 2, ... whichever rows they score. But so is the target of
    # a first fold, if the log starts with those labels.
    first_fold = has_target and counter and np.array_equal(rows, index)
    if counter and (fits_order or (clicks is None and not first_fold)):
        raise ValueError(
            "The input is indexed 0, 1, 2, ..., which may not be the log's labels, so it is "
            "unclear which rows match. Give it the index of its rows, as in pd.Series(values, "
            "index=log.target.index); or pass a NumPy array, with log=log[rows] for its rows. If "
            "those are its labels, pass the clicks as well, or build the log from the table in "
            "that order."
        )
    return labelled


def _repeated(
    view: View, indexes: dict[str, pd.Index], in_order: bool, clicks: Bools | None
) -> View:
    """With repeated labels, accept only rows that are provably in the log's order."""
    known = view.labels.index
    target = indexes.get(TARGET)

    def is_vouched_for(index: pd.Index) -> bool:
        if index.is_(known) or (clicks is not None and is_counter(index)):
            return True
        if not index.equals(known):
            return False
        if clicks is not None and (target is None or index.is_(target)):
            return True  # the clicks speak for what shares their index
        if target is None or target.is_(known):
            return False
        # Routing slices X, y and the log alike, each into an index of its own. And a sort keeps
        # the labels only where equal ones stand together.
        return view.is_slice or (clicks is not None and not (known[1:] == known[:-1]).any())

    if in_order and all(map(is_vouched_for, indexes.values())):
        return view
    raise ValueError(
        f"The log's index has repeated labels, such as {plain(known[known.duplicated()][0])!r}, so "
        "rows cannot be matched by it. Call reset_index(drop=True) on the table before building "
        "the log. If the rows are in the log's order, pass them as NumPy arrays, with the log "
        "through metadata routing in a search."
    )


def _fits(view: View, clicks: Bools | None) -> bool:
    return clicks is not None and bool((clicks == view.click).all())
