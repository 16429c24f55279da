import numpy as np
import pytest

from sklearn_cfd import (
    BannerLog,
    Policy,
    banner_disagreement,
    counterfactual_disagreement,
    rank_probabilities,
    sample_orderings,
)


class ByMarginals(Policy):
    columns = ("weight", "rest_weight")

    def rank_probabilities(self, banners, rank):
        return rank_probabilities(banners["weight"], banners["rest_weight"][:, 0], rank=rank)


class BySampler(Policy):
    columns = ("weight", "rest_weight")
    n_draws = 4000

    def sample_orderings(self, banners, size, rng):
        rest = banners["rest_weight"][:, 0]
        return sample_orderings(banners["weight"], rest, size=size, random_state=rng)


def value(df, policy):
    return counterfactual_disagreement(None, df["x0"], log=BannerLog(df, policy=policy))


def test_by_marginals(small, small_value):
    assert value(small, ByMarginals()) == pytest.approx(small_value, abs=1e-12)
    assert value(small.convert_dtypes(), ByMarginals()) == pytest.approx(small_value, abs=1e-12)
    with pytest.raises(ValueError, match="ByMarginals cannot draw"):
        banner_disagreement(np.sum, log=BannerLog(small, policy=ByMarginals()))


def test_by_sampler_alone(small, small_value):
    estimate = value(small, BySampler())
    assert estimate == pytest.approx(small_value, abs=0.003)
    assert value(small.sample(frac=1, random_state=0), BySampler()) == estimate


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("rank_probabilities", lambda b: np.ones(b.shape), "sum to 1"),
        ("rank_probabilities", lambda b: np.full(b.shape, np.nan), "sum to 1"),
        ("rank_probabilities", lambda b: np.ones(1), "shape"),
        ("rank_probabilities", lambda b: b["x0"], "List it in its `columns`"),
        ("sample_orderings", lambda b: np.zeros((len(b), 1000, b.n_shown), int), "distinct"),
        ("sample_orderings", lambda b: np.zeros(3), "integers of shape"),
    ],
)
def test_a_wrong_answer_is_refused(small, method, answer, message):
    broken = type("Broken", (Policy,), {method: lambda self, banners, *_: answer(banners)})
    with pytest.raises(ValueError, match=message):
        BannerLog(small, policy=broken())


def test_a_deterministic_policy_has_no_pairs(small):
    class Fixed(Policy):
        def rank_probabilities(self, banners, rank):
            return np.eye(banners.shape[1])[[rank] * len(banners)]

    with pytest.raises(ValueError, match=r"no usable pair.*deterministic"):
        BannerLog(small, policy=Fixed())
