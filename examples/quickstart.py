"""Choose a model from a simulated click log, with and without position bias."""

import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.pipeline import Pipeline

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    PlackettLuce,
    Uniform,
    pairwise_disagreement,
)
from sklearn_cfd.datasets import make_banner_log

# The production ranker is poor and sure of itself. It leans on features that users ignore.
world = {"logger_quality": 0.2, "temperature": 0.5, "relevance_strength": 0.7, "n_candidates": 8}
df = make_banner_log(30_000, **world, random_state=0)
log = BannerLog(df, policy=PlackettLuce("weight", total_weight="total_weight"))
print(log, end="\n\n")

feature_sets = {
    "production's score": ["logging_score"],
    "one product feature": ["x0"],
    "all product features": ["x0", "x1", "x2", "x3"],
    "product features + production's score": ["x0", "x1", "x2", "x3", "logging_score"],
}
boost = HistGradientBoostingRegressor(max_iter=12, learning_rate=0.3, random_state=0)
model = Pipeline([("pick", "passthrough"), ("boost", boost)])
grid = {
    "pick": [ColumnTransformer([("keep", "passthrough", names)]) for names in feature_sets.values()]
}
X = df[["x0", "x1", "x2", "x3", "logging_score"]]

search = GridSearchCV(
    model,
    grid,
    scoring={
        "pairwise": make_scorer(pairwise_disagreement, greater_is_better=False, log=log),
        "counterfactual": CounterfactualDisagreement(log),
    },
    refit="counterfactual",
    cv=BannerKFold(3, log=log),
    error_score="raise",
).fit(X, df["click"])

# Only a simulation can tell the truth: the same users, on banners shown in random order.
shuffled = make_banner_log(50_000, **world, shuffled_share=1, random_state=1)
shuffled_log = BannerLog(shuffled, policy=Uniform())
fitted = (model.set_params(**params).fit(X, df["click"]) for params in ParameterGrid(grid))
table = pd.DataFrame(
    {
        "pairwise": -search.cv_results_["mean_test_pairwise"],
        "counterfactual": -search.cv_results_["mean_test_counterfactual"],
        "truth": [
            pairwise_disagreement(None, m.predict(shuffled[X.columns]), log=shuffled_log)
            for m in fitted
        ],
    },
    index=list(feature_sets),
)
print("Disagreement on simulated clicks (lower is better)", table.round(3), "", sep="\n")
for metric, name in table.idxmin().items():
    print(f"{metric:>14} picks {name!r}")
