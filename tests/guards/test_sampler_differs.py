import dask.dataframe as dd
import numpy as np
import pytest

import sklearn_cfd as cfd


class Sorting(cfd.Uniform):
    head_start = 0

    def sample_orderings(self, banners, size, rng):
        key = rng.random((len(banners), size, banners.n_shown))
        key[:, :, 0] -= self.head_start
        return np.argsort(key, axis=2)


class Pinned(Sorting):
    head_start = 1


@pytest.fixture(scope="module")
def shuffled():
    return cfd.datasets.make_banner_log(500, n_slots=4, logger=cfd.Uniform(), random_state=0)


def test_another_rule_is_named(shuffled):
    with pytest.warns(cfd.ReliabilityWarning, match="the two differ by up to 0.75"):
        cfd.BannerLog(shuffled, policy=Pinned())
    frame = dd.from_pandas(shuffled, npartitions=2)
    with pytest.warns(cfd.ReliabilityWarning, match="the two differ by up to 0.75"):
        cfd.distributed.compare_models(frame, ["x0"], policy=Pinned())


def test_another_way_to_draw_the_same_is_quiet(shuffled):
    assert cfd.BannerLog(shuffled, policy=Sorting()).n_banners == 500
