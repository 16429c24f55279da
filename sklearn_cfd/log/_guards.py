"""Judge whether a log, and a score on it, can support a verdict.

Everything here reads sums that add across partitions, so Dask gives the same verdicts.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_cfd._errors import Findings
from sklearn_cfd._statistics import Moments, is_clear
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.weighting import NEGLIGIBLE, Placebo

# A placebo this close to 0.5 leaves too little bias to matter. Dropping the unclicked banners
# moves that of a right log, so there the bar is higher.
MATTERS, MATTERS_IF_ALL_CLICKED = 0.01, 0.04
_BANDS = (0.75, 1.5, 2.5, 4)
N_PROBES = len(_BANDS) + 2
# Named checks. A result lists those that ran, each with the warnings that it raised.
POLICY, LEAK, DATA, REACH, CURVE = "policy", "leak", "data", "reach", "curve"
LOW_REACH = 0.1
# Curves differ enough to matter where one is the other times the slot to this power.
_TILT = 0.15

Table = Mapping[Any, Any]


def describe_placebo(placebo: Placebo, cluster: Ints | None) -> dict[str, np.ndarray]:
    """The columns of a table with one row a placebo click, that do not depend on a score."""
    pairs = placebo.pairs
    rivals, size = pairs.per_click(pairs.weight), 1 / (pairs.rank + 1)
    return {
        "cluster": pairs.banner if cluster is None else cluster[pairs.banner],
        "own": np.maximum(size - rivals, 0),
        "real": placebo.real,
        "clicked_banner": placebo.clicked_banner,
    }


def preference_sums(placebo: Placebo, tie: float) -> Floats:
    """As ``Pairs.sums``, for the policy's own preference; gaps up to ``tie`` are rounding.

    Indexed [probe, side, click]. The first probe is the whole preference. Each other one decides
    only the pairs in one band of gaps: under epsilon-greedy, the errors in the bands cancel.
    """
    pairs = placebo.pairs
    lead = placebo.liking[pairs.other] - pairs.per_pair(placebo.liking[pairs.clicked])
    gap, n = np.abs(lead), len(pairs.clicked)
    band = sum((gap > edge).view(np.uint8) for edge in (tie, *_BANDS))
    band = 2 * np.asarray(band, dtype=np.int64) + (lead < 0)
    cells = np.bincount(band * n + pairs.per_pair(np.arange(n)), pairs.weight, 2 * N_PROBES * n)
    cells = cells.reshape(N_PROBES, 2, n)
    total = cells.sum(axis=(0, 1))
    cells[0] = cells[1:].sum(axis=0)
    return np.stack([cells[:, 0], total - cells.sum(axis=1), cells[:, 1]], axis=1)


def judge_placebo(table: Table, sums: Floats, n_scores: int = 1) -> tuple[float, bool]:
    """A score's placebo, and whether it is off by more than noise and enough to matter."""
    above, tied, below = sums
    weight = above + tied + below
    if not weight.sum() > NEGLIGIBLE:
        return np.nan, False
    lean = (above - below) / 2
    bias = float(lean.sum() / weight.sum())
    if abs(bias) < MATTERS:
        return 0.5 + bias, False
    if weight @ table["clicked_banner"] > 0.99 * weight.sum():
        # Among clicked banners a good score looks biased, but only where the clicks are.
        unclicked = ~table["real"]
        elsewhere = np.sign(bias) * (lean @ unclicked) > MATTERS * (weight @ unclicked)
        if abs(bias) < MATTERS_IF_ALL_CLICKED or not elsewhere:
            return 0.5 + bias, False
    cluster = np.unique(table["cluster"], return_inverse=True)[1]
    moments = Moments.of([lean, weight], cluster, int(cluster.max()) + 1)
    # Where swaps are rare a sample may show no spread, so the law's own sets a floor.
    expected = np.sqrt(table["own"] @ (above + below)) / 2 / weight.sum()
    error = max(float(np.linalg.norm(moments.influence(0, 1))), expected)
    return 0.5 + bias, is_clear(bias, error, moments.effective_clusters(1), n_scores)


