"""Fit a ranker that needs groups inside scikit-learn's tools."""

from collections.abc import Mapping, Sized
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pandas.util import hash_array
from scipy import sparse
from sklearn.base import MetaEstimatorMixin, clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from sklearn_cfd._compat import (
    GRID_PATCH,
    Part,
    Stopping,
    backend_of,
    clonable,
    grid_patch,
    last_step,
    respond,
)
from sklearn_cfd._errors import check_integer, check_number, check_option
from sklearn_cfd._formats import upgrade_attributes
from sklearn_cfd._tables import as_numbers, column_names, n_rows, take
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.learning._base import BaseRanker
from sklearn_cfd.learning._objective import CounterfactualObjective
from sklearn_cfd.log import Aligned, BannerLog, Groups, View
from sklearn_cfd.metrics import disagreement, model_scores, note_fitted, relative


class GroupedRanker(MetaEstimatorMixin, BaseRanker):
    """Give a ranker the banners of whichever rows it is fitted on.

    The back end gets the rows banner by banner, each in a seeded random order, so that it cannot
    learn the position from them. Predictions keep the caller's order.

    Parameters
    ----------
    estimator : estimator
        ``LGBMRanker``, ``XGBRanker``, ``CatBoostRanker``, any estimator whose ``fit`` takes
        ``group`` (sizes), ``qid`` or ``group_id``, or a booster whose ``objective`` is a
        :class:`CounterfactualObjective`. It may be the last step of a pipeline.
    log : BannerLog, optional
        Leave it out to pass ``log`` to ``fit``, directly or through metadata routing.
    early_stopping_rounds : int, optional
        Hold out whole banners (or clusters), and stop after this many rounds without a gain.
    validation_fraction : float
        The share of the banners to hold out.
    stop_on : {"counterfactual", "native"}
        Counterfactual disagreement, or the estimator's own evaluation metric.
    random_state : int or RandomState, optional
        Chooses the banners to hold out.
    check_target : bool
        Check ``y > 0`` against the log's clicks. Turn it off to train on another target.
    use_positions : bool
        Give the displayed positions to LightGBM's position-aware lambdarank, or to XGBoost's
        ``lambdarank_unbiased``. Setting either library's own option for it does the same. Any
        other estimator gets its rows in display order.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy.

    Examples
    --------
    >>> from lightgbm import LGBMRanker
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> X, y = df[["x0", "x1"]], df["click"]
    >>> ranker = GroupedRanker(LGBMRanker(n_estimators=5, num_leaves=4, verbose=-1), log=log)
    >>> ranker.fit(X, y).predict(X).shape, round(ranker.score(X, y), 1)
    ((12000,), -0.4)
    """

    def __init__(
        self,
        estimator: Any,
        *,
        log: BannerLog | None = None,
        early_stopping_rounds: int | None = None,
        validation_fraction: float = 0.1,
        stop_on: Literal["counterfactual", "native"] = "counterfactual",
        random_state: int | np.random.RandomState | None = 0,
        check_target: bool = True,
        use_positions: bool = False,
    ) -> None:
        self.estimator = estimator
        self.log = log
        self.early_stopping_rounds = early_stopping_rounds
        self.validation_fraction = validation_fraction
        self.stop_on = stop_on
        self.random_state = random_state
        self.check_target = check_target
        self.use_positions = use_positions

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        log: BannerLog | None = None,
        **fit_params: Any,
    ) -> "GroupedRanker":
        """Fit a copy of the estimator.

        XGBoost and CatBoost weigh whole banners: they get the mean weight of the clicked rows.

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
        **fit_params
            Go to the estimator. Those with one value a row follow their rows.

        Returns
        -------
        GroupedRanker
            This one, fitted.
        """
        check_option("stop_on", self.stop_on, ["counterfactual", "native"])
        self._require_target(y)
        self.__dict__.pop(GRID_PATCH, None)
        estimator = clone(clonable(self.estimator), safe=False)
        backend = backend_of(last_step(estimator))
        objective = _objective_of(estimator)
        if objective is None and backend.group is None:
            raise ValueError(
                f"{backend.name}.fit takes no group, qid or group_id. It needs no GroupedRanker: "
                "use it as it is."
            )
        for name in ("pairs", "graph"):
            if fit_params.get(name) is not None:
                raise ValueError(f"{name} refers to rows by number, but they are sorted. Omit it.")
        per_row = {name: v for name, v in fit_params.items() if _is_per_row(v, n_rows(X))}
        found = self._find_rows(X, y, sample_weight, log, **per_row)
        view = found.view
        target = np.nan_to_num(as_numbers(y, "The target"))
        _check_grades(target, backend.top_grade(), backend.name)
        self._remember_features(X)
        X = _fit_transformers(estimator, X, y)

        def part(rows: Ints, weighted: bool) -> Part:
            banner = np.unique(view.banner[rows], return_inverse=True)[1]
            weight = take(_row_weight(found), rows) if weighted else None
            own = {name: _take_argument(value, rows) for name, value in per_row.items()}
            return Part(take(X, rows), target[rows], banner, weight, own)

        def aligned(rows: Ints) -> Aligned:
            return Aligned(view.subset(rows), take(found.row_weight, rows))

        # Neither order depends on that of the table.
        entry = view.entry
        shuffle = (hash_array(entry) >> np.uint64(40)).astype(np.int64)
        rows = np.argsort(view.banner << 24 | shuffle, kind="stable")
        stopping = None
        if self.early_stopping_rounds is not None:
            rounds = check_integer("early_stopping_rounds", self.early_stopping_rounds, 1)
            is_native = self.stop_on == "native"
            is_held = self._hold_out(view)
            # A banner with nothing to rank first tells nothing, and upsets XGBoost's weighted NDCG.
            is_telling = np.isin(view.banner, view.banner[target > 0 if is_native else view.click])
            held = rows[(is_held & is_telling)[rows]]
            rows = rows[~is_held[rows]]
            metric = {} if is_native else _held_out_metric(aligned(held))
            stopping = Stopping(part(held, weighted=is_native), rounds, **metric)
        if self.use_positions or backend.wants_positions():
            rows = rows[np.argsort(entry[rows])]
            backend.give_positions(np.where(view.shown, view.position, -1)[rows], fit_params)
        if objective is not None:
            backend.model.set_params(objective=objective._for_fold(aligned(rows)))
        train = part(rows, weighted=objective is None)
        fit_params |= backend.arguments(train)
        if stopping is None:
            backend.model.fit(train.X, train.y, **fit_params)
        else:
            backend.fit_until(stopping, train.X, train.y, fit_params)
        if objective is not None:
            backend.model.objective._forget()
        self.estimator_ = estimator
        note_fitted(self, view)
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
        check_is_fitted(self, "estimator_")
        names = _column_names(X)
        fitted = getattr(self, "feature_names_in_", None)
        if names is not None and fitted is not None and not np.array_equal(names, fitted):
            raise ValueError(
                f"The feature names should match those passed to fit, in order: {fitted.tolist()}."
            )
        if is_classifier(self.estimator_):
            return model_scores(self.estimator_, X, "predict_proba")
        return respond(self.estimator_, "predict", X)

    @property
    def feature_importances_(self) -> Floats:
        """The back end's own importances, one a feature."""
        check_is_fitted(self, "estimator_")
        return backend_of(last_step(self.estimator_)).importances()

    def __sklearn_clone__(self) -> "GroupedRanker":
        twin = BaseRanker.__sklearn_clone__(clonable(self))
        vars(twin).update(grid_patch(self))
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgrade_attributes("GroupedRanker", state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _bound_log(self) -> BannerLog | None:
        objective = _objective_of(self.estimator)
        return objective.log if self.log is None and objective is not None else self.log

    def _remember_features(self, X: Any) -> None:
        self.__dict__.pop("feature_names_in_", None)
        shape: tuple[int, ...] = X.shape if hasattr(X, "shape") else np.shape(X)
        if len(shape) == 2:
            self.n_features_in_ = shape[1]
        if (names := _column_names(X)) is not None:
            self.feature_names_in_ = names

    def _hold_out(self, log: View) -> Bools:
        fraction = check_number("validation_fraction", self.validation_fraction, 0, 1, closed=False)
        groups = Groups.of_log(log, clustered=True)
        assert groups.clicks is not None
        n_folds = min(100, int(np.count_nonzero(groups.clicks)))
        if n_folds < 2:
            raise ValueError(
                "Early stopping needs at least two banners (or clusters) with a usable click. Use "
                "more data, or early_stopping_rounds=None."
            )
        # The first folds get the largest groups, so take them evenly spaced.
        n_held = min(max(round(fraction * n_folds), 1), n_folds - 1)
        chosen = ((np.arange(n_held) + 0.5) * n_folds / n_held).astype(int)
        return np.isin(groups.deal(n_folds, check_random_state(self.random_state)), chosen)


def _check_grades(y: Floats, top: int | None, owner: str) -> None:
    if top is not None and (wrong := (y > top) | (y < 0) | (y % 1 != 0)).any():
        raise ValueError(
            f"{owner} reads y as whole grades from 0 to {top}, and y holds {y[wrong][0]:g}. Fit on "
            "y=log.target. To make counts or revenue matter, build the log with value=."
        )


def _held_out_metric(rows: Aligned) -> dict[str, Any]:
    """The disagreement as a function of the predictions, and the weighted pairs behind it."""
    weight = rows.click_weight
    pairs = rows.view.pairs.scaled(None if weight is None else relative(weight))
    return {"metric": lambda s: disagreement(pairs, rows.scores(s), None, "half"), "pairs": pairs}


def _fit_transformers(estimator: Any, X: Any, y: Any) -> Any:
    """Fit every step but the last, and return what that one will see."""
    if not isinstance(estimator, Pipeline):
        return X
    if len(estimator) > 1:
        head = estimator[:-1]
        X = head.fit_transform(X, y)
        estimator.steps[:-1] = head.steps
    return _fit_transformers(estimator.steps[-1][1], X, y)


def _objective_of(estimator: Any) -> CounterfactualObjective | None:
    objective = getattr(last_step(estimator), "objective", None)
    return objective if isinstance(objective, CounterfactualObjective) else None


def _column_names(X: Any) -> np.ndarray | None:
    names = column_names(X)
    if names is None or not all(isinstance(name, str) for name in names):
        return None
    return np.array(names, dtype=object)


def _row_weight(rows: Aligned) -> Floats | None:
    """The sample weight, times what the log gives a click. Other rows take their banner's mean."""
    view = rows.view
    weight = None if rows.row_weight is None else np.nan_to_num(rows.row_weight)
    if view.pairs.scale is None:
        return weight
    value = np.zeros(len(view))
    value[view.pairs.clicked] = view.pairs.scale
    clicks = np.bincount(view.banner, view.click)
    mean = np.bincount(view.banner, value) / np.maximum(clicks, 1)
    mean[clicks == 0] = value.sum() / max(clicks.sum(), 1)
    return np.where(view.click, value, mean[view.banner]) * (1 if weight is None else weight)


def _is_per_row(value: Any, n: int) -> bool:
    if hasattr(value, "shape"):
        return tuple(value.shape[:1]) == (n,)
    is_sequence = isinstance(value, Sized) and not isinstance(value, str | bytes | Mapping)
    return is_sequence and len(value) == n


def _take_argument(value: Any, rows: Ints) -> Any:
    """As an array, which every back end takes, unless it is a table or a sparse matrix."""
    taken = take(value, rows)
    return taken if sparse.issparse(taken) or column_names(taken) else np.asarray(taken)
