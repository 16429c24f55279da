import numpy as np
import pytest
from trackers import POLICIES, USERS, clicked_only, joined_by_session, logged_again, simulate

from sklearn_cfd.guards import _neighbours

CODES = {"copied_clicks", "repeated_banners"}


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("cluster", [None, "session"])
def test_clicks_joined_by_session(policy, cluster):
    found = joined_by_session(simulate(1000, policy)).findings(cluster=cluster)
    (code,) = found.keys() & CODES
    assert "copied to every showing in a session" in found[code]


def test_a_cluster_finds_the_sessions_among_random_ids():
    traffic = joined_by_session(simulate(1000, "uniform"))
    ids = np.random.default_rng(0).permutation(1000).astype(str)[traffic.table["banner"]]
    assert "copied_clicks" in traffic.with_table(traffic.table.assign(banner=ids)).findings(
        cluster="session"
    )


@pytest.mark.parametrize("policy", ["repeated", "softmax"])
def test_products_tell_where_showings_differ(policy):
    traffic = simulate(3000, policy, rate=0.2)
    traffic = joined_by_session(traffic.with_table(traffic.table.query("position < 4")))
    assert "clicked products" in traffic.findings()["copied_clicks"]


@pytest.mark.parametrize("users", ["independent", "choose one"])
@pytest.mark.parametrize(("times", "adjacent"), [(2, True), (3, False)])
def test_banners_logged_again(users, times, adjacent):
    traffic = logged_again(simulate(600, "softmax", sizes="hits", users=users), times, adjacent)
    assert "several times under new ids" in traffic.findings()["repeated_banners"]


def test_most_banners_logged_again():
    traffic = logged_again(simulate(2000, "uniform"), 3)
    traffic = traffic.with_table(traffic.table[traffic.table["banner"] % 7 > 0])
    assert "same clicks as the next" in traffic.findings()["repeated_banners"]


@pytest.mark.parametrize("policy", ["repeated", "given"])
@pytest.mark.parametrize("users", USERS)
def test_sessions_that_are_only_alike_stay_quiet(policy, users):
    traffic = simulate(3000, policy, sizes="hits", users=users, rate=1)
    for each in (traffic, clicked_only(traffic)):
        assert not each.findings(cluster="session").keys() & CODES


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("repeated", {"cluster": "session"}),
        ("uniform", {"banner": "name"}),
        ("switched", {"banner": ["session", "banner"]}),
    ],
)
def test_dask_draws_the_same_sample(policy, options, monkeypatch):
    monkeypatch.setattr(_neighbours, "_SIZE", 300)
    traffic = joined_by_session(simulate(1500, policy))
    traffic = traffic.with_table(
        traffic.table.assign(name="b" + traffic.table["banner"].astype(str))
    )
    found = traffic.findings(**options)
    (code,) = found.keys() & CODES
    assert traffic.findings_on_dask(4, **options)[code] == found[code]
