"""Profile the main job, from a DataFrame of 1M simulated rows to the best of 10 Ridge models."""

import cProfile
import pstats

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

from sklearn_cfd import BannerKFold, BannerLog, CounterfactualDisagreement, PlackettLuce
from sklearn_cfd.datasets import make_banner_log

df = make_banner_log(166_667, random_state=0)
X = df.filter(regex="^x")
with cProfile.Profile() as profile:
    log = BannerLog(df, policy=PlackettLuce("weight", total_weight="total_weight"))
    tools = {"scoring": CounterfactualDisagreement(log), "cv": BannerKFold(5, log=log)}
    GridSearchCV(Ridge(), {"alpha": np.logspace(-2, 6, 10)}, **tools).fit(X, df["click"])
pstats.Stats(profile).sort_stats("cumulative").print_stats("sklearn_cfd", 20)
