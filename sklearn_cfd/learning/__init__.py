"""Rankers and losses."""

from sklearn_cfd.learning._export import export_model
from sklearn_cfd.learning._grouped import GroupedRanker
from sklearn_cfd.learning._linear import CounterfactualRanker
from sklearn_cfd.learning._objective import CounterfactualObjective
