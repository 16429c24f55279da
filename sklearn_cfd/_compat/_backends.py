"""How each ranking library wants its groups, weights, positions and early stopping."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import has_fit_parameter

from sklearn_cfd._compat._models import library_of
from sklearn_cfd._typing import Floats, Ints

METRIC = "counterfactual_disagreement"


@dataclass(frozen=True)
class Part:
    """Training or validation rows, sorted by banner."""

    X: Any
    y: np.ndarray
    banner: Ints  # numbered from 0
    weight: Floats | None
    per_row: dict[str, Any]  # the user's fit arguments that have one value a row

    def banner_weight(self) -> Floats:
        """The mean weight of a banner's clicked rows, or of all its rows if it has none."""
        clicked = self.y > 0
        counts = clicked | (np.bincount(self.banner, clicked) == 0)[self.banner]
        return np.bincount(self.banner, self.weight * counts) / np.bincount(self.banner, counts)


@dataclass(frozen=True)
class Stopping:
    held: Part
    rounds: int
    metric: Callable[[Any], float] | None = None  # of the predictions; None for the library's own
    pairs: Any = None  # the weighted pairs behind the metric


class Backend:
    """Any estimator whose ``fit`` takes groups. Each subclass says where a library differs."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.name = type(model).__name__
        self.options = model.get_params() if library_of(model) else {}
        spellings = ("qid", "group_id", "group")
        self.group = next((name for name in spellings if has_fit_parameter(model, name)), None)

    def top_grade(self) -> int | None:
        """The largest y, if the objective reads it as whole grades."""
        return None

    def wants_positions(self) -> bool:
        """Whether the model's own options ask it to learn the position bias."""
        return False

    def give_positions(self, position: Ints, params: dict[str, Any]) -> None:
        """Add the positions to the arguments of ``fit``. The rows must be in display order."""
        if has_fit_parameter(self.model, "position"):
            params["position"] = position
        elif library_of(self.model):
            raise ValueError(
                f"use_positions=True has no effect on this {self.name}. It serves LightGBM's and "
                "XGBoost's own ranking objectives."
            )

    def arguments(self, part: Part) -> dict[str, Any]:
        """The part's groups, weights and other values, under the names that ``fit`` gives them."""
        given = part.per_row | ({} if part.weight is None else self.weights(part))
        if self.group is not None:
            given[self.group] = np.bincount(part.banner) if self.group == "group" else part.banner
        return given

    def weights(self, part: Part) -> dict[str, Any]:
        return {"sample_weight": part.weight}

    def fit_until(self, stopping: Stopping, X: Any, y: Any, params: dict[str, Any]) -> None:
        raise ValueError(
            "early_stopping_rounds works with LightGBM, XGBoost and CatBoost, not with "
            f"{self.name}. Leave it as None."
        )

    def importances(self) -> Floats:
        return self.model.feature_importances_


class _LightGBM(Backend):
    def top_grade(self) -> int | None:
        objective = self.model.objective or "lambdarank"
        if self.group is None or callable(objective) or "rank" not in objective:
            return None
        gains = self.options.get("label_gain", range(31))
        return len(gains.split(",") if isinstance(gains, str) else gains) - 1

    def wants_positions(self) -> bool:
        return "lambdarank_position_bias_regularization" in self.options

    def give_positions(self, position: Ints, params: dict[str, Any]) -> None:
        if has_fit_parameter(self.model, "position") or callable(self.model.objective):
            return super().give_positions(position, params)

        # Its scikit-learn classes take no positions, so a callback gives them to the data.
        def set_positions(env: Any) -> None:
            if env.iteration == env.begin_iteration:
                codes = np.unique(position, return_inverse=True)[1]
                env.model.train_set.set_position(codes.astype(np.int32))
                # The objective reads them only as it is set.
                env.model.reset_parameter({"objective": env.params["objective"]})

        vars(set_positions)["before_iteration"] = True
        params["callbacks"] = [*params.get("callbacks", ()), set_positions]

    def fit_until(self, stopping: Stopping, X: Any, y: Any, params: dict[str, Any]) -> None:
        import lightgbm

        held = stopping.held
        if has_fit_parameter(self.model, "eval_X"):  # which replaces eval_set in 4.7
            params.update(eval_X=(held.X,), eval_y=(held.y,))
        else:
            params["eval_set"] = [(held.X, held.y)]
        for name, value in self.arguments(held).items():
            if name in ("group", "sample_weight", "init_score"):
                params[f"eval_{name}"] = [value]
        if metric := stopping.metric:
            self.model.set_params(metric="None")
            params["eval_metric"] = lambda _, scores: (METRIC, metric(scores), False)
        stop = lightgbm.early_stopping(stopping.rounds, first_metric_only=True, verbose=False)
        params["callbacks"] = [*params.get("callbacks", ()), stop]
        self.model.fit(X, y, **params)


