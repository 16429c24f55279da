import pickle

import numpy as np
import pytest

from sklearn_cfd import BannerLog, PlackettLuce, Uniform


@pytest.mark.parametrize(
    ("column", "bad", "cause", "fix"),
    [
        ("weight", -1, "negative", "log the value"),
        ("weight", 0, "zero", "log the value"),
        ("weight", np.nan, "missing", "log the value"),
        ("weight", 9, "below the sum", "all candidates"),
        ("total_weight", 11, "varies within", "same value"),
        ("total_weight", np.nan, "missing", "each of its shown rows"),
        ("position", 0, "repeated position", "duplicate"),
        ("position", 4, "gap", "position_gaps"),
        ("position", 1.5, "whole number", "from 0 or 1"),
        ("position", -1, "whole number", "unshown"),
        ("position", np.inf, "whole number", "from 0 or 1"),
        ("click", np.nan, "missing", "False"),
        ("click", -1, "negative", "False"),
        ("shuffled", 1, "varies within", "every row"),
        ("shuffled", 2, "not a boolean", "every row"),
        ("user", 2, "varies within", "same cluster"),
        ("time", np.nan, "missing time", "Fill"),
    ],
)
def test_errors_name_the_cause_the_banner_and_the_fix(table, policy, column, bad, cause, fix):
    table.loc[[4, 7], column] = bad
    with pytest.raises(
        ValueError, match=f"{cause}.*2 banners, first in banner 'b'.*{fix}"
    ) as caught:
        BannerLog(table[::-1], policy=policy, shuffled="shuffled", cluster="user", time="time")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda df: df.drop(columns="total_weight"), {}, "missing column 'total_weight'"),
        (lambda df: df.assign(click=0), {}, "no usable pair.*no clicks"),
        (lambda df: df[df["position"] == 0], {}, "no usable pair.*one product"),
        (lambda df: df.drop(3), {}, "gap.*banner 'b'"),
        (lambda df: df.assign(position=df["position"] + 2), {}, "gap"),
        (
            lambda df: df.assign(position=df["position"].drop(4)),
            {"position_gaps": "ignore"},
            "no position",
        ),
        (lambda df: df.assign(position=df["position"][:6]), {}, "every row of a banner"),
        (lambda df: df, {"policy": PlackettLuce("weight")}, "total_weight=.*rest_weight=0"),
        (lambda df: df, {"policy": "weight"}, "must be a Policy"),
        (lambda df: df, {"resample": "all"}, "resample"),
        (lambda df: df, {"click": np.ones(9)}, "column names"),
        (lambda df: df.assign(time="2024-01-02"), {"time": "time"}, "holds text"),
        (
            lambda df: df.assign(weight=[1e60, 1e30, 1] * 3),
            {"policy": PlackettLuce("weight", rest_weight=0)},
            "no usable pair.*deterministic",
        ),
        (
            lambda df: df.iloc[[0] * 257].assign(position=range(257)),
            {"policy": PlackettLuce("weight", rest_weight=0)},
            "limit of 256",
        ),
        (
            lambda df: df.iloc[[0] * 50_000].assign(position=range(50_000)),
            {"policy": Uniform()},
            "pairs, and the limit",
        ),
    ],
)
def test_bad_logs(table, policy, change, options, message):
    with pytest.raises(ValueError, match=message):
        BannerLog(change(table), **{"policy": policy, **options})
