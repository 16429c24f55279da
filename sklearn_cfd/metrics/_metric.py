"""The metrics that a comparison or a search can use. Each is a ratio of two sums over clicks."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_cfd._errors import check_option
from sklearn_cfd._typing import Floats, Ints, Ties
from sklearn_cfd.curve import Fit, Term
from sklearn_cfd.metrics._disagreement import TIES, errors_and_weight
from sklearn_cfd.views import Scored

_NAMES = re.compile(r"disagreement|clicks|mrr|(ndcg|recall)@[1-9][0-9]{0,8}")


@dataclass(frozen=True)
class Metric:
    name: str
    ties: Ties = "half"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not _NAMES.fullmatch(self.name):
            raise ValueError(
                "metric must be 'disagreement', 'clicks', 'mrr', or 'ndcg@k' or 'recall@k' with a "
                f"number for k, as in 'ndcg@10'; got {self.name!r}."
            )
        check_option("ties", self.ties, TIES)
        if self.ties != "half" and self.needs_curve:
            raise ValueError(f"Under {self.name}, ties share their ranks. Leave ties='half'.")

    @property
    def needs_curve(self) -> bool:
        return self.name != "disagreement"

    @property
    def offset(self) -> int:
        """The metric is its ratio plus this."""
        return -1 if self.name == "clicks" else 0

    def terms(self, model: Scored) -> tuple[Term, Term]:
        """What each click adds to the numerator and to the denominator."""
        view = model.view
        if not self.needs_curve:
            above, tied, below = model.sides
            errors, weight = errors_and_weight(above, tied, below, self.ties)
            return _scaled(model, errors), _scaled(model, weight)
        if view.exposure is None:
            raise ValueError(
                f"{self.name} needs a position curve, and {view.schema.policy!r} allows none for "
                "this log. Use metric='disagreement', or estimate_lift."
            )
        n_above, level, _ = model.places
        if self.name == "clicks":
            value = model.value * (view.exposure.evidence.gate[view.clicks] > 0)
            return view.exposure.moved(view.clicks, n_above, level, value), Term(value)
        return _scaled(model, self._discount(n_above, level)), _scaled(model, 1)

    def _discount(self, above: Ints, level: Ints) -> Floats:
        """The mean over the ranks that a product shares with its ties."""
        kind, _, k = self.name.partition("@")
        rank = np.arange((above + level).max(initial=0))
        by_rank = {"mrr": 1 / (1 + rank), "ndcg": 1 / np.log2(2 + rank), "recall": rank >= 0}[kind]
        running = np.append(0, np.cumsum(by_rank * (rank < int(k or len(rank)))))
        return (running[above + level] - running[above]) / level

    def count_curve_clicks(self, model: Scored) -> int:
        """How many clicks count differently under another curve. On shuffled banners none does."""
        exposure = model.view.exposure
        if exposure is None or not model.view.borrows_curve or self.name == "clicks":
            return len(model.view.clicks)
        return int(np.count_nonzero(exposure.depends_on_curve[model.view.clicks]))

    def require_curve(self, fit: Fit | None, n_curve_clicks: int) -> None:
        """``fit`` is that of a log that was built without a curve."""
        if self.needs_curve and n_curve_clicks and fit is not None and fit.findings:
            raise ValueError(
                f"{self.name} needs a position curve, and none that is sound can be fitted from "
                f"this log. {fit.findings[0]} Or use metric='disagreement', which needs none."
            )


def _scaled(model: Scored, per_click: Any) -> Term:
    values = model.weight * per_click
    exposure = model.view.exposure
    return Term(values) if exposure is None else exposure.scaled(model.view.clicks, values)
