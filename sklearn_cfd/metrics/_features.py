"""Give a fitted estimator the columns that it was fitted on, and see which it leans on."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from sklearn_cfd._tables import column_names, n_rows, take
from sklearn_cfd.log import Schema
from sklearn_cfd.metrics._response import model_scores

_PROBED_ROWS = 512


def feature_names(estimator: Any) -> list[Any]:
    names = getattr(estimator, "feature_names_in_", None)
    # CatBoost has its own name for the attribute.
    names = getattr(estimator, "feature_names_", None) if names is None else names
    names = [] if names is None else list(names)
    # LightGBM and CatBoost invent these for an array.
    invented = all(name in (f"Column_{i}", str(i)) for i, name in enumerate(names))
    return [] if invented else names


def fitted_columns(estimator: Any, available: Sequence[Hashable]) -> list[Hashable] | None:
    """Those of ``available`` that the estimator was fitted on, in its order; None if any lacks."""
    respelled: dict[Hashable, list[Hashable]] = {}
    for column in available:
        # LightGBM stores "unit price" as "unit_price".
        respelled.setdefault(re.sub(r"\s", "_", str(column)), []).append(column)
    columns, known = [], set(available)
    for name in feature_names(estimator):
        found = respelled.get(name, [name] if name in known else [])
        if len(found) > 1 and type(estimator).__module__.startswith("lightgbm"):
            raise ValueError(
                f"LightGBM's feature {name!r} could be any of the columns {found}. Pass only the "
                "model's own columns."
            )
        if not found:
            return None
        columns.append(name if name in known else found[0])
    return columns or None


def select_features(estimator: Any, X: Any) -> Any:
    """X in the estimator's column order, since some libraries read columns by position."""
    names = column_names(X)
    columns = None if names is None else fitted_columns(estimator, names)
    if columns is None or columns == names:
        return X
    return X[columns] if isinstance(X, pd.DataFrame) else nw.from_native(X)[columns].to_native()


def leaked_columns(
    estimator: Any, X: Any, schema: Schema, response_method: str | None = None
) -> list[Hashable]:
    """The log's position and click columns, if the estimator's output changes with them in X."""
    suspects = [name for name in (schema.position, schema.click) if name in (column_names(X) or ())]
    if not suspects:
        return []
    rows = np.random.default_rng(0).choice(n_rows(X), min(n_rows(X), _PROBED_ROWS), replace=False)
    sample, moved = take(X, rows), take(X, np.roll(rows, 1))
    scores = np.asarray(model_scores(estimator, sample, response_method), dtype=np.float64)

    def changes(name: Hashable) -> bool:
        if isinstance(sample, pd.DataFrame):
            probe = sample.copy()
            probe[name] = moved[name].array
        else:
            probe = nw.from_native(sample).with_columns(nw.from_native(moved)[name]).to_native()
        again = np.asarray(model_scores(estimator, probe, response_method), dtype=np.float64)
        return not np.allclose(again, scores, rtol=1e-9, atol=0, equal_nan=True)

    return [name for name in suspects if changes(name)]