def judge_log(counts: Counter[str], table: Table | None, preference: Floats | None) -> Findings:
    """Raise if the log is unusable. Without a placebo table, the guards are off."""
    n_clicks = counts["clicks"]
    if not n_clicks:
        raise ValueError("The log has no usable pair: it has no clicks. Check the click column.")
    if counts["skipped"] == n_clicks:
        raise ValueError(
            "The log has no usable pair: the policy could not have shown any clicked banner. Check "
            "its columns."
        )
    if not counts["usable"]:
        raise ValueError(
            "The log has no usable pair: no fresh draw would put another product at a clicked "
            "rank, because the policy is deterministic or the clicked banners show one product. "
            "Randomise the order; or mark a shuffled slice with shuffled=; or, where products move "
            "between banners or you know the exposures, pass position_curve."
        )
    if table is None or preference is None:
        return {}
    policy, data = [], []
    if counts["doubtful"] > 0.01 * n_clicks:
        policy.append(
            f"For {counts['doubtful'] / n_clicks:.0%} of the clicks, rounding in the total hides "
            "the weight of the unshown candidates, because a few products hold nearly all of it. "
            "Give the policy rest_weight or log_rest instead."
        )
    if counts["skipped"] > 0.1 * n_clicks:
        policy.append(
            f"{counts['skipped'] / n_clicks:.0%} of the clicks are on banners that the policy "
            "could not have shown. They are skipped, but so many suggest that it did not make the "
            "others either. Check the policy and its columns."
        )
    if counts["fractional"]:
        data.append(
            f"The click column holds fractions on {counts['fractional']:,} rows, and each counts "
            "as one whole click. If it is a reward, name it as value= too, so that each row counts "
            "with its size. Otherwise give a column of 0 and 1."
        )
    if counts["unchecked"]:
        policy.append(
            "The guards could not run, so any bias is unknown: the policy fails on slots with no "
            "click. check_policy raises the error. Mend that, or pass check=False."
        )
    if counts["ruled out"] > 0.005 * counts["placements"]:
        policy.append(
            f"The policy gives probability 0 to {counts['ruled out'] / counts['placements']:.1%} "
            "of the placements that the log shows, so it did not make this log, and the bias has "
            "no bound. Correct the policy, or drop the banners that another rule served."
        )
    if moved := counts["order-bound"]:
        policy.append(
            f"The policy's answer depends on the displayed order: for "
            f"{moved / counts['placements']:.1%} of the placements, listing the same products in "
            f"another order moves {counts['per mille moved'] / moved / 1000:.0%} of the "
            "probability, which biases the metric. Ties broken by argsort are the usual cause: "
            "break them by a recorded column, as the ranker did."
        )
    for probe, sums in enumerate(preference):
        placebo, fails = judge_placebo(table, sums)
        if fails:
            policy.append(wrong_shape(placebo) if probe else wrong_policy(placebo))
            break
    return {POLICY: policy, DATA: data}


def judge_reach(reach: float) -> list[str]:
    if reach >= LOW_REACH:
        return []
    return [
        f"The verdict covers few pairs: the log's reach is {reach:.3f}, against 1 for shuffled "
        "traffic. Models are judged only on the products that the logger could have swapped, and "
        "a worse model can win. Build the log with position_curve='fit', or randomise more."
    ]


def tilt_columns(tilt: Floats, sums: Floats) -> list[Floats]:
    """``Evidence.tilt`` apart for the clicked products that a model scores high, and low."""
    return [*(tilt * (sums[2] > sums[0])), *(tilt * (sums[2] < sums[0]))]


def judge_tilt(model: str, moments: Moments, first: int, n_models: int = 1) -> list[str]:
    """``moments`` holds the model's ``tilt_columns`` from column ``first``."""
    high, low = moments.totals[first + 1], moments.totals[first + 3]
    if not min(high, low) > 1:
        return []
    gap = moments.ratio(first, first + 1) - moments.ratio(first + 2, first + 3)
    error = np.linalg.norm(
        moments.influence(first, first + 1) - moments.influence(first + 2, first + 3)
    )
    n_effective = min(moments.effective_clusters(first + 1), moments.effective_clusters(first + 3))
    if abs(gap) < _TILT or not is_clear(
        gap, max(float(error), np.sqrt(1 / high + 1 / low)), n_effective, n_models
    ):
        return []
    return [
        f"One position curve does not fit all products. From the first slot to the fourth, those "
        f"that {model} scores high keep {4**gap:.2f} times the share of their clicks that those it "
        "scores low keep. Users may trust the top slots. Check the verdict on a log built without "
        "position_curve, which does not assume one curve."
    ]


def wrong_policy(placebo: float) -> str:
    causes = (
        "more than declared. The ranker may sort by score, be epsilon-greedy, or run colder"
        if placebo < 0.5
        else "less than declared. The unshown weight may be too small, some banners shuffled, or "
        "the ranker warmer"
    )
    return (
        f"The declared policy did not make this log. On placebo clicks, which depend on position "
        f"alone, its own preference scores {placebo:.3f} where 0.5 is right, so a model's "
        f"disagreement can be off by {abs(placebo - 0.5):.3f}. The log favours the policy's "
        f"favourites {causes}. Declare the logger that really ran; check_policy shows the misfit."
    )


def wrong_shape(placebo: float) -> str:
    return (
        "The declared policy did not make this log. On placebo clicks, which depend on position "
        f"alone, a score built from its weights gets {placebo:.3f} where 0.5 is right, so a "
        f"model's disagreement can be off by {abs(placebo - 0.5):.3f}. The logger may be "
        "epsilon-greedy, or rescore at every slot. Declare the logger that really ran, such "
        "as EpsilonGreedy or SlotProbabilities."
    )


def leak(model: str, placebo: float) -> str:
    return (
        f"The scores of {model} depend on the displayed order. On placebo clicks, which depend on "
        f"position alone, they get {placebo:.3f} where 0.5 is right, so the disagreement is off by "
        f"about {abs(placebo - 0.5):.3f}. Drop features that reveal the position or the click, and "
        "score rows that the model was not trained on. If neither applies, the declared policy did "
        "not make this log."
    )


def partly_shuffled(share: float) -> str:
    return (
        f"Uniform() says that every banner was shuffled, but the shuffled column says that "
        f"{share:.0%} of the clicks are on banners that were not. Those keep their full position "
        "bias. Declare the policy that ordered them, such as Deterministic(), or keep only the "
        "shuffled banners."
    )
