"""Section 4 of Gilotte (2019) on real clicks: which metric ranks models as shuffling does?

The lists were shuffled, so a biased logger can be constructed from them with no simulated click.
Each repeat splits the users in three: one part trains the models, one becomes the biased log, and
the shuffled lists of the third give the truth.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from shuffled_data import read_news, read_ranklens
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

import sklearn_cfd as cfd

# Each data set's reader, and the features by which its real rankers A and B sort.
DATA = {
    "ranklens": (read_ranklens, ["item.popularity", "item.vote_avg"]),
    "news": (read_news, ["topic_pref", "full_selected"]),
}
TEMPERATURES = {"warm softmax": 1.0, "cold softmax": 0.05}
LOGGERS = [*TEMPERATURES, "A/B test", "10% shuffled"]
SLICE = 0.1
BLENDS = [0, 0.5, 1, 2]  # how much of ranker A's score each model adds to its own
METHODS = ["plain", "ours", "ours, curve", "IPW", "slice alone"]


def serve(
    logger: str, a: np.ndarray, b: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The order in which the logger shows each row's products, and whether it shuffled them."""
    coin = rng.random((len(a), 1))
    shuffled = (coin < SLICE) & (logger == "10% shuffled")
    if logger in TEMPERATURES:
        key = a / TEMPERATURES[logger] + rng.gumbel(size=a.shape)
    elif logger == "A/B test":
        key = np.where(coin < 0.5, a, b)
    else:
        key = np.where(shuffled, rng.random(a.shape), a)
    return np.argsort(-key, axis=1), shuffled[:, 0]


def junk_ranker(pages: pd.DataFrame, logger: str, rng: np.random.Generator) -> pd.DataFrame:
    """Let the logger order the scores, and hand them out to the slots in that order.

    The scores are unrelated to the products, and the products are in uniform order. So this is
    what scoring the products first, and then ordering them, would have given.
    """
    n = pages["position"].max() + 1
    a, b = (pages[name].to_numpy().reshape(-1, n) for name in "ab")
    order, shuffled = serve(logger, a, b, rng)
    return pages.assign(
        a=np.take_along_axis(a, order, axis=1).ravel(),
        b=np.take_along_axis(b, order, axis=1).ravel(),
        shuffled=np.repeat(shuffled, n),
    )


def real_ranker(banners: pd.DataFrame, logger: str, rng: np.random.Generator) -> pd.DataFrame:
    """Let the logger order each banner's products, and keep the banner if they were shown so.

    An order is then kept with the logger's chance of it. Every set of n products has the same
    chance of being kept, 1 / n!, so the mix of products and users does not change.
    """
    n = banners["position"].max() + 1
    a, b = (banners[name].to_numpy().reshape(-1, n) for name in "ab")
    order, shuffled = serve(logger, a, b, rng)
    kept = (order == np.arange(n)).all(axis=1)
    return banners.assign(shuffled=np.repeat(shuffled, n))[np.repeat(kept, n)]


def in_threes(pages: pd.DataFrame) -> pd.DataFrame:
    """Cut each page into banners of three: a slot from its top, middle and bottom thirds."""
    third = (pages["position"].max() + 1) // 3
    position, offset = divmod(pages["position"], third)
    banners = pages.assign(banner=pages["banner"] * third + offset, position=position)
    return banners.sort_values(["banner", "position"])


def make_log(df: pd.DataFrame, logger: str, **options: Any) -> cfd.BannerLog:
    policy: cfd.Policy = cfd.Deterministic()
    if logger in TEMPERATURES:
        df = df.assign(weight=np.exp(df["a"] / TEMPERATURES[logger]))
        policy = cfd.PlackettLuce("weight", rest_weight=0)
    elif logger == "A/B test":
        ranks = df.groupby("banner")[["a", "b"]].rank(ascending=False) - 1
        df = df.assign(rank_a=ranks["a"], rank_b=ranks["b"])
        policy = cfd.ABTest({"rank_a": 0.5, "rank_b": 0.5})
    return cfd.BannerLog(df, policy=policy, shuffled="shuffled", cluster="user", **options)


def as_shuffled(df: pd.DataFrame) -> cfd.BannerLog:
    return cfd.BannerLog(df, policy=cfd.Uniform(), cluster="user", check=False)


