"""Scorers: ``scorer(estimator, X, y)``, where greater is better."""

import inspect
import sys
from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from sklearn_cfd._errors import check_option
from sklearn_cfd._formats import upgrade_attributes
from sklearn_cfd._typing import Ties
from sklearn_cfd.log import Aligned, BannerLog, align, require_log, view_of
from sklearn_cfd.metrics import (
    RESPONSE_METHODS,
    TIES,
    Metric,
    check_ndcg_options,
    disagreement,
    guarded,
    ndcg,
    note_scored,
    predict,
    require_weight,
)
from sklearn_cfd.views import Scored


class _Scorer(ABC):
    _metric = "disagreement"  # as the guards know it

    def __init__(
        self, log: BannerLog | None, response_method: str | None, check_target: bool, check: bool
    ) -> None:
        if log is not None:
            view_of(log)
        check_option("response_method", response_method, RESPONSE_METHODS)
        self.log = log
        self.response_method = response_method
        self.check_target = check_target
        self.check = check
        self._weight_request: bool | str | None = True

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        log: BannerLog | None = None,
    ) -> float:
        """Score an estimator on some banners of the log.

        Parameters
        ----------
        estimator : estimator
            Fitted.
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
            Greater is better.
        """
        view = require_log(self.log, log, type(self).__name__)
        view = view.with_curve() if Metric(self._metric).needs_curve else view
        rows = align(view, X, y, sample_weight, check_target=self.check_target, **self._cuts())
        check = self.check and view.schema.check
        model = predict(estimator, X, rows, "The model's output", check, self.response_method)
        value = self._evaluate(rows, model)
        note_scored(self, rows.view, value)
        return guarded(value, model, self._metric) if check else value

    def _accept_sample_weight(self) -> bool:
        # Without routing, scikit-learn 1.7 and later ask this of every scorer in a dict.
        return True

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_attributes("_Scorer", state))

    def _cuts(self) -> dict[str, Any]:
        """How to treat rows that cut through banners."""
        return {}

    @abstractmethod
    def _evaluate(self, rows: Aligned, model: Scored) -> float: ...

    def set_score_request(self, *, sample_weight: bool | str | None) -> Any:
        """Under metadata routing, take ``sample_weight`` (the default), not, or by an alias.

        Parameters
        ----------
        sample_weight : bool, str or None
            True takes it, False leaves it, and a string names an alias.

        Returns
        -------
        scorer
            This one.
        """
        self._weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """What scikit-learn's metadata routing should pass here.

        Returns
        -------
        MetadataRequest
            It asks for ``log``.
        """
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="log", alias=True)
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.log)

    def __repr__(self) -> str:
        changed = [
            f"{name}={getattr(self, name)!r}"
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if getattr(self, name) != parameter.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"


class CounterfactualDisagreement(_Scorer):
    """A scorer that returns minus :func:`counterfactual_disagreement`.

    Parameters
    ----------
    log : BannerLog, optional
        A fold finds its rows by the pandas index of y, else of X. Leave it out to receive
        ``log`` through metadata routing.
    ties : {"half", "reject"}
        As in :func:`counterfactual_disagreement`.
    response_method : {"predict", "predict_proba", "decision_function"}, optional
        By default ``predict``; for a classifier ``decision_function``, else ``predict_proba``.
    partial_banners : {"raise", "keep"}
        Where the rows cut through banners, as in halving searches, "keep" scores the pairs that
        survive, with the weights of the whole banner.
    check_target : bool
        Check ``y > 0`` against the log's clicks. Turn it off to train on another target.
    check : bool
        Warn where the policy does not fit the log, or the scores depend on the displayed order.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> X, y = df[["x0", "x1"]], df["click"]
    >>> round(CounterfactualDisagreement(log)(Ridge().fit(X, y), X, y), 1)
    -0.4
    """

    def __init__(
        self,
        log: BannerLog | None = None,
        *,
        ties: Ties = "half",
        response_method: str | None = None,
        partial_banners: Literal["raise", "keep"] = "raise",
        check_target: bool = True,
        check: bool = True,
    ) -> None:
        super().__init__(log, response_method, check_target, check)
        check_option("ties", ties, TIES)
        check_option("partial_banners", partial_banners, ["raise", "keep"])
        self.ties = ties
        self.partial_banners = partial_banners

    def _cuts(self) -> dict[str, Any]:
        advice = (
            " Halving searches and learning_curve subsample rows: for those, give the scorer "
            "partial_banners='keep'."
        )
        return {"whole_banners": self.partial_banners == "raise", "advice": advice}

    def _evaluate(self, rows: Aligned, model: Scored) -> float:
        return -disagreement(rows.view.pairs, model.score, rows.click_weight, self.ties)


class CounterfactualNDCG(_Scorer):
    """A scorer that returns :func:`counterfactual_ndcg`. It needs whole banners.

    Parameters
    ----------
    log, response_method, check_target, check
        As in :class:`CounterfactualDisagreement`.
    n_resamples, k
        As in :func:`counterfactual_ndcg`.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> X, y = df[["x0", "x1"]], df["click"]
    >>> round(CounterfactualNDCG(log)(Ridge().fit(X, y), X, y), 1)
    0.6
    """

    def __init__(
        self,
        log: BannerLog | None = None,
        *,
        n_resamples: int | None = None,
        k: int | None = None,
        response_method: str | None = None,
        check_target: bool = True,
        check: bool = True,
    ) -> None:
        super().__init__(log, response_method, check_target, check)
        check_ndcg_options(n_resamples, k)
        self.n_resamples = n_resamples
        self.k = k

    def _evaluate(self, rows: Aligned, model: Scored) -> float:
        return ndcg(rows, model.score, self.n_resamples, self.k)


class _RankScorer(_Scorer):
    def __init__(self, metric: str, log: BannerLog | None) -> None:
        super().__init__(log, None, check_target=True, check=True)
        self._metric = metric

    def _evaluate(self, rows: Aligned, model: Scored) -> float:
        metric = Metric(self._metric)
        top, bottom = (term.values.sum() for term in metric.terms(model))
        if model.view.borrows_curve:
            metric.require_curve(model.view.fit, metric.count_curve_clicks(model))
        require_weight(bottom)
        return float(top / bottom + metric.offset)

    def __repr__(self) -> str:
        return f"get_scorer({self._metric!r}{'' if self.log is None else f', log={self.log!r}'})"


def get_scorer(metric: str, log: BannerLog | None = None) -> Any:
    """A scorer for a metric of :func:`compare_models`. Greater is better.

    Parameters
    ----------
    metric : str
        "clicks", "mrr", "ndcg@k" or "recall@k" with a number for k; or "disagreement", which gives
        a :class:`CounterfactualDisagreement`. The others need a position curve, and a log without
        one gets one fitted.
    log : BannerLog, optional
        A fold finds its rows by the pandas index of y, else of X. Leave it out to receive
        ``log`` through metadata routing.

    Returns
    -------
    scorer
        For ``scoring=`` in any search.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> X, y = df[["x0", "x1"]], df["click"]
    >>> round(get_scorer("mrr", log)(Ridge().fit(X, y), X, y), 1)
    0.5
    """
    if not Metric(metric).needs_curve:
        return CounterfactualDisagreement(log)
    scorer = _RankScorer(metric, log)
    if log is not None:
        # Try it now, since a search would turn the lack of a curve into NaN.
        view = view_of(log).with_curve()
        scorer._evaluate(Aligned(view), Scored(view, np.arange(float(len(view)))))
    return scorer
