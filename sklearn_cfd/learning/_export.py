"""Take a fitted model out of this package."""

import io
import pickle
from copy import copy
from operator import methodcaller
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_selection import SelectFromModel, SelectorMixin
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import BaseCrossValidator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_cfd._compat import (
    bind_columns,
    by_name,
    gives_margins,
    is_search,
    last_step,
    parts,
    reads_by_name,
)
from sklearn_cfd.learning._grouped import GroupedRanker
from sklearn_cfd.learning._linear import CounterfactualRanker
from sklearn_cfd.learning._objective import CounterfactualObjective


def export_model(model: Any) -> Any:
    """A copy of a fitted model that holds no log, and unpickles without this package.

    Parameters
    ----------
    model : estimator
        A fitted ranker or native booster, or any pipeline, search or ensemble that holds one. A
        search gives its best estimator.

    Returns
    -------
    estimator
        Its ``predict`` gives the same scores. It is made of scikit-learn's classes and the back
        end's, and is meant for predicting, not for fitting again. Given a table, it reads its
        columns by name, or raises. Where a library would not, the pickle carries a few lines of
        Python source that do.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog, Uniform, datasets
    >>> df = datasets.make_banner_log(200, shuffled_share=1, random_state=0)
    >>> ranker = CounterfactualRanker(log=BannerLog(df, policy=Uniform()))
    >>> export_model(ranker.fit(df[["x0", "x1"]], df["click"]))
    LinearRegression()
    """
    if isinstance(last := last_step(model), GroupedRanker | CounterfactualRanker):
        check_is_fitted(last)
    elif is_search(model) and not hasattr(model, "best_estimator_"):
        raise ValueError("This search has no best estimator. Fit it, with refit on.")
    exported = _copy(model)
    for part in parts(exported):
        bind_columns(part)
    return exported


def _copy(model: Any) -> Any:
    """Pickling reaches every part of a model, whatever holds it."""
    kept: list[Any] = []

    class Writer(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            replacement = _replacement(part)
            # Local functions and classes cannot be pickled, and need no copy.
            if replacement is part and "<" not in str(getattr(part, "__qualname__", "")):
                return None
            kept.append(part if replacement is part else _copy(replacement))
            return len(kept) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return kept[number]

    stream = io.BytesIO()
    Writer(stream).dump(model)
    return Reader(io.BytesIO(stream.getvalue())).load()


def _replacement(part: Any) -> Any:
    state = {} if isinstance(part, type) else getattr(part, "__dict__", {})
    if "best_estimator_" in state:
        return part.best_estimator_
    if isinstance(part, GroupedRanker):
        return _unwrapped(part) if "estimator_" in state else part.estimator
    if isinstance(part, SelectorMixin) and _holds_ranker(part):
        return _settled(part)
    if isinstance(part, CounterfactualRanker):
        fitted = ("coef_", "n_features_in_", "feature_names_in_")
        return _linear(**{name: state[name] for name in fitted if name in state})
    if isinstance(state.get("objective"), CounterfactualObjective):
        return _without_objective(part)
    ours = any(kind.__module__.startswith("sklearn_cfd.") for kind in type(part).__mro__)
    if ours or str(getattr(part, "__module__", "")).startswith("sklearn_cfd."):
        return 5 if isinstance(part, BaseCrossValidator) else None
    return part


def _unwrapped(ranker: GroupedRanker) -> Any:
    """The back end, behind a check of the columns if only the wrapper knew their names."""
    scoring = _scoring(ranker.estimator_)
    if reads_by_name(scoring) or not hasattr(ranker, "feature_names_in_"):
        return scoring
    select = by_name(None, names=list(ranker.feature_names_in_))
    return make_pipeline(FunctionTransformer(select), scoring)


def _holds_ranker(model: Any) -> bool:
    return any(isinstance(part, GroupedRanker) for part in parts(getattr(model, "estimator", None)))


def _settled(selector: Any) -> Any:
    """A selector that no longer asks a ranker for what its back end might not answer alike."""
    twin = copy(selector)
    # Whether missing values may pass is read from the tags of the unfitted estimator.
    allows_nan = get_tags(selector).input_tags.allow_nan
    twin.estimator = HistGradientBoostingRegressor() if allows_nan else LinearRegression()
    if isinstance(selector, SelectFromModel):  # which reads the importances at every call
        kept = selector.get_support() * 1.0
        twin.estimator_ = _linear(coef_=kept, n_features_in_=len(kept))
        twin.set_params(threshold=0.5, importance_getter="auto", max_features=None, prefit=False)
    return twin


def _linear(**fitted: Any) -> LinearRegression:
    model = LinearRegression()
    vars(model).update(fitted, intercept_=0.0)
    return model


def _without_objective(booster: Any) -> Any:
    """Predictions come from the trees alone. ``len`` stands in for the function that grew them."""
    twin = copy(booster)
    vars(twin).update(
        {name: len for name, value in vars(booster).items() if value is booster.objective}
    )
    return twin


def _scoring(estimator: Any) -> Any:
    """An estimator whose ``predict`` gives the score, which a classifier's does not."""
    if not is_classifier(estimator):
        return estimator
    coef = np.ones(1) if gives_margins(last_step(estimator)) else (estimator.classes_ > 0) * 1.0
    return make_pipeline(
        FunctionTransformer(estimator.predict_proba),
        FunctionTransformer(methodcaller("reshape", -1, len(coef))),
        _linear(coef_=coef, n_features_in_=len(coef)),
    )
