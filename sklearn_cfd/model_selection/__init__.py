"""Scorers and splitters."""

from sklearn_cfd.model_selection._scorers import (
    CounterfactualDisagreement,
    CounterfactualNDCG,
    get_scorer,
)
from sklearn_cfd.model_selection._splitters import BannerKFold, BannerTimeSeriesSplit
