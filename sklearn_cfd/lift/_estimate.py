"""Each method's lift, with its interval."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from sklearn_cfd._errors import Findings, warn_of
from sklearn_cfd._statistics import Moments, too_few, two_sided_p
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.curve import Exposure, by_layout, curve_influence
from sklearn_cfd.inspection import check_comparison, model_names, read_models
from sklearn_cfd.lift._checks import Slots, click_rates, users_stop
from sklearn_cfd.lift._weights import METHODS, by_curve, curve_support, importance
from sklearn_cfd.log import DATA, BannerLog, View, view_of
from sklearn_cfd.metrics import check_curve, guard_model

LIFT = "lift"
# Below this many effective clicks there is no number.
_FEW_CLICKS = 20
_COLUMNS = ["lift", "ci_low", "ci_high", "effective_clicks"]


def estimate_lift(
    scores: Mapping[Any, Any],
    *,
    log: BannerLog,
    confidence_level: float = 0.95,
    y_true: ArrayLike | None = None,
    X: Any = None,
    check: bool = True,
) -> pd.DataFrame:
    """The relative change in clicks, or in the log's ``value``, from sorting banners by a model.

    Each method assumes something else about users, so read them together. ``curve``: a click's
    chance is the product's appeal times the slot's exposure. ``slot``: it depends on the product
    and its slot in any way. ``prefix``: it depends on the products down to its slot. A method
    appears if the log's policy allows it, and is NaN if the log too rarely shows the model's
    order. A log without a position curve gets one fitted.

    Parameters
    ----------
    scores : dict, or DataFrame
        Models by name, as in :func:`compare_models`.
    log : BannerLog
        The traffic to compare with.
    confidence_level : float
        That of the intervals, which include the curve's noise.
    y_true : array of shape (rows,), optional
        The clicks of the scored rows, which catches rows in another order.
    X : table or matrix, optional
        What the estimators predict from.
    check : bool
        Run the guards, and warn where the methods disagree, users stop after a click, or the log
        rarely shows a model's order.

    Returns
    -------
    DataFrame
        By model and method: ``lift`` (0.1 is 10% more), ``ci_low``, ``ci_high``, and
        ``effective_clicks``, the number of equally weighted clicks that would tell as much.

    Examples
    --------
    >>> from sklearn_cfd import PlackettLuce, datasets
    >>> df = datasets.make_banner_log(20_000, n_slots=3, random_state=0)
    >>> log = BannerLog(df, policy=PlackettLuce("weight", total_weight="total_weight"))
    >>> estimate_lift({"truth": df["relevance"]}, log=log)["lift"].round(1).tolist()
    [0.2, 0.2, 0.2]
    """
    table, findings = measure_lift(scores, view_of(log), confidence_level, y_true, X, check)
    warn_of(findings)
    return table


def measure_lift(
    scores: Any, whole: View, confidence_level: float, y_true: Any, X: Any, check: bool
) -> tuple[pd.DataFrame, Findings]:
    names = model_names(scores)
    check_comparison(names, "half", confidence_level)
    check, exposure = check and whole.schema.check, whole.any_exposure()
    rows: dict[tuple[Hashable, str], list[float]] = {}
    findings: Findings = {}
    disagree, rare, tilted = [], [], []
    for name, aligned, score, leaked in read_models(whole, scores, X, y_true, None, check):
        view = aligned.view
        if not findings:
            traffic = _Traffic(view)
            findings = (view.findings() if check else {}) | {
                LIFT: [] if traffic.slots.all_clicked else users_stop(view, traffic.rates)
            }
            findings.setdefault(DATA, []).extend(too_few(traffic.n_clusters, "banners or clusters"))
        if check:
            guard_model(
                findings,
                f"model {name!r}",
                view.placebo_table,
                view.placebo_sums(score),
                leaked,
                len(names),
            )
        estimates = dict(traffic.estimates(view, score, exposure))
        if check and exposure is not None and check_curve("", view, score, exposure, len(names)):
            tilted.append(name)
        if not estimates:
            raise ValueError("This log's policy allows no method of estimating a lift.")
        rows |= {(name, method): e.row(confidence_level) for method, e in estimates.items()}
        supported = [estimate for estimate in estimates.values() if estimate.supported]
        if any(a.differs_from(b, len(names)) for a, b in combinations(supported, 2)):
            disagree.append(name)
        # Deep in a long list no log has the model's whole prefix, so that alone is no fault.
        if (
            not all(e.supported for method, e in estimates.items() if method != "prefix")
            or not supported
        ):
            rare.append(name)
    if disagree:
        findings[LIFT].append(
            f"The lift methods disagree beyond noise for {_listed(disagree)}, so at least one "
            "assumption fails. Prefix assumes least, then slot, then curve."
        )
    if tilted:
        findings[LIFT].append(
            f"The curve method is unreliable for {_listed(tilted)}: products scored high and low "
            "follow different position curves, as when users trust the top slots. Rely on slot."
        )
    if rare:
        findings[LIFT].append(
            f"The log rarely shows the order of {_listed(rare)}, so some methods give no number, "
            "and cannot check the others' assumptions. Randomise more, or use a longer log."
        )
    index = pd.MultiIndex.from_arrays(
        [pd.Index([key[0] for key in rows], tupleize_cols=False), [key[1] for key in rows]],
        names=["model", "method"],
    )
    return pd.DataFrame(list(rows.values()), index, _COLUMNS), findings if check else {}


def _listed(names: list[Hashable]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"model{'s' * (len(names) > 1)} {', '.join(map(repr, names[:3]))}{more}"


class _Estimate:
    """A ratio of clicks. Its weights are skewed, so its logarithm is the nearer to normal."""

    def __init__(
        self, ratio: float, influence: Floats, n_clicks: float, n_clusters: float, supported: bool
    ) -> None:
        self.ratio, self.n_clicks, self.n_effective = ratio, n_clicks, min(n_clicks, n_clusters)
        self.supported = supported and n_clicks >= _FEW_CLICKS
        self.influence = influence / (ratio or 1)

    def row(self, confidence_level: float) -> list[float]:
        if not self.supported:
            return [np.nan, np.nan, np.nan, self.n_clicks]
        quantile = stats.t.ppf((1 + confidence_level) / 2, max(self.n_effective - 1, 1))
        factor = np.exp(quantile * np.linalg.norm(self.influence))
        return [self.ratio - 1, self.ratio / factor - 1, self.ratio * factor - 1, self.n_clicks]

    def differs_from(self, other: "_Estimate", n_models: int) -> bool:
        gap, error = (
            np.log(self.ratio / other.ratio),
            np.linalg.norm(self.influence - other.influence),
        )
        p_value = two_sided_p(
            np.array(gap), np.array(error), min(self.n_effective, other.n_effective)
        )
        return bool(abs(gap) > 0.01 and p_value < 0.001 / n_models)


class _Traffic:
    """What every model's estimates share."""

    def __init__(self, view: View) -> None:
        pairs = view.pairs
        kept = np.ones(len(view.n_shown), dtype=bool) if view.skipped is None else ~view.skipped
        banners = np.flatnonzero((view.rows_per_banner() > 0) & kept)
        self.value = view.click_values * kept[pairs.banner]
        if not self.value.sum() > 0:
            raise ValueError("These rows have no click with any value. Use more banners.")
        self.value /= self.value.max()
        self.rates = click_rates(view, banners)
        self.slots = Slots.of(view, banners, self.rates)
        self.cluster: Ints = np.unique(
            view.cluster_of(pairs.banner),
            return_inverse=True,
        )[1]
        self.n_clusters = _effective(np.bincount(self.cluster, self.value))
        # Beside a fixed ranker, the shuffled slice must stand for all the traffic.
        self.standing = kept.astype(np.float64)
        if view.is_fixed and view.shuffled[banners].any() and not self.slots.all_clicked:
            self.standing *= view.shuffled / view.shuffled[banners].mean()

    def estimates(
        self, view: View, score: Floats, exposure: Exposure | None
    ) -> Iterator[tuple[str, _Estimate]]:
        pairs, slots = view.pairs, self.slots
        weights, supported, residuals = {}, {}, []
        if exposure is not None:
            weights["curve"], pull = by_curve(view, score, exposure)
            sample = np.unique(slots.banners)[:: len(slots.banners) // 20_000 + 1]
            supported["curve"] = (
                not view.law.with_candidates or curve_support(view, score, sample) < 0.01
            )
            noise, shape = exposure.noise_columns(pairs.number), exposure.curve.log_exposure.shape
            residuals = by_layout(noise, "residual", shape)
        for name, method in METHODS.items():
            if name == "slot" and view.is_conditional:
                continue
            weight = importance(view, score, method, pairs.banner, pairs.rank)
            anywhere = (
                None
                if weight is None
                else importance(view, score, method, slots.banners, slots.ranks)
            )
            if weight is not None and anywhere is not None:
                weights[name] = weight * self.standing[pairs.banner]
                supported[name] = not slots.lack_support(anywhere * self.standing[slots.banners])

        counted = [weight * self.value for weight in weights.values()]
        moments = Moments.of(
            [self.value, *counted, *residuals], self.cluster, int(self.cluster.max()) + 1
        )
        influence = np.array([moments.influence(1 + k, 0) for k in range(len(weights))])
        if exposure is not None and moments.n_clusters > 1:
            gradient = np.zeros((len(weights), *shape))
            np.add.at(gradient[0], noise["layout"], pull * (self.value / self.value.sum())[:, None])
            own, apart = curve_influence(
                exposure.curve,
                exposure.response,
                moments.factor[:, 1 + len(weights) :],
                gradient.reshape(len(weights), -1),
            )
            influence = np.hstack([influence + own, apart])
        for k, name in enumerate(weights):
            yield (
                name,
                _Estimate(
                    moments.ratio(1 + k, 0),
                    influence[k],
                    _effective(counted[k]),
                    self.n_clusters,
                    supported[name],
                ),
            )


def _effective(weight: np.ndarray) -> float:
    return float(weight.sum() ** 2 / (weight @ weight)) if weight.any() else 0.0
