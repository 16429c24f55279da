"""Few draws serve the plain metric, but not a curve or a lift."""

import numpy as np
import pytest

import sklearn_cfd as cfd


class Sampler(cfd.Policy):
    columns = ("weight",)

    def __init__(self, n_draws):
        self.n_draws = n_draws

    def sample_orderings(self, banners, size, rng):
        noise = rng.gumbel(size=(len(banners), size, banners.n_shown))
        return np.argsort(-np.log(banners["weight"])[:, None] - noise, axis=2)


@pytest.fixture(scope="module")
def df():
    return cfd.datasets.make_banner_log(5000, n_slots=3, n_candidates=3, random_state=0)


def test_a_curve_from_few_draws_is_too_steep_and_says_so(df):
    exact = cfd.BannerLog(
        df, policy=cfd.PlackettLuce("weight", rest_weight=0), position_curve="fit"
    )
    with pytest.warns(cfd.ReliabilityWarning, match="from 10 draws a click"):
        few = cfd.BannerLog(df, policy=Sampler(10), position_curve="fit")
    enough = cfd.BannerLog(df, policy=Sampler(200), position_curve="fit")
    last = [log.position_curve.table["exposure"].iloc[-1] for log in (exact, few, enough)]
    assert last[1] < 0.95 * last[0] and last[2] == pytest.approx(last[0], rel=0.02)


def test_without_a_curve_only_the_lift_warns(df):
    log = cfd.BannerLog(df, policy=Sampler(20))
    exact = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", rest_weight=0))
    own, truth = (
        cfd.compare_models(df[["x0"]], log=x).models["disagreement"] for x in (log, exact)
    )
    assert own["x0"] == pytest.approx(truth["x0"], abs=0.005)
    with pytest.warns(cfd.ReliabilityWarning) as caught:
        cfd.estimate_lift(df[["x0"]], log=log)
    assert any("from 20 draws a click" in str(w.message) for w in caught)
