"""Choose ranking models from click logs without position bias, in scikit-learn."""

from sklearn_cfd import datasets, distributed, io, policies
from sklearn_cfd._errors import ReliabilityWarning
from sklearn_cfd.curve import PositionCurve
from sklearn_cfd.inspection import (
    MetricAgreementDisplay,
    ModelComparison,
    ModelComparisonDisplay,
    PolicyCheck,
    PolicyCheckDisplay,
    PositionBiasDisplay,
    check_policy,
    compare_models,
)
from sklearn_cfd.learning import (
    CounterfactualObjective,
    CounterfactualRanker,
    GroupedRanker,
    export_model,
)
from sklearn_cfd.lift import estimate_lift
from sklearn_cfd.log import BannerLog
from sklearn_cfd.metrics import (
    banner_disagreement,
    counterfactual_disagreement,
    counterfactual_ndcg,
    pairwise_disagreement,
)
from sklearn_cfd.model_selection import (
    BannerKFold,
    BannerTimeSeriesSplit,
    CounterfactualDisagreement,
    CounterfactualNDCG,
    get_scorer,
)
from sklearn_cfd.planning import plan_exploration
from sklearn_cfd.policies import (
    ABTest,
    Banners,
    Deterministic,
    EpsilonGreedy,
    NoisyScores,
    PlackettLuce,
    Policy,
    Rearranged,
    Repeated,
    SlotProbabilities,
    Switched,
    TeamDraft,
    Uniform,
    draw_banner,
    rank_probabilities,
    sample_orderings,
)
from sklearn_cfd.report import Report, make_report

__version__ = "0.1.0"

__all__ = [
    "ABTest",
    "BannerKFold",
    "BannerLog",
    "BannerTimeSeriesSplit",
    "Banners",
    "CounterfactualDisagreement",
    "CounterfactualNDCG",
    "CounterfactualObjective",
    "CounterfactualRanker",
    "Deterministic",
    "EpsilonGreedy",
    "GroupedRanker",
    "MetricAgreementDisplay",
    "ModelComparison",
    "ModelComparisonDisplay",
    "NoisyScores",
    "PlackettLuce",
    "Policy",
    "PolicyCheck",
    "PolicyCheckDisplay",
    "PositionBiasDisplay",
    "PositionCurve",
    "Rearranged",
    "ReliabilityWarning",
    "Repeated",
    "Report",
    "SlotProbabilities",
    "Switched",
    "TeamDraft",
    "Uniform",
    "banner_disagreement",
    "check_policy",
    "compare_models",
    "counterfactual_disagreement",
    "counterfactual_ndcg",
    "datasets",
    "distributed",
    "draw_banner",
    "estimate_lift",
    "export_model",
    "get_scorer",
    "io",
    "make_report",
    "pairwise_disagreement",
    "plan_exploration",
    "policies",
    "rank_probabilities",
    "sample_orderings",
]
