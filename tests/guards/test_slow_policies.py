"""A policy that is slow, or has only a sampler, is guarded as well as the log can afford."""

import numpy as np
import pytest

import sklearn_cfd as cfd
from sklearn_cfd.datasets import make_banner_log
from sklearn_cfd.log import view_of
from sklearn_cfd.policies import PolicyTags


class Shuffle(cfd.Policy):
    n_draws = 200

    def sample_orderings(self, banners, size, rng):
        return np.argsort(rng.random((len(banners), size, banners.n_shown)), axis=2)


class Softmax(Shuffle):
    columns = ("weight",)
    temperature = 1

    def sample_orderings(self, banners, size, rng):
        noise = self.temperature * rng.gumbel(size=(len(banners), size, banners.n_shown))
        return np.argsort(-np.log(banners["weight"])[:, None] - noise, axis=2)


class TooWarm(Softmax):
    temperature = 1.3


class Slow(cfd.Uniform):
    policy_tags = PolicyTags(cost=100)


@pytest.fixture(scope="module")
def shuffled():
    df = make_banner_log(15_000, n_slots=4, logger=cfd.Uniform(), random_state=0)
    return df.assign(rare=df["banner"] % 100 == 0, leak=df["x0"] - 0.12 * df["position"])


def report(df, policy, model):
    return cfd.make_report(df[["x0", model]], log=cfd.BannerLog(df, policy=policy), baseline="x0")


@pytest.mark.parametrize(
    "policy", [Shuffle(), cfd.Switched("rare", {False: cfd.Uniform(), True: Slow()})], ids=repr
)
def test_a_slight_leak_is_found(shuffled, policy):
    with pytest.warns(cfd.ReliabilityWarning) as caught:
        result = report(shuffled, policy, "leak")
    assert any("'leak' depend on the displayed order" in str(w.message) for w in caught)
    assert abs(result.comparison.models["placebo"]["leak"] - 0.5) < 0.03


def test_a_small_sample_grows_with_the_log_and_is_listed_as_assumed(shuffled):
    n_products = len(view_of(cfd.BannerLog(shuffled, policy=Slow())).placebo.rows)
    assert n_products == pytest.approx(shuffled["click"].sum() * 4, abs=4)
    assert any("for a sample to show" in x for x in report(shuffled, Slow(), "x1").assumed)


@pytest.mark.parametrize("policy", [Slow(), cfd.NoisyScores("score", scale=0.5)], ids=repr)
def test_a_leak_does_not_win_on_a_short_log(policy):
    df = make_banner_log(1500, n_slots=4, n_candidates=6, logger=policy, random_state=0)
    df["leak"] = df["x0"] - 0.3 * df["position"].fillna(4)
    with pytest.warns(cfd.ReliabilityWarning, match="depend on the displayed order"):
        cfd.compare_models(df[["x0", "leak"]], log=cfd.BannerLog(df, policy=policy))


def test_a_leaking_score_is_not_put_down_to_the_policy_alone(shuffled):
    check = cfd.check_policy(
        cfd.BannerLog(shuffled, policy=cfd.Uniform()), y_score=shuffled["leak"]
    )
    assert not check.passed and "It has seen the displayed order, or" in check.verdict


def test_a_sampler_is_tested_by_its_own_preference():
    df = make_banner_log(6000, n_slots=4, n_candidates=4, random_state=0)
    assert cfd.check_policy(cfd.BannerLog(df, policy=Softmax())).verdict.startswith("Pass")
    with pytest.warns(cfd.ReliabilityWarning, match="did not make this log"):
        cfd.BannerLog(df, policy=TooWarm())


def test_a_false_mark_is_found_under_a_sampler():
    df = make_banner_log(3000, n_slots=4, n_candidates=4, shuffled_share=0.3, random_state=0)
    df["shuffled"] |= df["banner"] % 5 == 0
    with pytest.warns(cfd.ReliabilityWarning, match="follow the policy's order"):
        cfd.BannerLog(df, policy=Softmax(), shuffled="shuffled")


def test_the_noise_in_a_shuffles_draws_neither_fails_nor_passes(shuffled):
    df = shuffled[shuffled["banner"] < 4000]
    log = cfd.BannerLog(df, policy=Shuffle())
    check = cfd.check_policy(log)
    assert check.placebo == pytest.approx(0.5, abs=0.01) and check.std_error == np.inf
    assert "they test nothing" in check.verdict
    assert cfd.check_policy(log, y_score=df["x0"]).verdict.startswith("Pass")
    assert any("declared random really were" in x for x in report(df, Shuffle(), "x1").assumed)


def test_a_fixed_ranker_needs_no_tag_for_its_slice_to_be_checked():
    class Fixed(cfd.Policy):
        columns = ("position",)

        def rank_probabilities(self, banners, rank):
            return banners["position"] == rank

    df = make_banner_log(2000, logger=cfd.Deterministic(), shuffled_share=0.3, random_state=0)
    own, built_in = (
        cfd.check_policy(cfd.BannerLog(df, policy=policy, shuffled="shuffled"), y_score=df["x0"])
        for policy in (Fixed(), cfd.Deterministic())
    )
    assert repr(own) == repr(built_in)
