"""Comparisons with intervals, checks of the declared policy, and plots."""

from sklearn_cfd.inspection._compare import check_comparison, compare_models
from sklearn_cfd.inspection._comparison import ModelComparison, summarise
from sklearn_cfd.inspection._displays import (
    MetricAgreementDisplay,
    ModelComparisonDisplay,
    PolicyCheckDisplay,
    PositionBiasDisplay,
)
from sklearn_cfd.inspection._models import model_names, read_models
from sklearn_cfd.inspection._policy_check import PolicyCheck, check_policy
from sklearn_cfd.inspection._totals import SIDES, Totals, by_side, describe_clicks, score_clicks
