"""A report on Dask against the same in memory, however the rows are divided."""

import inspect
import itertools

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.linear_model import Ridge

import sklearn_cfd as cfd
from sklearn_cfd import BannerLog, distributed
from sklearn_cfd.datasets import make_banner_log, simulate_traffic
from sklearn_cfd.distributed._graph import Parcel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_cfd.ReliabilityWarning")

MODELS = ["logging_score", "relevance"]
SOFTMAX = cfd.PlackettLuce("weight", total_weight="total_weight")
REPEATED = cfd.Repeated("query", "row")


@pytest.fixture(scope="module")
def threads():
    """A cluster shuffles through Arrow, which has its own rules for types."""
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(processes=False, n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["local", "cluster"])
def scheduler(request):
    chosen = request.getfixturevalue("threads") if request.param == "cluster" else "sync"
    with dask.config.set(scheduler=chosen):
        yield


def traffic(logger=None, **options):
    rng = np.random.default_rng(0)
    documents = rng.integers(3, size=120), np.arange(120) // 6, rng.normal(size=120)
    df = simulate_traffic(
        *documents, n_banners=1500, n_slots=[3, 4], logger=logger, random_state=0, **options
    )
    return labelled(df)


def labelled(df):
    banner = df["banner"]
    return df.assign(
        user=banner % 301,
        device=np.array(["phone", "desk", "watch"])[banner % 7 % 3],
        price=1.0 + banner % 5,
        day=pd.Timestamp("2024-05-01", tz="Asia/Tokyo") + pd.to_timedelta(banner, unit="h"),
    )


def from_parts(parts):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(lambda k: parts[k], range(len(parts)), meta=parts[0][:0])


def uneven(df):
    """Whole banners, in partitions that lack rows, clicks, a device or a size."""
    by_banner = df.groupby("banner")
    kind = np.select(
        [
            by_banner["click"].transform("max") == 0,
            df["device"] == "watch",
            by_banner["position"].transform("count") == 3,
        ],
        [1, 2, 3],
        4,
    )
    return [df[kind == k] for k in range(5)]


def assert_same_report(df, parts, scores=MODELS, by="device", whole=False, **options):
    baseline = next(iter(scores))
    given = scores if isinstance(scores, dict) else df[scores]
    X = df[["logging_score", "relevance"]]
    log = BannerLog(df, **options)
    near = cfd.make_report(given, log=log, baseline=baseline, by=df[by], X=X)
    far = distributed.make_report(
        from_parts(parts), scores, baseline=baseline, by=by, partitioned_by_banner=whole, **options
    )
    for name in ("lift", "paired_lift", "segments"):
        pd.testing.assert_frame_equal(getattr(far, name), getattr(near, name), rtol=1e-9, atol=1e-9)
    for name in ("models", "pairs", "by_rank", "by_size"):
        tables = (getattr(report.comparison, name) for report in (far, near))
        tables = (table.drop(columns="placebo", errors="ignore") for table in tables)
        pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=1e-9)
    assert (far.status, far.winner, far.assumed) == (near.status, near.winner, near.assumed)
    assert far.to_dict()["findings"].keys() == near.to_dict()["findings"].keys()
    pd.testing.assert_series_equal(pd.Series(far.facts), pd.Series(near.facts), rtol=1e-9)
    if near.never_shown is None:
        assert far.never_shown is None
    else:
        pd.testing.assert_series_equal(far.never_shown, near.never_shown, rtol=1e-9)
    return far


@pytest.mark.parametrize(
    "policy",
    [
        cfd.Uniform(),
        cfd.Deterministic(),
        cfd.ABTest({"a": 0.7, "b": 0.3}),
        cfd.TeamDraft("a", "b"),
        cfd.EpsilonGreedy("a", epsilon=0.4, n_candidates=6),
        cfd.NoisyScores("s", scale=1.0),
        cfd.Rearranged.adjacent_swap("a", share=0.5),
        cfd.Switched("rule", {1: cfd.TeamDraft("a", "b"), 2: cfd.Deterministic()}),
        REPEATED,
    ],
    ids=lambda policy: type(policy).__name__,
)
def test_every_policy(policy):
    df = traffic(None if policy is REPEATED else policy, shuffled_share=0.2)
    assert_same_report(df, uneven(df), whole=True, policy=policy, shuffled="shuffled")


