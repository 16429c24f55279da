"""Real clicks from right logs: RankLens, by the Metarank project, and the 3bij3 news study."""

import numpy as np
import pandas as pd
import pytest

import sklearn_cfd as cfd


@pytest.mark.parametrize("name", ["ranklens", "news"])
def test_shuffled_lists(name, outside_data):
    if name == "news":
        df = pd.read_csv(outside_data / "news" / "stories.csv.gz").query("not reshown")
    else:
        df = cfd.io.read_metarank(outside_data / "ranklens" / "events.jsonl.gz")
    log = cfd.BannerLog(df, policy=cfd.Uniform(), cluster="user")
    noise = pd.Series(np.random.default_rng(0).random(len(df)), df.index)
    assert not cfd.compare_models({"noise": noise}, log=log).warnings["data"]
