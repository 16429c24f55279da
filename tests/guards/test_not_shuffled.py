import pytest
from trackers import marked_as_shuffled, simulate

import sklearn_cfd as cfd


@pytest.mark.parametrize("policy", ["softmax", "ab", "repeated", "switched"])
def test_the_policy_s_order_tells_at_build_time(policy):
    found = marked_as_shuffled(simulate(1500, policy)).findings()
    assert "marks as shuffled follow the policy's order" in found["not_shuffled"]


@pytest.mark.parametrize(
    "policy",
    [
        cfd.PlackettLuce("weight", total_weight="total_weight"),
        cfd.PlackettLuce.from_prefix_propensities("p"),
        cfd.TeamDraft("a", "b"),
        cfd.Rearranged.adjacent_swap("rank", share=0.5),
        cfd.Switched("rule", {0: cfd.Deterministic(), 1: cfd.Uniform()}),
    ],
    ids=repr,
)
def test_a_real_shuffle_stays_quiet(policy):
    df = cfd.datasets.make_banner_log(3000, logger=policy, shuffled_share=0.5, random_state=0)
    assert cfd.BannerLog(df, policy=policy, shuffled="shuffled").n_banners == 3000


@pytest.mark.parametrize("policy", ["slice", "given"])
def test_under_a_fixed_ranker_the_scores_tell(policy):
    traffic = marked_as_shuffled(simulate(3000, policy))
    with pytest.warns(cfd.ReliabilityWarning) as caught:
        cfd.compare_models(traffic.table[["weight"]], log=traffic.log())
    assert any("they were not really shuffled" in str(w.message) for w in caught)


def test_a_leak_on_every_banner_is_not_blamed_on_the_shuffle(policy):
    df = cfd.datasets.make_banner_log(3000, shuffled_share=0.3, random_state=0)
    log = cfd.BannerLog(df, policy=policy, shuffled="shuffled")
    with pytest.warns(cfd.ReliabilityWarning, match="depend on the displayed order. On placebo"):
        cfd.compare_models({"leak": -df["position"]}, log=log)


def test_dask_finds_the_same():
    traffic = marked_as_shuffled(simulate(1500, "softmax"))
    assert traffic.findings_on_dask(3)["not_shuffled"] == traffic.findings()["not_shuffled"]
