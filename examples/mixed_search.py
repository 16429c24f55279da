"""Select among a linear model, gradient boosting and LightGBM rankers in one search.

The clicks are simulated. Needs the ``lightgbm`` extra.
"""

import pandas as pd
from lightgbm import LGBMRanker
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    CounterfactualObjective,
    GroupedRanker,
    PlackettLuce,
)
from sklearn_cfd.datasets import make_banner_log

df = make_banner_log(15_000, random_state=0)
log = BannerLog(df, policy=PlackettLuce("weight", total_weight="total_weight"))


def ranker(objective: object) -> GroupedRanker:
    booster = LGBMRanker(objective=objective, n_estimators=500, num_leaves=8, verbose=-1)
    return GroupedRanker(booster, log=log, early_stopping_rounds=30)


models = {
    "logistic regression": LogisticRegression(),
    "gradient boosting": HistGradientBoostingClassifier(random_state=0),
    "LightGBM, lambdarank": ranker("lambdarank"),
    "LightGBM, counterfactual": ranker(CounterfactualObjective()),
}
search = GridSearchCV(
    Pipeline([("model", LogisticRegression())]),
    {"model": list(models.values())},
    scoring=CounterfactualDisagreement(log),
    cv=BannerKFold(3, log=log),
    error_score="raise",
).fit(df.filter(regex="^x"), df["click"])

print("Counterfactual disagreement on simulated clicks (lower is better)")
print(pd.Series(-search.cv_results_["mean_test_score"], list(models)).round(4).to_string())
print("Best:", list(models)[search.best_index_])
