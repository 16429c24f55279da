import numpy as np
import pytest
from trackers import POLICIES, simulate, summed

import sklearn_cfd as cfd


@pytest.mark.parametrize("policy", POLICIES)
def test_sums_warn_and_double_clicks_do_not(policy):
    traffic = simulate(1000, policy, users="double clicks")
    assert "summed_clicks" not in traffic.findings()
    for showings in (10, 1000):
        assert "value='click'" in summed(traffic, showings).findings()["summed_clicks"]


def test_the_fix_gives_the_number_of_the_raw_log():
    traffic = summed(simulate(500, "given"), 1000)
    df = traffic.table
    appeal = df["chance"] * (df["position"] + 1) ** 0.8
    beaten_by = df.groupby("banner")["good"].rank(ascending=False) - 1
    found = cfd.counterfactual_disagreement(None, df["good"], log=traffic.log(value="click"))
    assert found == pytest.approx(np.average(beaten_by / 9, weights=appeal), abs=0.005)


def test_a_value_does_not_mend_a_fitted_curve():
    traffic = simulate(1000, "uniform")
    options = {"value": "click", "position_curve": "fit"}
    assert "too flat" in summed(traffic).findings(**options)["summed_clicks"]
    prices = traffic.table["click"] * (5 + 3 * traffic.table["product"])
    assert not traffic.with_table(traffic.table.assign(click=prices)).findings(**options)


def test_a_robot_is_no_sum():
    traffic = simulate(1000, "uniform")
    click = traffic.table["click"].where(traffic.table["banner"] % 500 > 0, 10**6)
    assert not traffic.with_table(traffic.table.assign(click=click)).findings()


def test_dask_finds_the_same():
    traffic = summed(simulate(500, "ab"))
    assert traffic.findings_on_dask(3)["summed_clicks"] == traffic.findings()["summed_clicks"]
