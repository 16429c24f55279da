import numpy as np
import pytest

from sklearn_cfd import BannerLog
from sklearn_cfd.log._banner_log import view_of
from sklearn_cfd.metrics._disagreement import disagreement

import oracles


def test_a_new_weighting_needs_nothing_from_the_log(small, small_pairs, policy):
    def squared(impressions, law, batch, rank):
        return law.column(batch, rank) ** 2

    rows = np.flatnonzero(small["banner"] % 2)[::-1]
    pairs = view_of(BannerLog(small, policy=policy)[rows]).weighed(squared)
    expected = [(i, j, q**2) for i, j, q in small_pairs if i in rows]
    assert disagreement(pairs, small["x0"].to_numpy()[rows], None, "half") == pytest.approx(
        oracles.disagreement(expected, small["x0"])
    )
