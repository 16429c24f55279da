"""Judge each estimator on rows that it was neither fitted nor chosen on."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone
from sklearn.utils.metadata_routing import get_routing_for_object

from sklearn_cfd._compat import is_search, parts
from sklearn_cfd._tables import n_rows, take
from sklearn_cfd._typing import Ints
from sklearn_cfd.inspection import judge_estimator
from sklearn_cfd.log import Aligned, align, as_log
from sklearn_cfd.model_selection import BannerKFold
from sklearn_cfd.views import Scored, View


class OutOfFold:
    """The folds of X's rows, which ``rows`` places in the log."""

    def __init__(self, cv: Any, X: Any, y: Any, rows: Aligned) -> None:
        view = rows.view
        if y is not None:
            if n_rows(y) != len(view):
                raise ValueError(f"y has {n_rows(y):,} rows, and X {len(view):,}. Give one a row.")
            align(view, X, None, also={"y": y})
        self.y = as_log(view).target if y is None else y
        self.has_search = False
        self.folds = _split(cv, X, view)
        judged = np.zeros(len(view), dtype=np.int64)
        for train, test in self.folds:
            np.add.at(judged, test, 1)
            _require_apart(view, train, test)
        view.refuse_rows(
            judged > 1,
            "cv tests some rows more than once",
            "Use a splitter whose test folds do not overlap, such as BannerKFold with no repeats.",
        )
        view.subset(np.flatnonzero(judged)).require_whole_banners()
        self.judged = np.zeros(len(view.n_shown), dtype=bool)  # by banner
        self.judged[view.banner[judged > 0]] = True

    @property
    def widening(self) -> float:
        """Of the intervals, once the estimators have been fitted.

        Where two folds each help to pick the other's setting, their luck is shared, which can
        double the variance. A split by time never looks back, and needs none.
        """
        (train, test), (last_train, last_test) = self.folds[0], self.folds[-1]
        is_mutual = np.isin(test, last_train).any() and np.isin(last_test, train).any()
        return 2**0.5 if self.has_search and is_mutual else 1

    def __call__(self, estimator: Any, X: Any, rows: Aligned, what: str, check: bool) -> Scored:
        if not (hasattr(estimator, "fit") and hasattr(estimator, "get_params")):
            raise ValueError(
                f"{what} is no scikit-learn estimator, so cv= cannot fit it. If it was trained on "
                "other traffic, pass its scores."
            )
        view = rows.view
        score = np.full(len(view), np.nan)
        results = []
        for train, test in self.folds:
            routed = get_config()["enable_metadata_routing"] and _takes(estimator, "fit", "log")
            options = {"log": as_log(view.subset(train))} if routed else {}
            fitted = clone(estimator).fit(take(X, train), take(self.y, train), **options)
            part = judge_estimator(fitted, take(X, test), Aligned(view.subset(test)), what, check)
            self.has_search |= any(map(is_search, parts(fitted)))
            score[test] = part.score
            results.append(part)
        leaked = list({column for part in results for column in part.leaked})
        seen = max(filter(None, (part.seen for part in results)), default=None)
        return Scored(view, score, leaked=leaked, seen=seen)

    def narrow(self, models: list[Scored]) -> list[Scored]:
        """To the banners that were judged. A split by time never judges the earliest."""
        if self.judged[models[0].view.banners].all():
            return models
        narrowed: list[Scored] = []
        for model in models:
            rows = np.flatnonzero(self.judged[model.view.banner])
            view = model.view.subset(rows)
            placebo = narrowed[0].view.own_placebo if narrowed else view.sample_placebo()
            view = view if placebo is None else view.with_placebo(placebo)
            narrowed.append(replace(model, view=view, score=model.score[rows]))
        return narrowed


def _takes(thing: Any, method: str, parameter: str) -> bool:
    return bool(get_routing_for_object(thing).consumes(method, [parameter]))


def _split(cv: Any, X: Any, view: View) -> list[tuple[Ints, Ints]]:
    if isinstance(cv, Integral):
        cv = BannerKFold(int(cv))
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise ValueError(
            f"cv must be a number of folds, a splitter or a list of folds; got {cv!r}."
        )
    if hasattr(cv, "split"):
        log = as_log(view)
        options: dict[str, Any] = {}
        if _takes(cv, "split", "log"):
            options = {} if getattr(cv, "log", None) is not None else {"log": log}
        elif _takes(cv, "split", "groups"):
            options = {"groups": view.cluster_of(view.banner)}
        cv = cv.split(X, log.target, **options)
    every = np.arange(len(view))
    folds = [(every[train], every[test]) for train, test in cv]
    if not folds:
        raise ValueError("cv gave no folds. A generator of folds can be used only once.")
    return folds


def _require_apart(view: View, train: Ints, test: Ints) -> None:
    banner = view.banner
    view.refuse(
        pd.Index(banner[test]).intersection(pd.Index(banner[train]).unique()).to_numpy(),
        "cv puts rows of one banner in both a training and a test fold",
        "Use cv=BannerKFold(log=log), or a number of folds.",
    )
