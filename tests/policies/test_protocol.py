"""A user's policy can do all that a built-in one can, and inherits only what still holds."""

import ast
import importlib
import inspect
import re
import sys
from copy import deepcopy
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sklearn_cfd as cfd
from sklearn_cfd.datasets import make_banner_log, simulate_traffic
from sklearn_cfd.log import view_of
from sklearn_cfd.policies import PolicyTags, Recorded

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_cfd.ReliabilityWarning")

PACKAGE = Path(cfd.__file__).parent
# What calls a policy. A user's copy must do without these modules.
MACHINERY = {"_base", "_drawing", "_law", "_rules", "_simulation", "_sorted_table"}
PRIVATE = re.compile(r"from sklearn_cfd(\.policies)?\.(?!_kernels)(_\w+) import")
# Each builds a policy from a namespace of classes.
CASES = {
    "Uniform": lambda m: m.Uniform(),
    "Deterministic": lambda m: m.Deterministic(),
    "ABTest": lambda m: m.ABTest({"a": 0.6, "b": 0.4}),
    "TeamDraft": lambda m: m.TeamDraft("a", "b"),
    "Rearranged": lambda m: m.Rearranged.fair_pairs("a"),
    "EpsilonGreedy": lambda m: m.EpsilonGreedy("a", epsilon=0.4, n_candidates=5),
    "NoisyScores": lambda m: m.NoisyScores("s", scale=1),
    "PlackettLuce": lambda m: m.PlackettLuce.from_logits("z", log_rest="r", temperature=0.7),
    "SlotProbabilities": lambda m: m.SlotProbabilities(list("pqr")),
    "Switched": lambda m: m.Switched("rule", {1: m.Deterministic(), 2: m.TeamDraft("a", "b")}),
    "Repeated": lambda m: m.Repeated("query", "row"),
}
CLASSES = {
    name: kind
    for name in cfd.__all__
    if isinstance(kind := getattr(cfd, name), type) and cfd.Policy in kind.__mro__[1:]
}


def namespace(classes):
    return type("Namespace", (), classes)


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    """The built-in classes, from a user's package that holds their source and its helpers."""
    folder = tmp_path_factory.mktemp("user") / "my_policies"
    folder.mkdir()

    def copy(name, source):
        for inner, module in PRIVATE.findall(source):
            assert module not in MACHINERY, name
            if not (folder / f"{module}.py").exists():
                copy(module, (PACKAGE / inner[1:] / f"{module}.py").read_text(encoding="utf-8"))
        source = PRIVATE.sub(r"from my_policies.\2 import", source)
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and re.match(r"sklearn_cfd(?!._kern)", node.module):
                assert node.module == "sklearn_cfd.policies", name
                assert {alias.name for alias in node.names} <= set(cfd.policies.__all__), name
        assert not re.search(r"\b(banners|table|requests)\._", source), name
        (folder / f"{name}.py").write_text(source, encoding="utf-8")

    for name, kind in CLASSES.items():
        source = inspect.getsource(inspect.getmodule(kind))
        if kind is cfd.Uniform:  # it shares the base class's module
            header = "from __future__ import annotations\nimport numpy as np\n"
            source = f"{header}from sklearn_cfd.policies import Policy\n{inspect.getsource(kind)}"
        copy(name, source)
    sys.path.insert(0, str(folder.parent))
    yield namespace({n: getattr(importlib.import_module(f"my_policies.{n}"), n) for n in CLASSES})
    sys.path.remove(str(folder.parent))


def passing_through(kind):
    class Same(kind):
        def rank_probabilities(self, banners, rank):
            return super().rank_probabilities(banners, rank)

    # Switched has no probabilities of its own, but its rules pass through.
    return type("Same", (kind,), {}) if kind is cfd.Switched else Same


def numbers(name, policy):
    """Tables from the simulator, from a log in memory, and from Dask."""
    rng = np.random.default_rng(0)
    documents = rng.integers(3, size=40), np.arange(40) // 5, rng.normal(size=40)
    df = simulate_traffic(
        *documents,
        n_banners=600,
        n_slots=[2, 3],
        shuffled_share=0.2,
        logger=None if name == "Repeated" else policy,
        random_state=0,
    )
    if name in ("ABTest", "TeamDraft", "Rearranged"):  # some top products that no ranker had
        spoiled = (df["banner"] % 50 == 0) & (df["position"] == 0)
        df.loc[spoiled, policy.columns] = 9
    options = {"policy": policy, "shuffled": "shuffled", "impossible": "skip"}
    options |= {"resample": "banner"} if name == "SlotProbabilities" else {"position_curve": "fit"}
    log, scores = cfd.BannerLog(df, **options), ["logging_score", "relevance"]
    frame = dd.from_pandas(df.sample(frac=1, random_state=0), npartitions=2, sort=False)
    comparison = cfd.compare_models(df[scores].assign(leak=-df["position"].fillna(9)), log=log)
    found = [finding for own in comparison.warnings.values() for finding in own]
    return {
        "table": df,
        "findings": pd.DataFrame([(finding.code, finding.fix) for finding in found]),
        "pairs": pd.DataFrame({"weight": view_of(log).pairs.weight, "n": log.n_impossible}),
        "curve": pd.DataFrame() if log.position_curve is None else log.position_curve.table,
        "lift": cfd.estimate_lift(df[scores], log=log),
        "memory": cfd.compare_models(df[scores], log=log).models,
        "Dask": cfd.distributed.compare_models(frame, scores, **options).models,
    }


