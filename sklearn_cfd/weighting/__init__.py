"""How a click is weighed against the other products of its banner."""

from sklearn_cfd.weighting._even import even, presence
from sklearn_cfd.weighting._pairs import NEGLIGIBLE, Pairs
from sklearn_cfd.weighting._placebo import (
    Placebo,
    make_placebo,
    sample_by_cost,
    sample_evenly,
    sample_placebo,
)
from sklearn_cfd.weighting._reach import reach, reach_sums
from sklearn_cfd.weighting._weigh import Weighting, counterfactual, pairwise, progress, weigh
