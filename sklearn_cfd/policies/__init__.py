"""Logging policies, and the protocol for writing your own."""

# The protocol comes first, because the built-in policies import it from here, as a user's would.
from sklearn_cfd.policies._base import Banners, Policy, PolicyTags, Recorded, Requests, Uniform
from sklearn_cfd.policies._sorted_table import NewFact, SortedTable, WholeLog

# isort: split
from sklearn_cfd.policies._ab_test import ABTest
from sklearn_cfd.policies._deterministic import Deterministic
from sklearn_cfd.policies._drawing import Drawing, record
from sklearn_cfd.policies._epsilon_greedy import EpsilonGreedy
from sklearn_cfd.policies._histories import Histories
from sklearn_cfd.policies._law import Batch, Law
from sklearn_cfd.policies._noisy_scores import NoisyScores
from sklearn_cfd.policies._orderings import LOOSEST, rank_probabilities, sample_orderings
from sklearn_cfd.policies._plackett_luce import PlackettLuce
from sklearn_cfd.policies._rearranged import Rearranged
from sklearn_cfd.policies._repeated import Repeated
from sklearn_cfd.policies._rules import (
    contexts_of,
    group_keys,
    needs_unshown,
    rank_columns_of,
    require_ranks,
)
from sklearn_cfd.policies._serving import draw_banner
from sklearn_cfd.policies._simulation import serve
from sklearn_cfd.policies._slot_probabilities import SlotProbabilities
from sklearn_cfd.policies._switched import Switched
from sklearn_cfd.policies._tags import tags_of
from sklearn_cfd.policies._team_draft import TeamDraft

# The public names. The rest are for the other subpackages, or are exported by sklearn_cfd itself.
__all__ = ["Banners", "Policy", "PolicyTags", "Recorded", "Requests", "SortedTable"]
