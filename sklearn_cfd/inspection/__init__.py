"""Comparisons with intervals, checks of the declared policy, and plots."""

from sklearn_cfd.inspection._compare import Compare, compare_models
from sklearn_cfd.inspection._comparison import ModelComparison
from sklearn_cfd.inspection._displays import (
    MetricAgreementDisplay,
    ModelComparisonDisplay,
    PolicyCheckDisplay,
    PositionBiasDisplay,
)
from sklearn_cfd.inspection._models import judge_estimator, model_names, read_models
from sklearn_cfd.inspection._policy_check import PolicyCheck, check_policy
from sklearn_cfd.inspection._task import Task, names_index, two_levels
