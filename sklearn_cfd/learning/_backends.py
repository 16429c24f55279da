"""How each ranking library wants its groups, its weights and its early stopping."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import has_fit_parameter

from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.log import Aligned
from sklearn_cfd.metrics import disagreement, relative

METRIC = "counterfactual_disagreement"


@dataclass(frozen=True)
class Part:
    """Training or validation rows, sorted by banner."""

    X: Any
    y: np.ndarray
    sizes: Ints
    weight: Floats | None
    per_row: dict[str, Any]  # the user's fit arguments that have one value a row

    @property
    def group_ids(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def banner_weight(self) -> Floats | None:
        """The mean weight of a banner's clicked rows, or of all its rows if it has none."""
        if self.weight is None:
            return None
        ids, clicked = self.group_ids, self.y > 0
        counts = clicked | (np.bincount(ids, clicked) == 0)[ids]
        return np.bincount(ids, self.weight * counts) / np.bincount(ids, counts)

    @property
    def banner_weight_by_row(self) -> Floats | None:
        weight = self.banner_weight
        return None if weight is None else np.repeat(weight, self.sizes)


class Disagreement:
    """The metric on held-out rows, as a function of the predictions."""

    def __init__(self, rows: Aligned) -> None:
        weight = None if rows.click_weight is None else relative(rows.click_weight)
        self.rows, self.pairs = rows, rows.view.pairs.scaled(weight)

    def __call__(self, prediction: Any) -> float:
        return disagreement(self.pairs, self.rows.scores(prediction), None, "half")


@dataclass(frozen=True)
class Stopping:
    held_out: Part
    rounds: int
    metric: Disagreement | None  # None for the estimator's own


def library_of(estimator: Any) -> str | None:
    packages = {kind.__module__.partition(".")[0] for kind in type(estimator).__mro__}
    return next((name for name in _STOPPERS if name in packages), None)


def group_argument(estimator: Any) -> str | None:
    names = ("qid", "group_id", "group")
    return next((name for name in names if has_fit_parameter(estimator, name)), None)


def gives_margins(classifier: Any) -> bool:
    return library_of(classifier) == "lightgbm" and callable(classifier.objective)


def wants_positions(estimator: Any) -> bool:
    """Whether the estimator's own options ask to model position bias."""
    options = estimator.get_params() if library_of(estimator) else {}
    return bool(options.get("lambdarank_unbiased")) or (
        "lambdarank_position_bias_regularization" in options
    )


def give_positions(estimator: Any, position: Ints, params: dict[str, Any]) -> None:
    """The rows must be in display order, which is how XGBoost reads positions."""
    library = library_of(estimator)
    if has_fit_parameter(estimator, "position"):
        params["position"] = position
    elif library == "lightgbm" and not callable(estimator.objective):
        params["callbacks"] = [*params.get("callbacks", ()), _SetPositions(position)]
    elif library == "xgboost" and has_fit_parameter(estimator, "qid"):
        estimator.set_params(lambdarank_unbiased=True)
    elif library is not None:
        raise ValueError(
            f"use_positions=True has no effect on this {type(estimator).__name__}. It serves "
            "LightGBM's and XGBoost's own ranking objectives."
        )


class _SetPositions:
    """LightGBM's scikit-learn classes take no positions, so a callback gives them to the data."""

    before_iteration = True

    def __init__(self, position: Ints) -> None:
        self.position = np.unique(position, return_inverse=True)[1].astype(np.int32)

    def __call__(self, env: Any) -> None:
        if env.iteration == env.begin_iteration:
            env.model.train_set.set_position(self.position)
            # The objective reads them only as it is set.
            env.model.reset_parameter({"objective": env.params["objective"]})


def check_grades(estimator: Any, y: Floats) -> None:
    library, options = (
        library_of(estimator),
        estimator.get_params() if library_of(estimator) else {},
    )
    objective = str(options.get("objective") or "lambdarank")
    if (
        library == "lightgbm"
        and group_argument(estimator)
        and not callable(estimator.objective)
        and "rank" in objective
    ):
        gains = options.get("label_gain", range(31))
        top = len(gains.split(",") if isinstance(gains, str) else gains) - 1
    elif library == "xgboost" and objective == "rank:ndcg" and options.get("ndcg_exp_gain", True):
        top = 31
    else:
        return
    if (wrong := (y > top) | (y < 0) | (y % 1 != 0)).any():
        raise ValueError(
            f"{type(estimator).__name__} reads y as whole grades from 0 to {top}, and y holds "
            f"{y[wrong][0]:g}. Fit on y=log.target. To make counts or revenue matter, build the "
            "log with value=."
        )


def teach_catboost_to_clone() -> None:
    """CatBoost copies list parameters such as cat_features, which ``clone`` takes for a fault.

    A search clones the estimators in its grid before we see them, so only the class can help.
    """
    catboost = sys.modules.get("catboost")
    if catboost and not hasattr(catboost.CatBoost, "__sklearn_clone__"):
        catboost.CatBoost.__sklearn_clone__ = lambda self: type(self)(**self.get_params())


