import numpy as np
import pytest
from trackers import POLICIES, SIZES, clicked_only, cut_at_last_click, only_scrolled, simulate

import sklearn_cfd as cfd


@pytest.mark.parametrize("policy", POLICIES)
def test_lists_cut_at_the_last_click(policy):
    cut = cut_at_last_click(simulate(3000, policy))
    assert "cut at the last click" in cut.findings()["cut_lists"]


@pytest.mark.parametrize("users", ["independent", "cascade", "choose one"])
@pytest.mark.parametrize("cut", [{"screen": 1}, {"beyond": 2}, {"block": 2}], ids=str)
def test_other_ways_to_cut_at_a_click(users, cut):
    traffic = cut_at_last_click(simulate(4000, "uniform", users=users), **cut)
    assert "cut at the last click" in traffic.findings()["cut_lists"]


@pytest.mark.parametrize("policy", ["softmax", "ab", "repeated", "given", "switched"])
def test_only_the_rows_scrolled_into_view(policy):
    traffic = simulate(40_000 if policy == "given" else 4000, policy, scrolls=True)
    assert "cut_lists" not in traffic.findings()
    assert "cut by scrolling" in only_scrolled(traffic).findings()["cut_lists"]


@pytest.mark.parametrize(
    "policy",
    [cfd.TeamDraft("a", "b"), cfd.EpsilonGreedy("r", epsilon=0.2, n_candidates=20)],
    ids=repr,
)
def test_scrolling_under_other_rank_columns(policy):
    df = cfd.datasets.make_banner_log(2000, n_slots=10, logger=policy, random_state=0)
    depth = np.random.default_rng(0).geometric(0.2, 2000)[df["banner"]]
    with pytest.warns(cfd.ReliabilityWarning, match="cut by scrolling"):
        cfd.BannerLog(df[df["position"] < depth], policy=policy)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("sizes", SIZES[1:])
def test_lists_that_really_vary_stay_quiet(policy, sizes):
    traffic = simulate(4000, policy, sizes=sizes, seed=len(policy))
    assert "cut_lists" not in traffic.findings() | clicked_only(traffic).findings()


def test_sizes_drawn_evenly_stay_quiet(policy):
    cfd.BannerLog(cfd.datasets.make_banner_log(n_slots=range(2, 12), random_state=0), policy=policy)


def test_a_report_is_unreliable_unless_the_finding_is_waived():
    traffic = only_scrolled(simulate(4000, "softmax", scrolls=True))
    scores = traffic.table[["good", "weight"]]
    with pytest.warns(cfd.ReliabilityWarning, match='waive="cut_lists"'):
        assert cfd.make_report(scores, log=traffic.log(), baseline="weight").winner is None
    assert not cfd.compare_models(scores, log=traffic.log(waive="cut_lists")).warnings["data"]


@pytest.mark.parametrize("cut", [cut_at_last_click, only_scrolled])
def test_dask_finds_the_same(cut):
    traffic = cut(simulate(1500, "switched", scrolls=True))
    assert traffic.findings_on_dask(3)["cut_lists"] == traffic.findings()["cut_lists"]


@pytest.mark.parametrize("tells", [False, True])
def test_a_users_policy_can_tell_of_the_missing_rows(tells):
    class Counted(cfd.Uniform):
        columns = ("hits",)

        def had_more_candidates(self, banners):
            return banners["hits"][:, 0] > banners.n_shown if tells else None

    traffic = only_scrolled(simulate(4000, "uniform", scrolls=True))
    traffic = traffic.with_table(traffic.table.assign(hits=10))
    assert ("cut_lists" in traffic.findings(policy=Counted())) == tells


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_last_propensity_of_one_means_that_nothing_was_left(dtype):
    def findings(traffic, whole):
        left = whole["weight"][::-1].groupby(whole["banner"]).cumsum()
        table = traffic.table.assign(p=(whole["weight"] / left).astype(dtype))
        policy = cfd.PlackettLuce.from_slot_propensities("p")
        return traffic.with_table(table).findings(policy=policy)

    varied = simulate(4000, "softmax", sizes="hits")
    assert "cut_lists" not in findings(varied, varied.table)
    served = simulate(4000, "softmax", scrolls=True)
    assert "cut_lists" in findings(only_scrolled(served), served.table)