@pytest.mark.parametrize(
    "options",
    [
        {"position_curve": "fit", "layout": "device", "cluster": "user", "time": "day"},
        {"position_curve": "fit", "layout": ["device", "shuffled"], "value": "price"},
        {"position_curve": [1, 0.6, 0.4, 0.3], "cluster": ["user", "device"], "check": False},
        {"resample": "banner"},
        {"resample": "banner", "position_curve": "fit"},
        {"position_gaps": "ignore", "position_curve": "fit"},
    ],
    ids=str,
)
def test_every_option(options):
    df = make_banner_log(
        2000, n_slots=[3, 4], n_candidates=6, include_unshown=True, random_state=0
    ).pipe(labelled)
    df["shuffled"] = df["banner"] % 2 == 0
    if "position_gaps" in options:
        df["position"] += 1 + (df["position"] >= df["banner"] % 3)
    options = {"policy": cfd.PlackettLuce("weight"), **options}
    assert assert_same_report(df, uneven(df), whole=True, **options).never_shown.min() > 0


def test_another_logs_curve_and_estimators(scheduler):
    df = traffic()
    curve = BannerLog(df, policy=SOFTMAX, position_curve="fit", layout="device").position_curve
    model = Ridge().fit(df[["relevance"]], df["click"])
    scores = {"old": "logging_score", 7: model}
    parts = [df[k::3] for k in range(3)]
    assert_same_report(df, parts, scores, policy=SOFTMAX, position_curve=curve, layout="device")


def test_skipped_banners():
    policy = cfd.ABTest({"a": 0.5, "b": 0.5})
    df = traffic(policy)
    flipped = df.groupby("banner")["position"].transform("max") - df["position"]
    df["position"] = df["position"].where(df["banner"] >= 50, flipped)
    parts = [df[df["banner"] < 50], *uneven(df[df["banner"] >= 50])]
    report = assert_same_report(df, parts, whole=True, policy=policy, impossible="skip")
    assert report.facts["n_impossible"] > 30


def test_a_policy_that_allows_no_curve():
    df = traffic(cfd.Uniform())
    df = df[df.groupby("banner")["position"].transform("count") == 3]
    chances = {f"p{k}": (df["position"] >= k) / (3 - k) for k in range(3)}
    df = df.assign(**chances)
    policy = cfd.SlotProbabilities(list(chances))
    report = assert_same_report(df, uneven(df), policy=policy, resample="banner")
    assert "curve" not in report.lift.index.get_level_values("method")


@pytest.mark.parametrize(
    "label",
    [
        lambda df: df["device"].where(df["device"] != "watch").astype("category"),
        lambda df: pd.cut(df["user"], [0, 100, 400]),
        lambda df: (df["user"] % 3).astype("Int64").where(df["device"] != "watch"),
        lambda df: df["user"] > 100,
    ],
    ids=["category", "interval", "nullable", "boolean"],
)
def test_segment_labels(scheduler, label):
    df = traffic().assign(label=label)
    parts = uneven(df)
    if "phone" in set(df["label"].dropna()):
        parts = [p.assign(label=p["label"].cat.remove_unused_categories()) for p in parts]
    assert_same_report(df, parts, by="label", policy=SOFTMAX)


@pytest.mark.parametrize("whole", [False, True])
def test_ids_whose_type_differs_between_partitions(scheduler, whole):
    df = traffic()
    df["user"] += 2**32 * (df["banner"] >= 1000)
    df["score"] = 2**60 + (df["relevance"] * 100).astype(int)
    split = df["banner"] // 500 if whole else (df["banner"] + df["position"]) // 500
    split = split.clip(upper=2).where(df["banner"] < 1000, 2)
    kinds = ["int32", "float64", "int64"]
    parts = [df[split == k].astype({"banner": t, "user": t}) for k, t in enumerate(kinds)]
    report = assert_same_report(
        df, parts, ["logging_score", "score"], whole=whole, policy=SOFTMAX, cluster="user"
    )
    assert report.comparison.models["tied_share"]["score"] < 0.9


def test_a_banner_in_two_files_is_found_though_dask_merges_files_for_a_scan(tmp_path):
    df = traffic()
    df[df["banner"] <= 700].to_parquet(tmp_path / "0.parquet")
    df[df["banner"] >= 700].to_parquet(tmp_path / "1.parquet")
    frame = dd.read_parquet(tmp_path)
    scores = {name: name for name in df.select_dtypes(float)}
    with pytest.raises(ValueError, match="more than one partition"):
        distributed.compare_models(frame, scores, policy=SOFTMAX, partitioned_by_banner=True)


def test_bins_that_differ_between_partitions_are_refused():
    parts = [part.assign(band=pd.cut(part["banner"], 2)) for part in uneven(traffic())[1:]]
    with pytest.raises(ValueError, match="different bins in column 'band'"):
        distributed.make_report(
            from_parts(parts), MODELS, policy=SOFTMAX, baseline=MODELS[0], by="band"
        )


