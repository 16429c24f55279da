"""Scores and a log to a number."""

from sklearn_cfd.metrics._disagreement import (
    TIES,
    counterfactual_disagreement,
    disagreement,
    pairwise_disagreement,
    ratio,
    relative,
    require_weight,
)
from sklearn_cfd.metrics._features import (
    feature_names,
    fitted_columns,
    leaked_columns,
    select_features,
)
from sklearn_cfd.metrics._guarded import guarded, predict
from sklearn_cfd.metrics._metric import Metric
from sklearn_cfd.metrics._ndcg import check_ndcg_options, counterfactual_ndcg, ndcg
from sklearn_cfd.metrics._provenance import Splits, note_fitted, note_scored, seen_share
from sklearn_cfd.metrics._ratios import Ratios, sum_groups, sum_terms
from sklearn_cfd.metrics._response import RESPONSE_METHODS, is_estimator, model_scores
from sklearn_cfd.metrics._whole_banner import banner_disagreement
