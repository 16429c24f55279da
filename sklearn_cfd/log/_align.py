"""The one place where features, scores, targets and weights meet a log."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_cfd._errors import counted
from sklearn_cfd._tables import as_numbers, as_scores
from sklearn_cfd._typing import Floats
from sklearn_cfd.log._matching import match
from sklearn_cfd.views import View
from sklearn_cfd.weighting import Pairs


@dataclass(frozen=True)
class Aligned:
    """The rows of a log that some input holds, in the order of the input."""

    view: View
    row_weight: Floats | None = None

    @property
    def click_weight(self) -> Floats | None:
        return self.weight_of(self.view.pairs)

    def weight_of(self, pairs: Pairs) -> Floats | None:
        """A click counts with the sample weight of its own row, times what the log gives it."""
        if self.row_weight is None:
            return pairs.scale
        weight = self.row_weight[pairs.clicked]
        return weight if pairs.scale is None else weight * pairs.scale

    def scores(self, y_score: Any, what: str = "y_score") -> Floats:
        """Checked scores. Rows that no click is compared with may hold anything."""
        score = _one_per_row(self.view, y_score, what, as_scores)
        finite = np.isfinite(score)
        if not finite.all():
            self.view.refuse_rows(
                ~finite & self.view.compared,
                f"{what} has a non-finite score (NaN or infinite)",
                "Give every product a finite score; look for missing values in the features.",
            )
        return score


def align(
    view: View,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    check_target: bool = True,
    for_folds: bool = False,
    whole_banners: bool = True,
    advice: str = "",
    also: Mapping[str, Any] | None = None,
) -> Aligned:
    """Find and check the rows that features or scores, a target and weights belong to."""
    others = {"sample_weight": sample_weight, **(also or {})}
    view = match(view, X, y, others, check_target, for_folds)
    if whole_banners:
        view.require_whole_banners(advice)
    return Aligned(view, _read_weights(view, sample_weight))


def _read_weights(log: View, sample_weight: Any) -> Floats | None:
    if sample_weight is None:
        return None
    weight = _one_per_row(log, sample_weight, "sample_weight")
    log.refuse_rows(
        ~((weight >= 0) & (weight < np.inf)) & log.compared,
        "sample_weight is negative, missing or infinite",
        "Give each row a finite weight of 0 or more.",
    )
    return weight


def _one_per_row(
    log: View, values: Any, what: str, read: Callable[..., Floats] = as_numbers
) -> Floats:
    numbers = read(values, what)
    if len(numbers) != len(log):
        raise ValueError(
            f"{what} has {counted(len(numbers), 'value')}, which does not match the log's "
            f"{counted(len(log), 'row')}. Give one value a row."
        )
    return numbers
