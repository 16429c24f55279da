"""The quickstart's search on an SVMlight ranking file, with simulated clicks.

Usage: python examples/svmlight_search.py FILE
"""

import argparse

import numpy as np
import pandas as pd
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeRegressor

from sklearn_cfd import (
    BannerKFold,
    BannerLog,
    CounterfactualDisagreement,
    PlackettLuce,
    Uniform,
    pairwise_disagreement,
)
from sklearn_cfd.datasets import simulate_traffic

from svmlight import production_score, read_ranking_file

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file")
features, grade, query = read_ranking_file(parser.parse_args().file)
production = production_score(features, grade, np.random.default_rng(0))
df = simulate_traffic(grade, query, production, n_banners=8000, temperature=0.5, random_state=0)
# Documents recur across banners, so each fold is tested on queries that it has not seen.
log = BannerLog(df, policy=PlackettLuce("weight", rest_weight="rest_weight"), cluster="query")
print(log, end="\n\n")

shuffled = simulate_traffic(
    grade, query, production, n_banners=100_000, temperature=0.5, shuffled_share=1, random_state=1
)
shuffled_log = BannerLog(shuffled, policy=Uniform())


def truth(model: DecisionTreeRegressor, X: np.ndarray, y: pd.Series) -> float:
    """Minus the disagreement on shuffled banners of the fold's queries."""
    rows = shuffled[shuffled["query"].isin(df["query"][y.index])]
    return -pairwise_disagreement(
        rows["click"], model.predict(features)[rows["row"]], log=shuffled_log
    )


scoring = {
    "pairwise": make_scorer(pairwise_disagreement, greater_is_better=False, log=log),
    "counterfactual": CounterfactualDisagreement(log),
    "truth": truth,
}
search = GridSearchCV(
    DecisionTreeRegressor(min_samples_leaf=200, max_features=0.3, random_state=0),
    {"max_depth": [1, 2, 4, 6, 10]},
    scoring=scoring,
    refit="counterfactual",
    cv=BannerKFold(5, log=log),
    error_score="raise",
).fit(features[df["row"]], log.target)

results = search.cv_results_
depths = pd.Index(results["param_max_depth"], name="max_depth")
table = pd.DataFrame({name: -results[f"mean_test_{name}"] for name in scoring}, index=depths)
print("Disagreement on simulated clicks (lower is better)", table.round(3), "", sep="\n")
for metric, depth in table.idxmin().items():
    print(f"{metric:>14} picks depth {depth}")
