"""Let a model see in each partition the features that it would see in memory."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sklearn_cfd._compat import reads_category_codes, steps_of
from sklearn_cfd.metrics import feature_names, fitted_columns, is_estimator, select_features


@dataclass(frozen=True)
class Fitted:
    estimator: Any
    features: list[Hashable]

    def features_of(self, frame: pd.DataFrame, categories: Mapping[Hashable, Any]) -> Any:
        def column(name: Hashable) -> pd.Series:
            if name not in categories:
                return frame[name]
            return with_categories(frame[alias(name)], categories[name])

        X = pd.DataFrame({name: column(name) for name in self.features}, copy=False)
        return X if feature_names(self.estimator) else X.to_numpy()


def alias(name: Hashable) -> str:
    """Where a categorical feature travels, since the same column may be cast as an id."""
    return f"feature {name!r}"


def with_categories(column: pd.Series, dtype: pd.CategoricalDtype) -> pd.Series:
    # astype would keep the old order of the same categories.
    return column.astype("category").cat.set_categories(dtype.categories, ordered=dtype.ordered)


def read_model(
    name: Hashable, model: Any, features: Any, available: Sequence[Hashable]
) -> Hashable | Fitted:
    if not is_estimator(model):
        if not isinstance(model, Hashable):
            raise ValueError(f"Model {name!r} must be a column name or a fitted estimator.")
        return model
    given = features.get(name) if isinstance(features, Mapping) else features
    if given is None:
        names = feature_names(model)
        columns = (fitted_columns(model, available) or names) if names else []
    else:
        columns = list(select_features(model, pd.DataFrame(columns=list(given))))
        if not feature_names(model):
            # It will get an array, so a later step that knows these names must settle the order.
            orders = (fitted_columns(step, columns) or [] for step in steps_of(model))
            columns = next((order for order in orders if len(order) == len(columns)), columns)
    if not columns:
        raise ValueError(f"Model {name!r} was fitted without column names. Pass features=[...].")
    return Fitted(model, columns)


def common_categories(
    column: Hashable, dtypes: Sequence[pd.CategoricalDtype], models: Mapping[Hashable, Any]
) -> pd.CategoricalDtype:
    """One type for a column, from that of each partition."""
    if all(dtype.categories.equals(dtypes[0].categories) for dtype in dtypes):
        return dtypes[0]
    for name, model in models.items():
        uses = isinstance(model, Fitted) and column in model.features
        if uses and (dtypes[0].ordered or reads_category_codes(model.estimator)):
            raise ValueError(
                f"The partitions have different categories in column {column!r}, and model "
                f"{name!r} may read them by their codes, as XGBoost does before 3.1. Give the "
                f"column the type that it had in training: frame[{column!r}] = "
                f"frame[{column!r}].cat.set_categories(X_train[{column!r}].cat.categories)."
            )
    union = dtypes[0].categories.append([dtype.categories for dtype in dtypes[1:]]).unique()
    return pd.CategoricalDtype(union.sort_values())
