"""What a subclass of a built-in policy inherits, and what it adds."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_cfd as cfd
from sklearn_cfd import distributed
from sklearn_cfd.log import view_of
from sklearn_cfd.policies import PolicyTags, tags_of

DATA = {"banner": [1] * 3, "position": [0, 1, 2], "click": [1, 0, 0], "w": [1.0, 2, 3]}


def sometimes_shuffled(parent, column, *arguments, **options):
    class Own(parent):
        def rank_probabilities(self, banners, rank):
            return 0.7 * (banners[column] == rank) + 0.1

    policy = Own(*arguments, **options)
    policy.columns = [*policy.columns, column]
    return policy


@pytest.mark.parametrize(
    "policy",
    [
        sometimes_shuffled(cfd.Uniform, "own"),
        sometimes_shuffled(cfd.Deterministic, "own"),
        sometimes_shuffled(cfd.PlackettLuce, "own", "w", rest_weight=0),
        cfd.Switched("banner", {1: sometimes_shuffled(cfd.Deterministic, "own")}),
    ],
)
def test_it_reads_its_own_columns(policy):
    log = cfd.BannerLog(DATA | {"own": [2, 0, 1]}, policy=policy)
    assert_allclose(view_of(log).pairs.weight, [0.8, 0.1])


@pytest.mark.parametrize("parent", [(cfd.Uniform, "own"), (cfd.PlackettLuce, "own", "w")])
def test_new_probabilities_need_a_new_sampler(parent):
    policy = sometimes_shuffled(*parent, **({"rest_weight": 0} if "w" in parent else {}))
    log = cfd.BannerLog(DATA | {"own": [2, 0, 1]}, policy=policy)
    with pytest.warns(
        cfd.ReliabilityWarning, match=r"Own changes its parent's .* sample_orderings"
    ):
        cfd.banner_disagreement(lambda rows: rows[:, 0], log=log, random_state=0)


def test_a_column_that_the_parents_array_hides_is_named():
    policy = sometimes_shuffled(cfd.Deterministic, "rank")
    cfd.BannerLog(DATA | {"rank": [0, 1, 2]}, policy=policy)
    with pytest.warns(cfd.ReliabilityWarning, match="lists column 'rank', but"):
        cfd.BannerLog(DATA | {"rank": [2, 0, 1]}, policy=policy)


def test_rounded_probabilities_keep_the_sampler():
    class Rounded(cfd.PlackettLuce):
        def rank_probabilities(self, banners, rank):
            return super().rank_probabilities(banners, rank).astype(np.float32)

    logs = [cfd.BannerLog(DATA, policy=k("w", rest_weight=0)) for k in (Rounded, cfd.PlackettLuce)]
    own, parent = (cfd.banner_disagreement(lambda r: r[:, 0], log=x, random_state=0) for x in logs)
    assert own == parent


def tagged(parent, tags):
    return type("Own", (parent,), {"policy_tags": tags})


@pytest.mark.parametrize(
    ("parent", "arguments"),
    [
        (cfd.Deterministic, ()),
        (cfd.Repeated, ("query", "product")),
        (cfd.SlotProbabilities, (["p0", "p1"],)),
        (cfd.TeamDraft, ("a", "b")),
        (cfd.Switched, ("rule", {1: cfd.Uniform()})),
    ],
)
def test_one_tag_keeps_the_parents_others(parent, arguments):
    policy = parent(*arguments)
    expected = replace(policy.policy_tags, cost=2)
    policy.__class__ = tagged(parent, PolicyTags(cost=2))
    assert tags_of(policy) == expected != PolicyTags(cost=2)
    policy.__class__ = tagged(type(policy), PolicyTags(needs_unshown=True))
    assert tags_of(policy) == replace(expected, needs_unshown=True)


@pytest.mark.parametrize("tags", [PolicyTags(), PolicyTags(is_fixed=False), PolicyTags(2, False)])
def test_a_tag_can_be_dropped(tags):
    assert not tags_of(tagged(cfd.Deterministic, tags)()).is_fixed


def test_an_inherited_fixed_tag_holds_only_for_the_parents_probabilities():
    slow = tagged(cfd.Deterministic, PolicyTags(cost=2))
    moving = sometimes_shuffled(cfd.Deterministic, "own")
    moving.policy_tags = PolicyTags(cost=2)
    data = DATA | {"own": [2, 0, 1], "mark": [True] * 3}
    assert view_of(cfd.BannerLog(data, policy=slow(), shuffled="mark")).contents.drawing.is_fixed
    assert not view_of(cfd.BannerLog(data, policy=moving)).contents.drawing.is_fixed


@pytest.mark.filterwarnings("ignore::sklearn_cfd.ReliabilityWarning")
@pytest.mark.parametrize("tags", [PolicyTags(cost=2), PolicyTags(context_columns=["region"])])
def test_a_tagged_subclass_pools_whole_queries_on_dask(tags):
    rng = np.random.default_rng(0)
    banner = np.arange(600).repeat(2)
    df = pd.DataFrame({"banner": banner, "query": banner % 60, "region": banner % 6})
    df["position"] = np.argsort(rng.random((600, 2))).ravel()
    df = df.assign(product=[0, 1] * 600, click=rng.random(1200) < 0.3)
    own = tagged(cfd.Repeated, tags)("query", "product")
    far = distributed.compare_models(dd.from_pandas(df, 4), ["product"], policy=own)
    log = cfd.BannerLog(df, policy=cfd.Repeated("query", "product"))
    near = cfd.compare_models(df[["product"]], log=log)
    assert_allclose(far.models["disagreement"], near.models["disagreement"], rtol=1e-9)
