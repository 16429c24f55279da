"""How the banners were drawn: what a logging policy would put at a rank."""

from sklearn_cfd.policies._ab_test import ABTest
from sklearn_cfd.policies._audit import audit
from sklearn_cfd.policies._base import Banners, Policy, Recorded, Scene, Served, Uniform
from sklearn_cfd.policies._binding import Drawing, contexts_of, rank_columns_of, record, serve
from sklearn_cfd.policies._deterministic import Deterministic
from sklearn_cfd.policies._epsilon_greedy import EpsilonGreedy
from sklearn_cfd.policies._law import Batch, Law
from sklearn_cfd.policies._noisy_scores import NoisyScores
from sklearn_cfd.policies._orderings import LOOSEST, rank_probabilities, sample_orderings
from sklearn_cfd.policies._plackett_luce import PlackettLuce
from sklearn_cfd.policies._rearranged import Rearranged
from sklearn_cfd.policies._repeated import Repeated
from sklearn_cfd.policies._serving import draw_banner
from sklearn_cfd.policies._slot_probabilities import SlotProbabilities
from sklearn_cfd.policies._source import Survey
from sklearn_cfd.policies._team_draft import TeamDraft
