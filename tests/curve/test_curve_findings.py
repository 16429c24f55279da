import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, Deterministic, ReliabilityWarning, Uniform, compare_models
from sklearn_cfd.datasets import make_banner_log

OPTIONS = {"policy": Deterministic(), "shuffled": "shuffled", "position_curve": "fit"}


def traffic(n, n_slots=4, share=1, first=0, **options):
    options = {"logger": Deterministic(), "random_state": first} | options
    df = make_banner_log(n, n_slots=n_slots, n_candidates=n_slots, shuffled_share=share, **options)
    return df.assign(banner=df["banner"] + first)


@pytest.fixture(scope="module")
def common():
    return traffic(5000, share=0.5).assign(device="pc")


@pytest.mark.parametrize("kind", ["few clicks", "no clicks", "no randomness", "longer"])
def test_thirty_banners_of_a_new_device_do_not_void_the_rest(common, kind):
    new = traffic(30, 9 if kind == "longer" else 4, int(kind != "no randomness"), 10_000)
    new["click"] *= kind != "no clicks"
    df = pd.concat([common, new.assign(device="watch")], ignore_index=True)
    log = BannerLog(df, layout="device", **OPTIONS)
    watch = log.position_curve.table.query("layout == 'watch'")
    assert (1 / (watch["position"] + 1)).between(watch["ci_low"], watch["ci_high"]).all()
    assert watch["exposure"].between(0.1, 1.5).all()
    got = compare_models(df[["x0", "x1"]], log=log)
    alone = compare_models(common[["x0", "x1"]], log=BannerLog(common, **OPTIONS))
    assert_allclose(got.models.iloc[:, :4], alone.models.iloc[:, :4], atol=0.003)
    frame = dd.from_pandas(df, npartitions=3)
    on_dask = cfd.distributed.compare_models(frame, ["x0", "x1"], layout="device", **OPTIONS)
    pd.testing.assert_frame_equal(on_dask.models, got.models, atol=1e-9)


def test_layouts_that_are_material_together_are_still_refused(common):
    new = traffic(600, share=0, first=10_000)
    df = pd.concat([common, new.assign(device=(new["banner"] % 20).astype(str))], ignore_index=True)
    with pytest.raises(ValueError, match="nothing to fit"):
        BannerLog(df, layout="device", **OPTIONS)


@pytest.mark.parametrize("share", [0, 1])
def test_one_long_banner_stays_level_past_the_others(common, share):
    df = pd.concat([common, traffic(1, 1000, share, 10_000)], ignore_index=True)
    df.loc[len(df) - 1, "click"] = 1
    log = BannerLog(df, **OPTIONS)
    table = log.position_curve.table
    alone = BannerLog(common, **OPTIONS).position_curve.table
    assert_allclose(table["exposure"][:4], alone["exposure"], rtol=0.01)
    assert_allclose(table["exposure"][4:], table["exposure"][3])
    assert table["ci_low"].iloc[-1] < 1 / 1000


def test_a_curve_that_rises():
    df = traffic(3000)
    with pytest.warns(ReliabilityWarning, match="position 3 is seen 4 times.*inverse weights"):
        BannerLog(df, policy=Uniform(), position_curve=[1, 2, 3, 4])
    stored = pickle.dumps(BannerLog(df, policy=Uniform(), position_curve=[1, 2, 3, 4], check=False))
    assert [f.code for f in pickle.loads(stored)._view.fit.findings] == ["curve_rises"]
    BannerLog(df, policy=Uniform(), position_curve=[1, 0.8, 1.3, 0.7])

    df = traffic(3000, position_bias=lambda r, n: np.array([0.3, 0.6, 1, 0.5])[r])
    with pytest.warns(ReliabilityWarning, match="rises: position 2"):
        BannerLog(df, policy=Uniform(), position_curve="fit")
    with pytest.raises(ValueError, match=r"none that is sound.*rises"):
        compare_models(df[["x0"]], log=BannerLog(df, policy=Uniform()), metric="clicks")
    log = BannerLog(df, policy=Uniform(), position_curve="fit", waive="curve_rises")
    assert not any(compare_models(df[["x0"]], log=log, metric="clicks").warnings.values())
