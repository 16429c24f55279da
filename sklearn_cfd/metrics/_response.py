"""Get one continuous score a row out of a fitted estimator."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sklearn_cfd._compat import respond, steps_of

RESPONSE_METHODS = (None, "predict", "predict_proba", "decision_function")


def is_estimator(model: Any) -> bool:
    return any(callable(getattr(model, method, None)) for method in RESPONSE_METHODS if method)


def model_scores(model: Any, X: Any, response_method: str | None = None) -> Any:
    # Ask the last step what it can do: Optuna's search has every method, whatever it holds.
    estimator = steps_of(model)[-1]
    classifies = hasattr(estimator, "predict_proba") or (
        hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator)
    )
    method = response_method or _default_method(estimator, classifies)
    if classifies and method == "predict":
        raise ValueError(
            f"{type(estimator).__name__} is a classifier, and its hard labels tie nearly every "
            "pair. Score it by predict_proba or decision_function."
        )
    if not hasattr(estimator, method):
        raise ValueError(
            f"{type(estimator).__name__} has no {method} method. Leave response_method=None."
        )
    response = respond(model, method, X)
    if method != "predict_proba":
        return response
    response = np.asarray(response)
    classes = np.asarray(getattr(estimator, "classes_", [0, 1]))
    if response.ndim == 1:  # LightGBM's margins, under a custom objective
        return response
    if len(classes) == 2:
        return response[:, np.argsort(classes)[1]]
    if classes.dtype.kind not in "biuf":
        raise ValueError(f"Cannot tell which of the classes {classes.tolist()} mean a click.")
    # Click counts make several classes, and all but 0 are a click.
    return response[:, classes > 0].sum(axis=1)


def _default_method(estimator: Any, classifies: bool) -> str:
    if not classifies:
        return "predict"
    # Margins come first, because probabilities saturate into ties.
    binary = len(getattr(estimator, "classes_", [0, 1])) == 2
    for method in ("decision_function", "predict_proba")[not binary :]:
        if hasattr(estimator, method):
            return method
    raise ValueError(
        f"{type(estimator).__name__} is a classifier with no continuous score for a click. Use "
        "one with predict_proba, or fit one with decision_function on a target of 0 and 1."
    )
