"""A linear ranker on the counterfactual loss."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_cfd._errors import check_integer, check_number
from sklearn_cfd._typing import Floats
from sklearn_cfd.learning._base import BaseRanker
from sklearn_cfd.learning._loss import PairLoss
from sklearn_cfd.log import BannerLog
from sklearn_cfd.metrics import note_fitted, relative
from sklearn_cfd.weighting import Pairs

_CHUNK_CELLS = 2**18


class CounterfactualRanker(BaseRanker):
    """A linear model trained on the counterfactual pairwise loss.

    It minimises the weighted mean over pairs of ``log(1 + exp(score_other - score_clicked))``,
    plus ``alpha / 2 * ||coef||^2``, by L-BFGS. There is no intercept, since only differences
    count. Where the training rows cut through banners, it uses the pairs that survive.

    Parameters
    ----------
    log : BannerLog, optional
        Leave it out to pass ``log`` to ``fit``, directly or through metadata routing.
    alpha : float
        The strength of the penalty.
    max_iter : int
        The most L-BFGS iterations.
    tol : float
        Stop when the gradient, in units of each feature's spread, falls below this.
    check_target : bool
        Check ``y > 0`` against the log's clicks. The model always learns from the log's clicks.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The score is ``X @ coef_``.
    n_iter_ : int
        The iterations that it took.

    Examples
    --------
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> X, y = df[["x0", "x1"]], df["click"]
    >>> ranker = CounterfactualRanker(log=log).fit(X, y)
    >>> ranker.predict(X).shape, round(ranker.score(X, y), 1)
    ((12000,), -0.4)
    """

    def __init__(
        self,
        *,
        log: BannerLog | None = None,
        alpha: float = 1e-4,
        max_iter: int = 500,
        tol: float = 1e-6,
        check_target: bool = True,
    ) -> None:
        self.log = log
        self.alpha = alpha
        self.max_iter = max_iter
        self.tol = tol
        self.check_target = check_target

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        log: BannerLog | None = None,
    ) -> "CounterfactualRanker":
        """Fit on dense or sparse X.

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
        CounterfactualRanker
            This one, fitted.
        """
        alpha = check_number("alpha", self.alpha, 0)
        options = {
            "maxiter": check_integer("max_iter", self.max_iter, 1),
            "gtol": check_number("tol", self.tol, 0),
            "ftol": 1e-14,
        }
        self._require_target(y)
        features = validate_data(self, X, accept_sparse="csr", dtype=np.float64)
        rows = self._find_rows(X, y, sample_weight, log)
        weight = rows.click_weight
        loss = PairLoss(rows.view, None if weight is None else relative(weight))
        total = loss.total

        # The optimiser sees unit curvature along each feature, whatever its scale.
        curvature = _spread(features, loss.pairs) / (4 * total)
        scale = np.zeros(len(curvature))
        scale[curvature > 0] = 1 / np.sqrt(curvature[curvature > 0] + alpha)

        def objective(scaled: Floats) -> tuple[float, Floats]:
            coef = scaled * scale
            value, gradient, _ = loss(features @ coef)
            slope = features.T @ gradient / total + alpha * coef
            return value / total + alpha / 2 * float(coef @ coef), slope * scale

        result = optimize.minimize(
            objective, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=options
        )
        if not result.success and np.abs(result.jac).max() > self.tol:
            warnings.warn(
                f"L-BFGS did not converge ({result.message}). Raise max_iter or alpha.",
                ConvergenceWarning,
                stacklevel=2,
            )
        self.coef_ = result.x * scale
        self.n_iter_ = int(result.nit)
        note_fitted(self, rows.view)
        return self

    def predict(self, X: Any) -> Floats:
        """One score a row. Higher ranks first.

        Parameters
        ----------
        X : table or matrix
            The features, one row a product.

        Returns
        -------
        ndarray of shape (rows,)
            The scores.
        """
        check_is_fitted(self, "coef_")
        features = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return features @ self.coef_


def _spread(features: Any, pairs: Pairs) -> Floats:
    """Per feature, the weighted sum of its squared differences over the pairs."""
    is_sparse = sparse.issparse(features)
    width = features.nnz // features.shape[0] + 1 if is_sparse else features.shape[1]
    step = max(1, max(_CHUNK_CELLS, features.shape[1]) // width)
    clicked = pairs.per_pair(pairs.clicked)
    spread = np.zeros(features.shape[1])
    for first in range(0, len(clicked), step):
        part = slice(first, first + step)
        gap = features[clicked[part]] - features[pairs.other[part]]
        spread += (gap.multiply(gap) if is_sparse else gap * gap).T @ pairs.weight[part]
    return spread
