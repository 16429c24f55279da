"""Give a fitted estimator the columns that it was fitted on, and see which it leans on."""

from collections.abc import Hashable
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from sklearn_cfd._compat import feature_names as feature_names
from sklearn_cfd._compat import fitted_columns as fitted_columns
from sklearn_cfd._compat import select_features as select_features
from sklearn_cfd._tables import column_names, n_rows, take
from sklearn_cfd.log import Schema
from sklearn_cfd.metrics._response import model_scores

_PROBED_ROWS = 512


def leaked_columns(
    estimator: Any, X: Any, schema: Schema, response_method: str | None = None
) -> list[Hashable]:
    """The log's position and click columns, if the estimator's output changes with them in X."""
    suspects = [name for name in (schema.position, schema.click) if name in (column_names(X) or ())]
    if not suspects:
        return []
    rows = np.random.default_rng(0).choice(n_rows(X), min(n_rows(X), _PROBED_ROWS), replace=False)
    sample = take(X, rows)
    moved = take(X, np.roll(rows, 1))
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
