"""What the rankers share."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from sklearn_cfd.log._banner_log import BannerLog
from sklearn_cfd.log._matching import click_weights, match, read_scores, require_log
from sklearn_cfd.metrics._disagreement import disagreement


class BaseRanker(BaseEstimator):
    log: BannerLog | None
    check_target: bool

    __metadata_request__fit = {"log": True}  # noqa: RUF012
    __metadata_request__score = {"log": True}  # noqa: RUF012

    def _find_rows(self, X: Any, y: Any, routed: BannerLog | None) -> BannerLog:
        log = require_log(self._bound_log(), routed, type(self).__name__)
        return match(log, X, y, check_target=self.check_target)

    def _bound_log(self) -> BannerLog | None:
        return self.log

    def score(
        self,
        X: Any,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None = None,
        log: BannerLog | None = None,
    ) -> float:
        """Minus the counterfactual disagreement on these rows, which must be whole banners."""
        prediction = self.predict(X)
        log = self._find_rows(X, y, log)
        log._require_whole_banners()
        weight = click_weights(log, sample_weight, X if y is None else y)
        return -disagreement(log._pairs, read_scores(log, prediction), weight, "half")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        return tags

    def _require_target(self, y: Any) -> None:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. "
                "Pass log.target."
            )
