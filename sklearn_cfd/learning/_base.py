"""What the rankers share."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import RegressorTags, Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_cfd.log import Aligned, BannerLog, align, require_log
from sklearn_cfd.metrics import disagreement, guarded, predict


class BaseRanker(BaseEstimator):
    log: BannerLog | None
    check_target: bool

    __metadata_request__fit = {"log": True}  # noqa: RUF012
    __metadata_request__score = {"log": True}  # noqa: RUF012

    def _find_rows(
        self, X: Any, y: Any, sample_weight: Any, routed: BannerLog | None, **also: Any
    ) -> Aligned:
        view = require_log(self._bound_log(), routed, type(self).__name__)
        return align(
            view,
            X,
            y,
            sample_weight,
            check_target=self.check_target,
            whole_banners=False,
            also=also,
        )

    def _bound_log(self) -> BannerLog | None:
        return self.log

    def score(
        self,
        X: Any,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None = None,
        log: BannerLog | None = None,
    ) -> float:
        """Minus the counterfactual disagreement on these rows, which must be whole banners.

        Parameters
        ----------
        X : table or matrix
            The features, one row a product.
        y : array of shape (rows,)
            The clicks. Its pandas index finds the rows in the log.
        sample_weight : array of shape (rows,), optional
            Each click counts with the weight of its own row.
        log : BannerLog, optional
            The log of these rows, in place of the bound one.

        Returns
        -------
        float
            From -1 to 0. Greater is better.
        """
        check_is_fitted(self)
        rows = self._find_rows(X, y, sample_weight, log)
        rows.view.require_whole_banners()
        model = predict(self, X, rows, "The model's output", rows.view.schema.check)
        value = -disagreement(rows.view.pairs, model.score, rows.click_weight, "half")
        return guarded(value, model) if rows.view.schema.check else value

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Voting and stacking take only regressors.
        tags.estimator_type = "regressor"
        tags.regressor_tags = RegressorTags(poor_score=True)
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        return tags

    def _require_target(self, y: Any) -> None:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. "
                "Pass log.target."
            )