def fit(estimator: Any, train: Part, stopping: Stopping | None, params: dict[str, Any]) -> None:
    library, name = library_of(estimator), group_argument(estimator)
    params = params | train.per_row
    if name is not None:
        params[name] = train.sizes if name == "group" else train.group_ids
    if train.weight is not None:
        if library == "xgboost":
            params["sample_weight"] = train.banner_weight
        elif library == "catboost":
            params["group_weight"] = train.banner_weight_by_row
        else:
            params["sample_weight"] = train.weight
    if stopping is None:
        estimator.fit(train.X, train.y, **params)
    elif library is None:
        raise ValueError(
            "early_stopping_rounds works with LightGBM, XGBoost and CatBoost, not with "
            f"{type(estimator).__name__}. Leave it as None."
        )
    else:
        _STOPPERS[library](estimator, train, stopping, params)


def _stop_lightgbm(estimator: Any, train: Part, stopping: Stopping, params: dict[str, Any]) -> None:
    import lightgbm

    held, metric = stopping.held_out, stopping.metric
    if has_fit_parameter(estimator, "eval_X"):
        params.update(eval_X=(held.X,), eval_y=(held.y,))
    else:
        params["eval_set"] = [(held.X, held.y)]
    if "init_score" in held.per_row:
        params["eval_init_score"] = [held.per_row["init_score"]]
    if "group" in params:
        params["eval_group"] = [held.sizes]
    if metric is not None:
        estimator.set_params(metric="None")
        params["eval_metric"] = lambda _, scores: (METRIC, metric(scores), False)
    elif held.weight is not None:
        params["eval_sample_weight"] = [held.weight]
    stop = lightgbm.early_stopping(stopping.rounds, first_metric_only=True, verbose=False)
    params["callbacks"] = [*params.get("callbacks", ()), stop]
    estimator.fit(train.X, train.y, **params)


def _stop_xgboost(estimator: Any, train: Part, stopping: Stopping, params: dict[str, Any]) -> None:
    import xgboost

    held, metric = stopping.held_out, stopping.metric
    params.setdefault("verbose", False)
    margin = held.per_row.get("base_margin")
    if metric is None:
        params["eval_set"] = [(held.X, held.y)]
        if margin is not None:
            params["base_margin_eval_set"] = [margin]
        if "qid" in params:
            params["eval_qid"] = [held.group_ids]
        if held.weight is not None:
            params["sample_weight_eval_set"] = [
                held.banner_weight if "qid" in params else held.weight
            ]
        stop = xgboost.callback.EarlyStopping(rounds=stopping.rounds)
    else:
        matrix = xgboost.DMatrix(
            held.X,
            base_margin=margin,
            missing=estimator.missing,
            enable_categorical=estimator.enable_categorical,
            feature_types=estimator.feature_types,
        )

        measure = metric

        # XGBRanker would average a custom eval_metric over banners, but ours is one ratio.
        class Stop(xgboost.callback.EarlyStopping):
            def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
                history = evals_log.setdefault("validation_0", {}).setdefault(METRIC, [])
                history.append(measure(model.predict(matrix, output_margin=True)))
                return bool(super().after_iteration(model, epoch, evals_log))

        stop = Stop(rounds=stopping.rounds, metric_name=METRIC, maximize=False)
    callbacks = estimator.callbacks
    estimator.set_params(callbacks=[*(callbacks or ()), stop], early_stopping_rounds=None)
    estimator.fit(train.X, train.y, **params)
    estimator.callbacks = callbacks


def _stop_catboost(estimator: Any, train: Part, stopping: Stopping, params: dict[str, Any]) -> None:
    import catboost

    held, own = stopping.held_out, estimator.get_params()
    given = {
        name: params.get(name, own.get(name))
        for name in ("cat_features", "text_features", "embedding_features")
    }
    given |= held.per_row

    def stop(**more: Any) -> None:
        pool = catboost.Pool(held.X, held.y, group_id=held.group_ids, **given | more)
        options = {"early_stopping_rounds": stopping.rounds, "use_best_model": True}
        estimator.fit(train.X, train.y, **params | options, eval_set=pool)

    if stopping.metric is None:
        return stop() if held.weight is None else stop(group_weight=held.banner_weight_by_row)
    # Its accuracy on our weighted pairs is 1 - disagreement, with ties as whole errors. A
    # custom metric would need Numba, and would stay inside the pickled model.
    pairs = stopping.metric.pairs
    estimator.set_params(eval_metric="PairAccuracy:hints=skip_train~true")
    try:
        stop(
            pairs=np.column_stack([pairs.per_pair(pairs.clicked), pairs.other]),
            pairs_weight=pairs.weight,
        )
    except catboost.CatBoostError:
        # Many losses refuse that metric. Grow every tree, then cut back to where it would have
        # stopped. Any other fault comes again here.
        estimator.__init__(**own)
        estimator.fit(train.X, train.y, **params)
        start = np.ravel(given.pop("baseline", 0))
        stages = estimator.staged_predict(catboost.Pool(held.X, group_id=held.group_ids, **given))
        best, least = 0, np.inf
        for trees, score in enumerate(stages, 1):
            if (value := stopping.metric(score + start)) < least:
                best, least = trees, value
            elif trees - best >= stopping.rounds:
                break
        estimator.shrink(best)


_STOPPERS = {"lightgbm": _stop_lightgbm, "xgboost": _stop_xgboost, "catboost": _stop_catboost}
