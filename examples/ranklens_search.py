"""The main job on real clicks: events, a log, a search and a verdict.

RankLens was collected by the Metarank project (CC BY-SA 4.0). Its lists of 24 films were shuffled,
so the policy is Uniform. The baseline sorts them by popularity.
"""

import argparse

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV

import sklearn_cfd as cfd

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("events", help="RankLens's events.jsonl.gz")
parser.add_argument("--report", help="where to save the page")
args = parser.parse_args()

df = cfd.io.read_metarank(args.events)
X = df.filter(regex="^item[.]").select_dtypes("number").fillna(0)  # a few films have no features
y = df["click"]
log = cfd.BannerLog(df, policy=cfd.Uniform(), cluster="user")
print(log, end="\n\n")

# The verdict needs users that the search has never seen.
train, test = next(cfd.BannerKFold(3, log=log).split(X, y))
search = GridSearchCV(
    HistGradientBoostingRegressor(max_iter=30, early_stopping=False),
    {"max_leaf_nodes": [2, 8, 64]},
    scoring=cfd.CounterfactualDisagreement(log),
    cv=cfd.BannerKFold(3, log=log),
    error_score="raise",
).fit(X.iloc[train], y.iloc[train])
results = search.cv_results_
leaves = pd.Index(results["param_max_leaf_nodes"], name="leaves")
print(
    pd.DataFrame({"disagreement": -results["mean_test_score"]}, index=leaves).round(3), end="\n\n"
)

models = {"popularity": "item.popularity", "boosted trees": search.best_estimator_}
report = cfd.make_report(
    models, log=log, baseline="popularity", X=X.iloc[test], y_true=y.iloc[test]
)
print(report.comparison.models.round(3), report.lift.round(3), report.verdict, sep="\n\n")
if args.report:
    report.save(args.report)
