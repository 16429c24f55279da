"""The counterfactual loss as a custom objective for gradient boosting."""

from typing import Any

import numpy as np

from sklearn_cfd._tables import n_rows
from sklearn_cfd._typing import Floats
from sklearn_cfd.learning._loss import PairLoss
from sklearn_cfd.log import Aligned, BannerLog, align, as_log, view_of


class CounterfactualObjective:
    """The pair-weighted logistic loss, as the ``objective`` of LightGBM or XGBoost.

    It serves their scikit-learn estimators and their ``train`` functions. The training rows must
    be those of ``log``, in its order. Inside :class:`GroupedRanker` it follows each fold instead,
    and ``log`` may be left to the ranker.

    Parameters
    ----------
    log : BannerLog, optional
        The training rows.
    check_target : bool
        Check ``label > 0`` against the log's clicks.

    Examples
    --------
    >>> from sklearn_cfd import Uniform
    >>> log = BannerLog({"banner": [1, 1], "position": [0, 1], "click": [1, 0]}, policy=Uniform())
    >>> CounterfactualObjective(log)([1, 0], [0.0, 0.0])
    (array([-0.25,  0.25]), array([0.125, 0.125]))
    """

    # XGBoost names a custom objective in some of its messages.
    __name__ = "counterfactual"

    def __init__(self, log: BannerLog | None = None, *, check_target: bool = True) -> None:
        if log is not None:
            view_of(log)
        self.log = log
        self.check_target = check_target
        self._loss: PairLoss | None = None

    # LightGBM counts the parameters, and passes the weights to a third.
    def __call__(
        self, y_true: Any, y_pred: Any, sample_weight: Any = None
    ) -> tuple[Floats, Floats]:
        """The gradient of the loss, and the diagonal of its Hessian.

        Parameters
        ----------
        y_true : array
            The labels; from a ``train`` function, the predictions.
        y_pred : array
            The predictions; from a ``train`` function, its data set.
        sample_weight : array of shape (rows,), optional
            Each click counts with the weight of its own row.

        Returns
        -------
        gradient, hessian : ndarray
            One value a row.
        """
        if hasattr(y_pred, "get_label"):
            return self(y_pred.get_label(), y_true, y_pred.get_weight())
        if self.log is None or n_rows(y_pred) != len(self.log):
            raise ValueError(
                f"The objective got {n_rows(y_pred):,} rows, which do not match its log. To train "
                "on folds or other subsets, wrap the booster: GroupedRanker(booster, log=log)."
            )
        weight = sample_weight if sample_weight is not None and len(sample_weight) else None
        options: dict[str, Any] = {"check_target": self.check_target, "whole_banners": False}
        rows = align(view_of(self.log), None, np.asarray(y_true), weight, **options)
        if weight is not None:
            loss = PairLoss(rows.view, rows.click_weight)
        else:
            loss = self._loss = self._loss or PairLoss(rows.view, rows.click_weight)
        return loss(rows.scores(y_pred, "The prediction"), with_value=False)[1:]

    def __getstate__(self) -> dict[str, Any]:
        return {"log": self.log, "check_target": self.check_target}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _loss=None)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.log is None else repr(self.log)})"

    @classmethod
    def _for_fold(cls, rows: Aligned) -> "CounterfactualObjective":
        """With the weights built in, since not every booster hands them to its objective."""
        objective = cls(as_log(rows.view), check_target=False)
        objective._loss = PairLoss(rows.view, rows.click_weight)
        return objective

    def _forget(self) -> None:
        """Let go of a fold, so that the fitted booster does not carry the log."""
        self.log = self._loss = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "CounterfactualObjective":
        # Like the log, it is shared: boosters deep-copy their parameters.
        return self
