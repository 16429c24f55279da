import numpy as np
import pytest
from trackers import simulate


@pytest.fixture(scope="module")
def traffic():
    return simulate(3000, "uniform")


def priced(traffic, price):
    return traffic.with_table(traffic.table.assign(price=price))


@pytest.mark.parametrize("unit", [1e-300, 1, 1e300])
def test_dear_products_that_got_no_click(traffic, unit):
    df = traffic.table
    is_dear = (df.index % 100 == 0) & (df["click"] == 0)
    dear = priced(traffic, np.where(is_dear, 512, 2) * unit)
    found = dear.findings(value="price")["rare_values"]
    assert found.startswith(f"{is_dear.sum()} shown rows")
    assert f"{3 * 256 / df['click'].sum():.0%} to the total" in found
    assert dear.findings_on_dask(3, value="price")["rare_values"] == found
    assert not dear.findings(value="price", waive="rare_values")


@pytest.mark.parametrize("seed", range(5))
def test_a_long_tail_and_revenue_on_clicks_alone_stay_quiet(traffic, seed):
    price = np.random.default_rng(seed).lognormal(sigma=2, size=len(traffic.table))
    for values in (price, np.where(traffic.table["click"], price, np.nan)):
        assert not priced(traffic, values).findings(value="price")
