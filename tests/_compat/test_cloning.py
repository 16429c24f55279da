import subprocess
import sys

PROGRAM = """
from catboost import CatBoost, CatBoostRanker
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
import sklearn_cfd as cfd

df = cfd.datasets.make_banner_log(200, shuffled_share=1, random_state=0)
log = cfd.BannerLog(df, policy=cfd.Uniform())
X = df[["x0"]].assign(kind=df["banner"] % 3)
booster = CatBoostRanker(2, cat_features=["kind"], verbose=0, allow_writing_files=False)
before = set(vars(CatBoost)), set(vars(booster))
ranker = cfd.GroupedRanker(make_pipeline(booster), log=log)
plain = CatBoostRanker(2, verbose=0, allow_writing_files=False)
depths = {"estimator__catboostranker__depth": [1, 2]}
for grid in (depths, {"estimator": [plain]}, {"estimator": [booster]}):
    cv = cfd.BannerKFold(2, log=log)
    GridSearchCV(ranker, grid, cv=cv, error_score="raise").fit(X, log.target)
    print((set(vars(CatBoost)), set(vars(booster))) == before)
"""


def test_catboosts_class_changes_only_for_a_grid_whose_models_cannot_be_cloned():
    # In a new process, since another test's grid may have changed it here.
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True)
    assert output.split() == ["True", "True", "False"]
