"""Several rules in one log, against a separate log for each."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, Switched
from sklearn_cfd.datasets import make_banner_log, simulate_traffic
from sklearn_cfd.log import view_of

CURVE = [1, 1 / 2, 1 / 3, 1 / 4]


class Sampler(cfd.Policy):
    columns = ("weight", "rest_weight")
    n_draws = 200

    def sample_orderings(self, banners, size, rng):
        rest = banners["rest_weight"][:, 0]
        return cfd.sample_orderings(banners["weight"], rest, size=size, random_state=rng)


RULES = {
    "even test": cfd.ABTest({"a": 0.5, "b": 0.5}),
    "uneven test": cfd.ABTest({"a": 0.8, "b": 0.2}),
    "fixed": cfd.Deterministic(),
    "greedy": cfd.EpsilonGreedy("a", epsilon="epsilon", n_candidates=6),
    "softmax": cfd.PlackettLuce("w"),
    "fitted": cfd.PlackettLuce.fitted("s"),
    "repeated": cfd.Repeated("query", "row"),
    "sampler": Sampler(),
}
EXACT = {name: rule for name, rule in RULES.items() if name not in ("fitted", "sampler")}


@pytest.fixture(scope="module")
def history():
    """The rules take turns, the rows are in any order, and each rule has only its own columns."""
    rng, parts = np.random.default_rng(0), []
    documents = rng.integers(3, size=120), np.arange(120) // 6, rng.normal(size=120)
    for k, (name, rule) in enumerate(RULES.items()):
        df = simulate_traffic(
            *documents,
            n_banners=700,
            n_slots=[3, 4],
            shuffled_share=0.1,
            logger=None if name in ("repeated", "sampler") else rule,
            random_state=k,
        )
        kept = ["position", "click", "shuffled", "relevance", "logging_score", *rule.columns]
        parts.append(df[kept].assign(banner=df["banner"] * len(RULES) + k, rule=name))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


def log_of(df, policy, **options):
    return BannerLog(df, policy=policy, shuffled="shuffled", **options)


def pairs_of(df, log):
    """Each pair's weight, by the labels of its two rows."""
    pairs = view_of(log).pairs
    weight = pairs.weight * (1 if pairs.scale is None else pairs.per_pair(pairs.scale))
    rows = df.index[pairs.per_pair(pairs.clicked)], df.index[pairs.other]
    return pd.Series(weight, pd.MultiIndex.from_arrays(rows)).sort_index()


@pytest.mark.parametrize("curve", [None, CURVE])
def test_the_pairs_are_those_of_separate_logs(history, curve):
    options = {"position_curve": curve, "check": False}
    log = pickle.loads(pickle.dumps(log_of(history, Switched("rule", RULES), **options)))
    parts = history.groupby("rule")
    apart = [pairs_of(df, log_of(df, RULES[name], **options)) for name, df in parts]
    pd.testing.assert_series_equal(pairs_of(history, log), pd.concat(apart).sort_index())
    assert log.policy.policies["fitted"].fitted_params["temperature"] == pytest.approx(1, abs=0.2)
    assert not RULES["fitted"].fitted_params


def test_one_curve_and_no_alarm_in_memory_and_on_dask(history):
    df = history[history["rule"].isin(EXACT)].astype({"rule": "category"})
    policy, scores = Switched("rule", EXACT), ["relevance", "logging_score"]
    log = log_of(df, policy, position_curve="fit")
    assert_allclose(log.position_curve.table["exposure"], CURVE, rtol=0.2)
    assert cfd.check_policy(log).passed
    options = {"policy": policy, "shuffled": "shuffled", "position_curve": "fit"}
    frame = dd.from_pandas(df, npartitions=3, sort=False)
    got = cfd.distributed.compare_models(frame, scores, **options).models
    expected = cfd.compare_models(df[scores], log=log).models
    assert_frame_equal(got.iloc[:, :5], expected.iloc[:, :5], atol=1e-8)


def test_dask_where_rules_have_other_contexts_and_partitions_have_other_rules(history):
    df = history.query("rule in ('repeated', 'fixed', 'even test')").sort_values(["rule", "banner"])
    later = df["rule"].eq("repeated") & (df["banner"] > 2800)
    df = df.assign(rule=df["rule"].mask(later, "renamed"), search=df["query"].where(later))
    rules = {name: RULES[name] for name in ("fixed", "even test")}
    contexts = {"repeated": RULES["repeated"], "renamed": cfd.Repeated("search", "row")}
    # With no context, the partitions stay as they are.
    for policies in (rules | contexts, rules):
        own = df[df["rule"].isin(policies)]
        options = {"policy": Switched("rule", policies), "shuffled": "shuffled"}
        frame = dd.from_map(lambda rule, own=own: own[own["rule"] == rule], list(policies))
        got = cfd.distributed.compare_models(
            frame, ["relevance"], partitioned_by_banner=True, **options
        )
        expected = cfd.compare_models(own[["relevance"]], log=BannerLog(own, **options))
        assert_frame_equal(got.models.iloc[:, :5], expected.models.iloc[:, :5], atol=1e-8)