class _XGBoost(Backend):
    def top_grade(self) -> int | None:
        graded = self.model.objective == "rank:ndcg" and self.options.get("ndcg_exp_gain", True)
        return 31 if graded else None

    def wants_positions(self) -> bool:
        return bool(self.options.get("lambdarank_unbiased"))

    def give_positions(self, position: Ints, params: dict[str, Any]) -> None:
        if self.group is None:
            return super().give_positions(position, params)
        self.model.set_params(lambdarank_unbiased=True)  # which reads them from the row order

    def weights(self, part: Part) -> dict[str, Any]:
        return {"sample_weight": part.weight if self.group is None else part.banner_weight()}

    def fit_until(self, stopping: Stopping, X: Any, y: Any, params: dict[str, Any]) -> None:
        import xgboost

        held = stopping.held
        if stopping.metric is not None:
            metric = stopping.metric
            kept = ("missing", "enable_categorical", "feature_types")
            options = {name: self.options[name] for name in kept}
            matrix = xgboost.DMatrix(held.X, base_margin=held.per_row.get("base_margin"), **options)

            # XGBRanker would average a custom eval_metric over banners, but ours is one ratio.
            class Stop(xgboost.callback.EarlyStopping):
                def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
                    history = evals_log.setdefault("validation_0", {}).setdefault(METRIC, [])
                    history.append(metric(model.predict(matrix, output_margin=True)))
                    return bool(super().after_iteration(model, epoch, evals_log))

            stop: Any = Stop(rounds=stopping.rounds, metric_name=METRIC, maximize=False)
        else:
            params["eval_set"] = [(held.X, held.y)]
            for name, value in self.arguments(held).items():
                if name in ("qid", "sample_weight", "base_margin"):
                    params["eval_qid" if name == "qid" else f"{name}_eval_set"] = [value]
            stop = xgboost.callback.EarlyStopping(rounds=stopping.rounds)
        callbacks = self.model.callbacks
        self.model.set_params(callbacks=[*(callbacks or ()), stop], early_stopping_rounds=None)
        self.model.fit(X, y, **{"verbose": False} | params)
        self.model.callbacks = callbacks


class _CatBoost(Backend):
    def weights(self, part: Part) -> dict[str, Any]:
        return {"group_weight": part.banner_weight()[part.banner]}

    def fit_until(self, stopping: Stopping, X: Any, y: Any, params: dict[str, Any]) -> None:
        import catboost

        held = stopping.held
        kinds = ("cat_features", "text_features", "embedding_features")
        given = {k: v for k, v in (self.options | params).items() if k in kinds}
        given |= self.arguments(held)

        def fit(**pairs: Any) -> None:
            pool = catboost.Pool(held.X, held.y, **given, **pairs)
            options = {"early_stopping_rounds": stopping.rounds, "use_best_model": True}
            self.model.fit(X, y, **params | options, eval_set=pool)

        if stopping.metric is None:
            return fit()
        # Its accuracy on our weighted pairs is 1 - disagreement, with ties as whole errors. A
        # custom metric would need Numba, and would stay inside the pickled model.
        pairs = stopping.pairs
        rows = np.column_stack([pairs.per_pair(pairs.clicked), pairs.other])
        self.model.set_params(eval_metric="PairAccuracy:hints=skip_train~true")
        try:
            fit(pairs=rows, pairs_weight=pairs.weight)
        except catboost.CatBoostError:
            # Many losses refuse that metric. Grow every tree, then cut back to where it would have
            # stopped. Any other fault comes again here.
            self.model.__init__(**self.options)
            self.model.fit(X, y, **params)
            start = np.ravel(given.pop("baseline", 0))
            best_trees = 0
            best_value = np.inf
            stages = self.model.staged_predict(catboost.Pool(held.X, **given))
            for trees, score in enumerate(stages, 1):
                if (value := stopping.metric(score + start)) < best_value:
                    best_trees = trees
                    best_value = value
                elif trees - best_trees >= stopping.rounds:
                    break
            self.model.shrink(best_trees)

    def importances(self) -> Floats:
        # Its default kind for rankers needs the training data again.
        return self.model.get_feature_importance(type="PredictionValuesChange")


def backend_of(model: Any) -> Backend:
    kinds = {"lightgbm": _LightGBM, "xgboost": _XGBoost, "catboost": _CatBoost, None: Backend}
    return kinds[library_of(model)](model)