def test_every_built_in_policy_is_copied():
    assert CASES.keys() == CLASSES.keys()


@pytest.mark.parametrize("name", CASES)
def test_a_copy_and_a_subclass_give_the_built_ins_numbers(name, copies):
    expected = numbers(name, CASES[name](cfd))
    assert (expected["pairs"]["n"][0] > 0) == (name in ("ABTest", "TeamDraft", "Rearranged"))
    assert_frame_equal(expected["Dask"], expected["memory"], atol=1e-8)
    subclasses = namespace({key: passing_through(kind) for key, kind in CLASSES.items()})
    for classes in (copies, subclasses):
        policy = CASES[name](classes)
        assert not type(policy).__module__.startswith("sklearn_cfd")
        for part, table in numbers(name, policy).items():
            assert_frame_equal(table, expected[part], rtol=1e-9, obj=part)


def blurred(kind, among):
    """Shuffles half the time, unrecorded, in the banners of ``among`` products."""

    class Blurred(kind):
        def rank_probabilities(self, banners, rank):
            q = super().rank_probabilities(banners, rank)
            return q / 2 + 0.5 / among if banners.shape[1] == among else q

    return Blurred


@pytest.mark.parametrize("name", ["Deterministic", "ABTest", "TeamDraft", "PlackettLuce"])
def test_a_subclass_that_changes_one_banner_loses_the_shortcuts(name):
    parent = CASES[name](cfd)
    policy = CASES[name](namespace({name: blurred(CLASSES[name], among=4)}))
    options = {"n_candidates": 5, "logger": parent, "random_state": 0}
    last = make_banner_log(1, n_slots=4, **options).assign(banner=300, position=[3, 2, 1, 0])
    df = pd.concat([make_banner_log(300, n_slots=3, **options), last], ignore_index=True)
    law = view_of(cfd.BannerLog(df, policy=policy, position_curve=[1] * 4)).law
    for _, batch in law.batches(np.arange(301)):
        columns = [law.column(batch, rank)[:, 1] for rank in range(batch.n_shown)]
        assert_allclose(law.row(batch, 1), np.transpose(columns))
        assert law.prefix(batch, 1) is None and law.wide_row(batch, 1) is None
    with pytest.raises(ValueError, match="served by its parent's rule"):
        make_banner_log(10, n_slots=4, **options | {"logger": policy})


def drawing(df, policy):
    return view_of(cfd.BannerLog(df, policy=policy, position_curve=[1] * 4)).contents.drawing


def test_what_a_policy_declares(small):
    class Sampler(cfd.Policy):
        n_draws = 50
        sample_orderings = cfd.Uniform.sample_orderings

    class Slow(Sampler):
        policy_tags = PolicyTags(cost=700)

    assert [drawing(small, kind()).cost for kind in (cfd.Uniform, Sampler, Slow)] == [1, 5, 700]
    assert drawing(small, passing_through(cfd.Deterministic)()).fixed.all()
    assert not drawing(small, blurred(cfd.Deterministic, among=4)()).fixed.any()


def test_a_policy_can_neither_keep_nor_change_the_callers_table(small):
    class Keeps(cfd.Uniform):
        columns = ("x0",)

        def record_columns(self, table):
            assert not table.numbers("x0").flags.writeable
            return Recorded({"x0": table.numbers("x0")})

    data = {name: small[name].to_numpy(copy=True) for name in ("banner", "position", "click", "x0")}
    before = deepcopy(data["x0"])
    kept = drawing(data, Keeps()).recorded.per_entry["x0"]
    data["x0"][:] = 0
    assert_allclose(kept, before)


@pytest.mark.parametrize(
    ("member", "value", "message"),
    [
        ("policy_tags", {"cost": 2}, "must be a PolicyTags"),
        ("record_columns", lambda *_: {}, "must return a Recorded, got dict"),
        ("record_columns", lambda *_: Recorded({}, {"z": np.ones(3)}), "150 values as 'z'"),
        ("could_have_shown", lambda _, b: np.ones(b.shape), "could_have_shown must return shape"),
        ("product_probabilities", lambda _, b, j: np.full(b.shape, np.nan), "from 0 to 1"),
    ],
)
def test_a_wrong_optional_answer_is_refused(small, member, value, message):
    with pytest.raises(ValueError, match=message):
        drawing(small, type("Broken", (cfd.Uniform,), {member: value})())


def test_a_wrong_served_order_is_refused():
    class Twice(cfd.Uniform):
        def serve_requests(self, requests):
            return np.zeros(requests.score(0).shape, dtype=int), {}

    with pytest.raises(ValueError, match="lists each candidate once"):
        make_banner_log(5, logger=Twice())
    with pytest.raises(ValueError, match="cannot serve Repeated"):
        make_banner_log(5, logger=cfd.Repeated("query", "row"))
