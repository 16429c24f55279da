"""What a fitted model holds, which every library records in its own way."""

import inspect
from collections.abc import Hashable, Iterable, Iterator, Sequence
from copy import copy
from functools import partial
from types import MethodType
from typing import Any

from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_cfd._compat import _columns


def library_of(model: Any) -> str | None:
    packages = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    return min(packages & {"catboost", "lightgbm", "xgboost"}, default=None)


def last_step(model: Any) -> Any:
    return last_step(model.steps[-1][1]) if isinstance(model, Pipeline) else model


def parts(model: Any, in_use: bool = False) -> Iterator[Any]:
    """The model and whatever it holds. scikit-learn has no public way to list that.

    ``in_use`` leaves out the parameters of a fitted estimator, which works with its own clones.
    """
    seen = set()
    waiting = [model]
    while waiting:
        if id(part := waiting.pop()) not in seen:
            seen.add(id(part))
            yield part
            waiting.extend(_held_by(part, in_use))


def _held_by(part: Any, in_use: bool) -> Iterable[Any]:
    if isinstance(part, list | tuple | dict):
        return part.values() if isinstance(part, dict) else part
    if isinstance(part, MethodType):
        return [part.__self__]
    if not any(hasattr(type(part), method) for method in ("fit", "predict", "predict_proba")):
        return ()
    state = getattr(part, "__dict__", {})
    fitted = [value for name, value in state.items() if name.endswith("_")]
    return fitted if in_use and fitted else state.values()


def is_search(model: Any) -> bool:
    """scikit-learn's searches and Optuna's share no public base class."""
    return hasattr(model, "param_grid") or hasattr(model, "param_distributions")


def steps_of(model: Any) -> list[Any]:
    """The estimators that X passes through in turn, inside any pipelines and fitted searches."""
    if is_search(model) and hasattr(model, "best_estimator_"):
        return steps_of(model.best_estimator_)
    if type(model) is not Pipeline:  # a subclass may treat its steps otherwise
        return [model]
    steps = [step for _, step in model.steps if step is not None and not isinstance(step, str)]
    return [inner for step in steps for inner in steps_of(step)] or [model]


def feature_names(model: Any) -> list[Any]:
    """The columns that a model was fitted on, or none if that was an array."""
    first = steps_of(model)[0]
    names = _stored_names(first)
    # LightGBM and CatBoost invent names for an array.
    prefix = "" if hasattr(first, "feature_names_") else "Column_"
    return [] if names == [f"{prefix}{i}" for i in range(len(names))] else names


def _stored_names(model: Any) -> list[Any]:
    if _is_booster(model):
        names = model.feature_name() if library_of(model) == "lightgbm" else model.feature_names
    else:  # CatBoost has its own name for the attribute
        names = getattr(model, "feature_names_in_", getattr(model, "feature_names_", None))
    return [] if names is None else list(names)


def fitted_columns(model: Any, available: Sequence[Hashable]) -> list[Hashable] | None:
    """Those of ``available`` that the model was fitted on, in its order; None if any lacks."""
    first = steps_of(model)[0]
    columns = _columns.match_columns(_stored_names(first), available, _respells(first))
    return None if not columns or None in columns else columns


def select_features(model: Any, X: Any) -> Any:
    """The columns that the model was fitted on, in its order, or an error that lists the rest."""
    first = steps_of(model)[0]
    # These may use only some of their columns.
    may_lack = hasattr(first, "transform") or library_of(first) == "catboost"
    try:
        return _columns.select_columns(X, _stored_names(first), may_lack, _respells(first))
    except ValueError:
        # The names are invented, or the step finds its own columns by name.
        if not feature_names(first) or isinstance(first, ColumnTransformer):
            return X
        raise


def respond(model: Any, method: str, X: Any) -> Any:
    """Call a method of a model, with every step's columns in the order that it was fitted on."""
    *transformers, last = steps_of(model)
    for step in transformers:
        X = step.transform(select_features(step, X))
    X = select_features(last, X)
    if library_of(last) == "xgboost" and _is_booster(last):  # it takes only its own matrix
        from xgboost import DMatrix

        X = DMatrix(X, enable_categorical=True)
        X.feature_names = last.feature_names
    elif library_of(last) == "catboost" and type(X).__module__.startswith("pyarrow"):
        X = X.to_pandas()  # it reads no Arrow
    return getattr(last, method)(X)


def by_name(function: Any, **selection: Any) -> _columns.ByName:
    """A function that gets its columns by name, and unpickles without this package."""
    # The copy is rebuilt from the source, so it is no longer of this package's class.
    return copy(_columns.ByName(inspect.getsource(_columns), function, **selection))


def reads_by_name(model: Any) -> bool:
    """Whether a model's first step checks its columns, once ``bind_columns`` has seen it."""
    first = steps_of(model)[0]
    is_known = library_of(first) is not None or type(first).__module__.startswith("sklearn.")
    return is_known and bool(feature_names(first))


def bind_columns(part: Any) -> None:
    """Make a part that knows its feature names, but would ignore them, read by name. In place."""
    if library_of(part) in ("lightgbm", "xgboost") and (names := feature_names(part)):
        for method in ("predict", "predict_proba", "inplace_predict"):
            if hasattr(type(part), method):
                predict = partial(getattr(type(part), method), part)
                setattr(part, method, by_name(predict, names=names, respelled=_respells(part)))
        part.__deepcopy__ = None  # that of LightGBM's Booster would drop them again
    elif isinstance(part, FunctionTransformer) and part.func and (names := feature_names(part)):
        part.func = by_name(part.func, names=names, may_lack=True)


def _respells(model: Any) -> bool:
    return library_of(model) == "lightgbm"


def _is_booster(part: Any) -> bool:
    """Whether this is LightGBM's or XGBoost's native model."""
    return library_of(part) in ("lightgbm", "xgboost") and hasattr(part, "dump_model")


def gives_margins(classifier: Any) -> bool:
    """Under a custom objective, LightGBM's ``predict_proba`` gives one column of margins."""
    return library_of(classifier) == "lightgbm" and callable(classifier.objective)


def reads_category_codes(model: Any) -> bool:
    """Before 3.1, an XGBoost booster keeps no record of its features' categories."""
    return any(
        "c" in (part.feature_types or ())
        and (not hasattr(part, "get_categories") or part.get_categories().empty())
        for part in parts(model)
        if library_of(part) == "xgboost" and _is_booster(part)
    )