def test_ids_that_are_text_in_some_partitions_are_refused():
    df = traffic()
    parts = [df[df["banner"] < 500], df[df["banner"] >= 500].astype({"user": str})]
    with pytest.raises(ValueError, match="'user' mixes types of id"):
        distributed.compare_models(
            from_parts(parts), MODELS, policy=SOFTMAX, cluster="user", partitioned_by_banner=True
        )


def test_numbered_categories_keep_their_values_in_every_role(scheduler):
    df = traffic()
    df["arm"] = (df["banner"] % 2).astype("category")
    policy = cfd.Switched("arm", {0: cfd.Repeated(["query", "arm"], "row"), 1: SOFTMAX})
    options = {"cluster": ["user", "arm"], "layout": "arm", "position_curve": "fit"}
    assert_same_report(df, [df[k::3] for k in range(3)], by="arm", policy=policy, **options)


def assert_same_error(df, n_partitions, **options):
    with pytest.raises(ValueError) as near:
        BannerLog(df, **options)
    frame = dd.from_pandas(df, npartitions=n_partitions, sort=False)
    with pytest.raises(ValueError) as far:
        distributed.make_report(frame, MODELS, baseline=MODELS[0], **options)
    assert str(far.value) == str(near.value)
    return str(far.value)


@pytest.mark.parametrize("n_partitions", [1, 2, 5])
@pytest.mark.parametrize(
    "policy", [REPEATED, cfd.Switched("device", {"phone": REPEATED, "desk": SOFTMAX})], ids=repr
)
def test_a_banner_with_two_contexts_is_refused(policy, n_partitions):
    df = traffic().replace({"watch": "desk"})
    other = df["banner"][(df["query"] != df["query"][0]) & (df["device"] == "phone")].max()
    reused = df.assign(banner=df["banner"].replace(other, 0))
    assert "banner ids are reused" in assert_same_error(reused, n_partitions, policy=policy)
    df.loc[1, "query"] += 1
    assert "'query' varies within" in assert_same_error(df, n_partitions, policy=policy)


def test_an_unshown_row_follows_its_banner_whatever_its_context():
    df = traffic()
    unshown = df[df["position"] == 0].assign(position=np.nan, click=0, query=-1)
    df = pd.concat([df, unshown], ignore_index=True)
    assert_same_report(df, [df[k::3] for k in range(3)], policy=REPEATED)


@pytest.mark.parametrize(
    ("column", "rows", "bad"),
    [
        ("position", slice(5, None, 900), 0.5),
        ("position", slice(5, None, 900), 7),
        ("device", slice(5, None, 900), None),
        ("row", slice(5, 6), np.nan),
        ("click", slice(None), 0),
    ],
)
def test_bad_rows_are_named_before_the_curve_that_they_spoil(column, rows, bad):
    df = traffic().astype({"position": float, "row": float, "click": int})
    df.loc[df.index[rows], column] = bad
    curve = [1, 0.5, 0.4, 0.3] if column == "position" else "fit"
    assert_same_error(df, 3, policy=REPEATED, layout="device", position_curve=curve)


def test_a_cluster_reads_the_scores_once(threads, tmp_path):
    df = traffic()

    def read(k, columns=None):
        if columns is None or "relevance" in columns:
            with (tmp_path / "reads").open("a") as file:
                file.write(str(k))
        return df[k::2][columns or list(df)]

    with dask.config.set(scheduler=threads):
        frame = dd.from_map(read, [0, 1], meta=df[:0])
        distributed.make_report(frame, MODELS, policy=SOFTMAX, baseline=MODELS[0])
    assert sorted((tmp_path / "reads").read_text()) == ["0", "1"]


def test_a_frame_that_changes_between_passes_is_refused():
    df = traffic()
    sizes = itertools.count(100, 100)
    frame = dd.from_map(lambda _: df[df["banner"] < next(sizes)], [0], meta=df[:0])
    with pytest.raises(ValueError, match="other rows when it was read again"):
        distributed.make_report(
            frame, MODELS, policy=SOFTMAX, baseline=MODELS[0], partitioned_by_banner=True
        )


def test_dask_knows_the_size_of_what_waits_on_a_worker():
    assert 8000 < dask.sizeof.sizeof(Parcel({"rows": [np.zeros(1000)]})) < 9000


def test_compare_models_takes_every_option_of_a_log():
    own = inspect.signature(distributed.compare_models).parameters
    for name, parameter in inspect.signature(BannerLog).parameters.items():
        if name not in ("data", "verbose", "n_jobs"):
            assert own[name].default == parameter.default, name
