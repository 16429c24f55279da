"""What a fitted model holds, which every library records in its own way."""

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from sklearn.pipeline import Pipeline


def library_of(model: Any) -> str | None:
    packages = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    return min(packages & {"catboost", "lightgbm", "xgboost"}, default=None)


def last_step(model: Any) -> Any:
    return last_step(model.steps[-1][1]) if isinstance(model, Pipeline) else model


def parts(model: Any) -> Iterator[Any]:
    """The model and whatever it holds. scikit-learn has no public way to list that."""
    seen = set()
    waiting = [model]
    while waiting:
        if id(part := waiting.pop()) not in seen:
            seen.add(id(part))
            yield part
            if isinstance(part, list | tuple | dict):
                waiting.extend(part.values() if isinstance(part, dict) else part)
            elif hasattr(part, "fit") and hasattr(part, "__dict__"):
                waiting.extend(vars(part).values())


def feature_names(model: Any) -> list[Any]:
    names = getattr(model, "feature_names_in_", None)
    # CatBoost has its own name for the attribute.
    names = getattr(model, "feature_names_", None) if names is None else names
    names = [] if names is None else list(names)
    # LightGBM and CatBoost invent these for an array.
    invented = all(name in (f"Column_{i}", str(i)) for i, name in enumerate(names))
    return [] if invented else names


def fitted_columns(model: Any, available: Sequence[Hashable]) -> list[Hashable] | None:
    """Those of ``available`` that the model was fitted on, in its order; None if any lacks."""
    respelled: dict[Hashable, list[Hashable]] = {}
    for column in available:
        # LightGBM stores "unit price" as "unit_price".
        respelled.setdefault(re.sub(r"\s", "_", str(column)), []).append(column)
    known = set(available)
    columns = []
    for name in feature_names(model):
        found = respelled.get(name, [name] if name in known else [])
        if len(found) > 1 and library_of(model) == "lightgbm":
            raise ValueError(
                f"LightGBM's feature {name!r} could be any of the columns {found}. Pass only the "
                "model's own columns."
            )
        if not found:
            return None
        columns.append(name if name in known else found[0])
    return columns or None


def gives_margins(classifier: Any) -> bool:
    """Under a custom objective, LightGBM's ``predict_proba`` gives one column of margins."""
    return library_of(classifier) == "lightgbm" and callable(classifier.objective)


def reads_category_codes(model: Any) -> bool:
    """Before 3.1, an XGBoost booster keeps no record of its features' categories."""
    return any(
        "c" in (part.feature_types or ())
        and (not hasattr(part, "get_categories") or part.get_categories().empty())
        for part in parts(model)
        if library_of(part) == "xgboost" and hasattr(part, "save_raw")
    )
