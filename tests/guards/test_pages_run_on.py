import pytest
from trackers import simulate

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
