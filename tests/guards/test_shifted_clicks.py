import pytest
from trackers import POLICIES, shifted, simulate


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("by", "way"), [(1, "down"), (-1, "up")])
def test_clicks_shifted_by_a_slot(policy, by, way):
    traffic = shifted(simulate(4000, policy, sizes="devices", rate=1), by)
    assert f"one slot {way}" in traffic.findings()["shifted_clicks"]


@pytest.mark.parametrize("by", [1, -1])
def test_with_a_fitted_curve_and_on_dask(by):
    traffic = shifted(simulate(3000, "slice", rate=1), by)
    found = traffic.findings(position_curve="fit")["shifted_clicks"]
    assert traffic.findings_on_dask(3)["shifted_clicks"] == found


def test_one_layout_alone():
    traffic = simulate(3000, "uniform")
    df = traffic.table
    click = df["click"].where(df["rule"] > 0, shifted(traffic, 1).table["click"])
    found = traffic.with_table(df.assign(click=click)).findings(position_curve="fit", layout="rule")
    assert "down in layout 0" in found["shifted_clicks"]


def test_a_last_slot_that_few_reach_stays_quiet():
    traffic = simulate(5000, "uniform", rate=1)
    df = traffic.table[traffic.table["position"] < 4]
    click = df["click"] * (df["banner"] % 12 ** df["position"] == 0)
    assert not click[df["position"] == 3].any()
    assert "shifted_clicks" not in traffic.with_table(df.assign(click=click)).findings()


def test_dropping_a_slot_that_cannot_be_clicked_works():
    traffic = simulate(1000, "uniform")
    df = traffic.table.assign(click=traffic.table["click"] * (traffic.table["position"] > 0))
    assert "shifted_clicks" in traffic.with_table(df).findings()
    assert not traffic.with_table(df[df["position"] > 0]).findings(position_gaps="ignore")
