"""CatBoost copies list parameters such as cat_features, which ``clone`` takes for a fault."""

import sys
from copy import deepcopy
from traceback import walk_stack
from types import MethodType
from typing import Any

from sklearn_cfd._compat._models import library_of, parts

GRID_PATCH = "_grid_patch"


def clonable(model: Any) -> Any:
    """The model, or a copy of it whose CatBoost parts know how to clone themselves."""
    if "catboost" in sys.modules and _catboost_parts(model):
        model = deepcopy(model)
        for part in _catboost_parts(model):
            part.__sklearn_clone__ = MethodType(_clone, part)
    return model


def grid_patch(model: Any) -> dict[str, Any]:
    """The attributes that a clone needs, if its search has such a CatBoost model in its grid.

    A search clones those models before we see them, so only their class can help. This is the one
    change that we make to another library, and only such a search brings it about.
    """
    if "catboost" not in sys.modules:
        return {}
    grids: list[Any] = []
    for frame, _ in walk_stack(sys._getframe()):
        if frame.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            given = frame.f_locals | getattr(frame.f_locals.get("self"), "__dict__", {})
            grids += map(given.get, ["param_grid", "param_distributions", "param_range"])
    needed = GRID_PATCH in vars(model) or any(map(_copies_parameters, _catboost_parts(grids)))
    return {GRID_PATCH: _Patch()} if needed else {}


class _Patch:
    """Patches the class when it is made, and again where a worker process unpickles it."""

    def __init__(self) -> None:
        from catboost import CatBoost

        CatBoost.__sklearn_clone__ = getattr(CatBoost, "__sklearn_clone__", _clone)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Patch, ()


def _catboost_parts(model: Any) -> list[Any]:
    return [p for p in parts(model) if library_of(p) == "catboost" and hasattr(p, "fit")]


def _copies_parameters(model: Any) -> bool:
    again = model.get_params()
    return any(value is not again[name] for name, value in model.get_params().items())


def _clone(model: Any) -> Any:
    return type(model)(**model.get_params())
