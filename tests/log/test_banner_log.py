import copy
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sklearn_cfd import (
    BannerLog,
    counterfactual_disagreement,
    rank_probabilities,
)

import oracles


def test_repr(table, policy):
    table.loc[9] = ["d", 0, 1, 1, 1, 0, 1, 5]
    assert repr(BannerLog(table, policy=policy)) == (
        "BannerLog(10 rows, 4 banners, 3 clicks, 4 usable pairs; skipped 1 banner with no click "
        "and 1 click with no alternative product; "
        "policy=PlackettLuce('weight', total_weight='total_weight'))"
    )


def test_progress_bar(table, policy, capsys):
    BannerLog(table, policy=policy)
    assert capsys.readouterr().err == ""
    BannerLog(table, policy=policy, verbose=True)
    assert "2/2" in capsys.readouterr().err


def test_later_changes_to_the_table_do_not_reach_the_log(small, small_value, policy):
    data = {name: small[name].to_numpy(copy=True) for name in small}
    log = BannerLog(data, policy=policy)
    stored = pickle.dumps(log)
    for column in data.values():
        column[:] = 0
    target = log.target
    target.iloc[:] = 0
    assert pickle.dumps(log) == stored
    assert counterfactual_disagreement(small["click"], small["x0"], log=log) == pytest.approx(
        small_value
    )


def test_slices(small, small_pairs, policy):
    log, wanted = BannerLog(small, policy=policy), small["banner"] % 2 == 0
    expected = oracles.disagreement([p for p in small_pairs if wanted[p[0]]], small["x0"])
    rows = np.flatnonzero(wanted)
    for part in (
        log[wanted],
        log[wanted[::-1]],
        log[rows, ...],
        log[rows - len(log)],
        log[::-1][-1 - rows],
    ):
        assert part.shape == (len(rows),)
        assert part.n_banners == 75
        pd.testing.assert_series_equal(part.target, small["click"][wanted])
        score = small["x0"].to_numpy()[rows]
        assert counterfactual_disagreement(None, score, log=part) == pytest.approx(expected)
    for key in ([len(log)], [-len(log) - 1], np.array([2**63 + 1], "uint64")):
        with pytest.raises(IndexError):
            log[key]
    for key in (3, "click", [0.5], [True], [[0]]):
        with pytest.raises(TypeError):
            log[key]


def test_copies_share_the_log(traffic):
    log = traffic[1]
    assert copy.deepcopy(log) is log
    assert clone(log) is log


def work(log, score):
    threaded = rank_probabilities(np.ones((2000, 12)), 1, rank=3, n_jobs=2)
    return counterfactual_disagreement(None, score, log=log), threaded.mean()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:.*fork:RuntimeWarning")
@pytest.mark.parametrize("start", ["threads", "fork", "spawn", "loky"])
def test_one_log_from_threads_and_processes(small, policy, start):
    small.index = "row" + small.index.astype(str)
    scores = [small["x0"][small["banner"] % 4 == k] for k in range(4)] * 4
    expected = [work(BannerLog(small, policy=policy), score) for score in scores]
    log = BannerLog(small, policy=policy)
    if start == "threads":
        with ThreadPoolExecutor(8) as pool:
            got = list(pool.map(work, [log] * 16, scores))
    elif start == "loky":
        # With max_nbytes=0 every array arrives as a read-only memory map.
        got = joblib.Parallel(2, max_nbytes=0, timeout=120)(
            joblib.delayed(work)(log, s) for s in scores
        )
    else:
        with multiprocessing.get_context(start).Pool(1) as pool:
            got = pool.starmap_async(work, [(log, score) for score in scores]).get(120)
    assert got == expected