def train_models(X: pd.DataFrame, df: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Six click models, fitted to the rows of df on random halves of the features."""
    scores = {}
    for number, depth in enumerate((None, 3, None, 4, None, 5)):
        features = X.iloc[:, rng.permutation(X.shape[1])[: X.shape[1] // 2]]
        tree = DecisionTreeRegressor(max_depth=depth, min_samples_leaf=500, random_state=0)
        model = (tree if depth else Ridge(100)).fit(features.loc[df.index], df["click"])
        scores[number] = stats.zscore(model.predict(features))
    return pd.DataFrame(scores)


def candidates(df: pd.DataFrame, trained: pd.DataFrame) -> pd.DataFrame:
    """Ranker A, and each trained model blended with it."""
    own = trained.loc[df.index]
    blends = {f"{name} + {w} A": own[name] + w * df["a"] for name in own for w in BLENDS}
    return pd.DataFrame({"A": df["a"], **blends})


def plain(scores: pd.DataFrame, log: cfd.BannerLog) -> pd.DataFrame:
    values = {name: cfd.pairwise_disagreement(None, s, log=log) for name, s in scores.items()}
    return pd.DataFrame({"disagreement": pd.Series(values), "std_error": np.nan})


def measure(scores: pd.DataFrame, log: cfd.BannerLog, **options: Any) -> pd.DataFrame:
    return cfd.compare_models(scores, log=log, check=False, **options).models.loc[scores.columns]


def estimate(
    df: pd.DataFrame, scores: pd.DataFrame, logger: str
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame | None]:
    """Each method's disagreements, and the fitted curve."""
    flat = as_shuffled(df)
    results = {
        "plain": plain(scores, flat),
        "ours": measure(scores, make_log(df, logger, check=False)),
        "IPW": measure(scores, flat, sample_weight=df["position"].to_numpy() + 1.0),
    }
    curved = make_log(df, logger, check=False, position_curve="fit", layout="device")
    results["ours, curve"] = measure(scores, curved)
    if df["shuffled"].any():
        rows = df["shuffled"].to_numpy()
        results["slice alone"] = measure(scores[rows], as_shuffled(df[rows]))
    return results, curved.position_curve.table


def click_rate(df: pd.DataFrame) -> pd.Series:
    """Relative to the top slot's."""
    rate = df.groupby(["device", "position"])["click"].mean()
    return rate / rate.groupby("device").transform("first")


def repeat(
    pages: pd.DataFrame, X: pd.DataFrame, rankers: list[str], rng: np.random.Generator
) -> Iterator[tuple[str, pd.DataFrame]]:
    """One split of the users, as pieces of the tables "models" and "curves"."""
    part = rng.permutation(pages["user"].max() + 1)[pages["user"]] % 3
    trained = train_models(X, pages[part == 0], rng)
    noise = rng.normal(size=(2, len(pages)))
    junk = pages.assign(a=noise[0], b=noise[1], part=part)
    # A little noise breaks the real rankers' ties without a look at the displayed order.
    a, b = X[rankers].to_numpy().T + 0.1 * noise
    real = in_threes(pages.assign(a=a, b=b, part=part))

    for ranker, table, construct in (("junk", junk, junk_ranker), ("real", real, real_ranker)):
        judged, others = (table[table["part"] == number] for number in (1, 2))
        scores = candidates(others, trained)
        shuffled = as_shuffled(others)
        truth = measure(scores, shuffled)
        # Plain pairwise leaves out pairs of two clicks, so it gets a truth that does so too.
        plain_truth = plain(scores, shuffled)
        if ranker == "junk":
            truth.loc["A", ["disagreement", "std_error"]] = 0.5, 0
            plain_truth.loc["A", "disagreement"] = 0.5
        results = {
            ("all shuffled", "ours"): measure(candidates(judged, trained), as_shuffled(judged))
        }
        for logger in LOGGERS:
            df = construct(judged, logger, rng)
            methods, curve = estimate(df, candidates(df, trained), logger)
            results |= {(logger, method): result for method, result in methods.items()}
            rates = {
                "fitted": curve.set_index(["layout", "position"])["exposure"],
                "raw": click_rate(df),
                "shuffled": click_rate(others),
            }
            rates_table = pd.DataFrame(rates).rename_axis(["device", "position"]).reset_index()
            yield "curves", rates_table.assign(ranker=ranker, logger=logger)
        for (logger, method), result in results.items():
            true = plain_truth if method == "plain" else truth
            columns = {
                "value": result["disagreement"],
                "truth": true["disagreement"],
                "std_error": np.hypot(result["std_error"], true["std_error"]),
            }
            rows = pd.DataFrame(columns).rename_axis("model").reset_index()
            yield "models", rows.assign(ranker=ranker, logger=logger, method=method)


def summarise(models: pd.DataFrame) -> pd.DataFrame:
    """One row for each repeat, ranker, logger and method."""
    records = []
    keys = ["repeat", "ranker", "logger", "method"]
    for key, rows in models.groupby(keys, sort=False):
        error = rows["value"] - rows["truth"]
        covered = (error.abs() <= 1.96 * rows["std_error"]).where(rows["std_error"].notna())
        is_a = rows["model"] == "A"
        blends = rows[~is_a]
        record = {
            "bias": error[is_a].item(),
            "Spearman": stats.spearmanr(blends["value"], blends["truth"]).statistic,
            "A covered": float(covered[is_a].item()),
            "all covered": covered.astype(float).mean(),
        }
        records.append(dict(zip(keys, key, strict=True)) | record)
    return pd.DataFrame(records)


def show(models: pd.DataFrame, curves: pd.DataFrame) -> None:
    groups = summarise(models).groupby(["ranker", "logger", "method"], sort=False)
    for title, table in {
        "Bias in ranker A's disagreement": groups["bias"].mean(),
        "Its standard error over the repeats": groups["bias"].sem(),
        "Spearman correlation with the truth, over 24 models": groups["Spearman"].mean(),
        "Its standard deviation over the repeats": groups["Spearman"].std(),
        "95% intervals that hold ranker A's truth": groups["A covered"].mean(),
        "The same for all models, allowing for the truth's noise": groups["all covered"].mean(),
    }.items():
        rows = table.index.droplevel("method").unique()
        wide = table.unstack().reindex(index=rows, columns=METHODS).rename_axis(columns=None)
        print(f"\n{title}\n{wide.round(3).to_string(na_rep='')}")

    rates = ["fitted", "raw", "shuffled"]
    real = curves[(curves["ranker"] == "real") & (curves["position"] > 0)]
    mean = real.groupby(["device", "logger", "position"])[rates].mean()
    print(f"\nThe curve under the real ranker, and click rates\n{mean.unstack().round(2)}")
    junk = curves[(curves["ranker"] == "junk") & (curves["logger"] == "cold softmax")]
    mean = junk.groupby(["position", "device"])[["fitted", "shuffled"]].mean()
    print(f"\nThe curve under the cold junk ranker\n{mean.unstack().round(2)}")


def draw(models: pd.DataFrame, name: str, path: str) -> None:
    from matplotlib import pyplot

    first = models.query("repeat == 0 and ranker == 'junk' and logger == 'cold softmax'")
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    labels = {"plain": "Plain pairwise", "ours, curve": "Ours, with a fitted curve"}
    for ax, (method, label) in zip(axes, labels.items(), strict=True):
        rows = first[(first["method"] == method) & (first["model"] != "A")]
        cfd.MetricAgreementDisplay.from_metrics(
            rows["truth"],
            rows["value"],
            reference_name="Disagreement on other users' shuffled lists",
            metric_name=label,
            ax=ax,
            s=18,
        )
    figure.suptitle(f"24 models on real clicks ({name}), under a constructed cold junk ranker")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranklens", help="RankLens's events.jsonl.gz")
    parser.add_argument("--news", help="the 3bij3 study's stories.csv.gz")
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--quick", action="store_const", const=2, dest="repeats", help="2 repeats")
    parser.add_argument("--figure", help="where to draw the first repeat of the last file")
    args = parser.parse_args()
    paths = {name: getattr(args, name) for name in DATA if getattr(args, name)}
    if not paths:
        parser.error("give --ranklens, --news or both")

    # Few users and a low reach are what is being measured here, so the warnings add nothing.
    warnings.simplefilter("ignore", cfd.ReliabilityWarning)
    for name, path in paths.items():
        read, rankers = DATA[name]
        pages, X = read(path)
        pieces: dict[str, list[pd.DataFrame]] = {"models": [], "curves": []}
        for seed in range(args.repeats):
            for kind, piece in repeat(pages, X, rankers, np.random.default_rng(seed)):
                pieces[kind].append(piece.assign(repeat=seed))
        models, curves = (pd.concat(part, ignore_index=True) for part in pieces.values())
        print(f"\n=== {name}: real clicks, constructed loggers, {args.repeats} splits of the users")
        show(models, curves)
    if args.figure:
        draw(models, name, args.figure)


if __name__ == "__main__":
    main()
