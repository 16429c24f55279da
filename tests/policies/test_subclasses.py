"""What a subclass of a built-in policy inherits, and what it adds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd
from sklearn_cfd.log import view_of

DATA = {"banner": [1] * 3, "position": [0, 1, 2], "click": [1, 0, 0], "w": [1.0, 2, 3]}


def sometimes_shuffled(parent, column, *arguments, **options):
    class Own(parent):
        def rank_probabilities(self, banners, rank):
            return 0.7 * (banners[column] == rank) + 0.1

    policy = Own(*arguments, **options)
    policy.columns = [*policy.columns, column]
    return policy


@pytest.mark.parametrize(
    "policy",
    [
        sometimes_shuffled(cfd.Uniform, "own"),
        sometimes_shuffled(cfd.Deterministic, "own"),
        sometimes_shuffled(cfd.PlackettLuce, "own", "w", rest_weight=0),
        cfd.Switched("banner", {1: sometimes_shuffled(cfd.Deterministic, "own")}),
    ],
)
def test_it_reads_its_own_columns_and_is_told_that_it_needs_a_sampler(policy):
    log = cfd.BannerLog(DATA | {"own": [2, 0, 1]}, policy=policy)
    assert_allclose(view_of(log).pairs.weight, [0.8, 0.1])
    with pytest.warns(
        cfd.ReliabilityWarning, match=r"Own changes its parent's .* sample_orderings"
    ):
        cfd.banner_disagreement(lambda rows: rows[:, 0], log=log, random_state=0)


def test_a_column_that_the_parents_array_hides_is_named():
    policy = sometimes_shuffled(cfd.Deterministic, "rank")
    cfd.BannerLog(DATA | {"rank": [0, 1, 2]}, policy=policy)
    with pytest.warns(cfd.ReliabilityWarning, match="lists column 'rank', but"):
        cfd.BannerLog(DATA | {"rank": [2, 0, 1]}, policy=policy)


def test_rounded_probabilities_keep_the_sampler():
    class Rounded(cfd.PlackettLuce):
        def rank_probabilities(self, banners, rank):
            return super().rank_probabilities(banners, rank).astype(np.float32)

    logs = [cfd.BannerLog(DATA, policy=k("w", rest_weight=0)) for k in (Rounded, cfd.PlackettLuce)]
    own, parent = (cfd.banner_disagreement(lambda r: r[:, 0], log=x, random_state=0) for x in logs)
    assert own == parent
