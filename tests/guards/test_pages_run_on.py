import pytest
from trackers import Traffic, simulate

import sklearn_cfd as cfd

GAPS = {"position_gaps": "ignore"}


@pytest.fixture(scope="module")
def pages():
    traffic = simulate(2000, "uniform", sizes="fixed")
    df = traffic.table.query("position < 5").assign(page=lambda df: df["rule"] // 2)
    return traffic.with_table(
        df.assign(slot=df["position"], position=df["position"] + 5 * df["page"])
    )


def test_a_fit_across_pages_and_its_fixes(pages):
    fit = GAPS | {"position_curve": "fit"}
    found = pages.findings(**fit)["pages_run_on"]
    assert pages.findings_on_dask(3, **fit)["pages_run_on"] == found
    for fix in ({"layout": "page"}, {"position": "slot"}, {"waive": "pages_run_on"}):
        assert "pages_run_on" not in pages.findings(**fit, **fix)


def test_without_a_curve_only_a_lift_is_wrong(pages):
    log, scores = pages.log(**GAPS), pages.table[["good"]]
    assert not cfd.compare_models(scores, log=log).warnings["data"]
    with pytest.warns(cfd.ReliabilityWarning) as caught:
        cfd.estimate_lift(scores, log=log)
    assert any("Positions run on across pages" in str(w.message) for w in caught)


@pytest.mark.parametrize(("epsilon", "n_slots"), [(0.1, 3), (0.6, 2), (1.0, 4)])
def test_ranks_that_run_on_under_epsilon_greedy(epsilon, n_slots):
    greedy = cfd.EpsilonGreedy("rank", epsilon=epsilon, n_candidates=20)
    policy = cfd.Switched("rule", {"greedy": greedy, "fixed": cfd.Deterministic()})
    df = cfd.datasets.make_banner_log(4000, n_slots=2 * n_slots, logger=policy, random_state=0)
    df = df.assign(page=df["position"] // n_slots, position=df["position"] % n_slots)
    df = df.assign(banner=2 * df["banner"] + df["page"], good=df["relevance"])
    traffic = Traffic(df, {"policy": policy})
    assert "policy_warning" not in traffic.with_table(df[df["page"] == 0]).findings()
    found = traffic.findings().get("policy_warning")
    assert (found is not None) == (epsilon < 1)  # a full shuffle is right on any page
    assert traffic.findings_on_dask(3).get("policy_warning") == found
