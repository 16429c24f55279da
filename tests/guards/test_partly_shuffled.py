import dask.dataframe as dd
import numpy as np
import pytest

import sklearn_cfd as cfd


class Subclass(cfd.Uniform):
    pass


class Flat(cfd.Policy):
    def rank_probabilities(self, banners, rank):
        return np.ones(banners.shape) / banners.shape[1]


class Sampler(cfd.Policy):
    sample_orderings = cfd.Uniform.sample_orderings


class PinnedTop(cfd.Uniform):
    def rank_probabilities(self, banners, rank):
        fits = (np.arange(banners.shape[1]) == 0) == (rank == 0)
        return np.tile(fits / fits.sum(), (len(banners), 1))


@pytest.fixture(scope="module")
def mixed():
    return cfd.datasets.make_banner_log(2000, shuffled_share=0.3, random_state=0)


@pytest.mark.parametrize("policy", [cfd.Uniform(), Subclass(), Flat(), Sampler()], ids=repr)
def test_any_uniform_policy_is_contradicted_by_the_shuffled_column(mixed, policy):
    share = 1 - mixed.loc[mixed["click"] > 0, "shuffled"].mean()
    text = f"{type(policy).__name__}.. says.* {share:.0%} of the clicks are on banners"
    options = {"policy": policy, "shuffled": "shuffled"}
    with pytest.warns(cfd.ReliabilityWarning, match=text):
        log = cfd.BannerLog(mixed, **options)
    with pytest.warns(cfd.ReliabilityWarning, match=text):
        cfd.distributed.compare_models(dd.from_pandas(mixed, npartitions=3), ["x0"], **options)
    kept = mixed["shuffled"]
    assert not cfd.compare_models({"w": mixed["weight"][kept]}, log=log[kept]).warnings["policy"]


@pytest.mark.parametrize("policy", [cfd.Deterministic(), PinnedTop()], ids=repr)
def test_another_policy_without_columns_stays_quiet(mixed, policy):
    assert cfd.BannerLog(mixed, policy=policy, shuffled="shuffled").n_banners == 2000


def test_a_banner_of_one_product_needs_no_shuffle(mixed):
    df = mixed[mixed["shuffled"] | (mixed["position"] == 0)]
    assert cfd.BannerLog(df, policy=cfd.Uniform(), shuffled="shuffled").n_banners == 2000