@pytest.mark.filterwarnings("ignore:The log rarely shows")
def test_a_rule_that_shuffles_is_the_same_as_the_shuffled_flag():
    df = make_banner_log(3000, logger=cfd.Deterministic(), shuffled_share=0.1, random_state=0)
    policy = Switched("shuffled", {False: cfd.Deterministic(), True: cfd.Uniform()})
    logs = BannerLog(df, policy=policy), log_of(df, cfd.Deterministic())
    assert logs[0].reach == pytest.approx(logs[1].reach)
    assert_frame_equal(*(cfd.compare_models(df[["x0"]], log=log).models for log in logs))
    assert_frame_equal(*(cfd.estimate_lift(df[["x0"]], log=log) for log in logs))


def test_nested_switches_and_any_kind_of_table_and_value():
    inner = Switched("share", {0.5: RULES["even test"], 0.8: RULES["uneven test"]})
    days = pd.Timestamp("2024-05-01"), pd.Timestamp("2024-05-02")
    nested = Switched("day", {days[0]: cfd.Uniform(), days[1]: inner})
    df = make_banner_log(600, logger=nested, random_state=0)
    df["rule"] = (10 * df["share"]).fillna(0)
    flat = Switched("rule", {0: cfd.Uniform(), 5: RULES["even test"], 8: RULES["uneven test"]})
    expected = pairs_of(df, BannerLog(df, policy=flat))
    for table in (df, df.convert_dtypes(), pl.from_pandas(df), df.to_dict("list")):
        for policy in (nested, flat):
            assert_allclose(pairs_of(df, BannerLog(table, policy=policy)), expected)


@pytest.mark.parametrize(
    ("rows", "column", "value", "message"),
    [
        ("banner == 9", "rule", "new", r"no policy \(1 banner, first in banner 9.*It is 'new'"),
        ("banner == 9", "rule", None, r"'rule' is missing.*first in banner 9"),
        ("banner == 9 and position == 1", "rule", "fixed", r"varies.*first in banner 9"),
        ("shuffled == 0 and rule == 'greedy'", "epsilon", np.nan, "'epsilon' is missing"),
        ("rule == 'uneven test' and position == 0", ["a", "b"], 9, r"^ABTest.*0.8.*could not"),
        # Another rule's unshown rows must not stand in for this one's.
        ("rule == 'even test'", "rule", "softmax", "unshown candidates is unknown"),
    ],
)
def test_bad_tables(history, rows, column, value, message):
    df = history[history["rule"].isin(EXACT)].copy()
    if value == "softmax":
        df = df.assign(rule=df["rule"].replace("softmax", "fixed"), w=1.0)
    df.loc[df.eval(rows), column] = value
    options = {"policy": Switched("rule", EXACT), "shuffled": "shuffled"}
    with pytest.raises(ValueError, match=message):
        BannerLog(df, **options)
    with pytest.raises(ValueError, match=message):
        frame = dd.from_pandas(df, npartitions=2, sort=False)
        cfd.distributed.compare_models(frame, ["relevance"], **options)


def test_bad_declarations(history):
    for policies in ({}, [cfd.Uniform()], {"May": cfd.Uniform}):
        with pytest.raises(ValueError, match="a policy for each value"):
            Switched("rule", policies)

    class Ignored(Switched):
        rank_probabilities = cfd.Uniform.rank_probabilities

    with pytest.raises(ValueError, match="would never be called"):
        BannerLog(history, policy=Ignored("rule", RULES))


def test_an_ab_test_with_only_arm_names_is_told_what_to_use():
    df = make_banner_log(50, logger=cfd.Deterministic(), random_state=0).assign(arm="A")
    advice = r"only the arm's name.*use Repeated.*record every ranker's rank"
    with pytest.raises(ValueError, match=advice):
        cfd.ABTest("arm")
    policy = cfd.ABTest({"A": 0.5, "B": 0.5})
    with pytest.raises(ValueError, match=f"missing column 'A'.*{advice}"):
        BannerLog(df, policy=policy)
    with pytest.raises(ValueError, match=f"missing column 'A'.*{advice}"):
        cfd.distributed.compare_models(dd.from_pandas(df, npartitions=2), ["x0"], policy=policy)


def test_shares_that_are_swapped_between_rules_do_not_cancel():
    tests = [cfd.ABTest({"a": share, "b": 1 - share}) for share in (0.3, 0.7)]
    served, declared = (cfd.Switched("month", dict(enumerate(own))) for own in (tests, tests[::-1]))
    df = cfd.datasets.make_banner_log(
        6000, n_slots=4, n_candidates=4, logger=served, random_state=0
    )
    BannerLog(df, policy=served)
    with pytest.warns(cfd.ReliabilityWarning, match="did not make this log"):
        assert not cfd.check_policy(BannerLog(df, policy=declared)).passed
