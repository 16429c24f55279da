"""Compare loggers by the clicks that they lose before a verdict."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sklearn_cfd._errors import Finding, as_generator, check_number, counted, warn
from sklearn_cfd._statistics import FEW_CLUSTERS, Moments, effective_count, is_clear
from sklearn_cfd._sums import Sums, settle
from sklearn_cfd._typing import Floats, Seed
from sklearn_cfd.curve import Fit, PositionCurve, Slots, count_slots, find_curve
from sklearn_cfd.inspection import Compare, model_names, names_index, read_models
from sklearn_cfd.log import BannerLog, view_of
from sklearn_cfd.metrics import Metric, Ratios, sum_terms
from sklearn_cfd.planning._replay import Replay, Traffic
from sklearn_cfd.policies import Policy, Rearranged
from sklearn_cfd.views import Scored, View

MAX_MODELS = 20
MIN_CLICKS = 200
MAX_BANNERS = 10**10
_POWER = 0.8
_LEVEL = 0.05
# A log that only just passes a guard on average fails it half of the time. With this much
# more, 49 simulated logs in 50 pass.
_GUARD_MARGIN = 1.3


def plan_exploration(
    scores: Mapping[Any, Any],
    *,
    log: BannerLog,
    baseline: Hashable,
    loggers: Mapping[Any, Policy] | None = None,
    gap: float = 0.01,
    banners_per_day: float | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """What each way to randomise a fixed ranker costs, and how long it takes to give a verdict.

    A sample of the log's banners is served again under each logger, with clicks simulated from
    the log's curve and from an appeal fitted to the scores. Only the products that were shown are
    reordered. The verdict is taken to come from a log with ``position_curve="fit"``.

    Parameters
    ----------
    scores : dict, or DataFrame
        From 2 to 20 models' scores, by name.
    log : BannerLog
        The present log, with 200 clicks or more. Typically it has ``policy=Deterministic()`` and
        a guess as ``position_curve``. Its layouts, clusters and values count in the plan.
    baseline : name
        The model in production. A softmax or a noise works on the scale of its scores.
    loggers : dict, optional
        Policies that can serve, by name. A share of the traffic is part of the policy, as in
        ``Rearranged.adjacent_swap("rank", share=0.5)``. One that mixes rankers takes the present
        one first, then the other models in order. By default, the four forms of
        :class:`Rearranged`, each at two shares.
    gap : float
        The difference in disagreement to show.
    banners_per_day : float, optional
        Without it, ``days`` is NaN.
    random_state : int, Generator or RandomState, optional
        Seeds the sample and the simulation.

    Returns
    -------
    DataFrame
        A row a logger. ``click_cost`` is the share of all clicks lost while it runs: 0.02 is 2%.
        ``banners_needed`` counts all banners, moved or not. That many show ``gap`` between any
        one model and the baseline four times out of five, at the 5% level shared among the
        models, and give a curve that is not too noisy. ``days`` is how long they take. The first
        row loses the fewest clicks before its verdict, ``click_cost * banners_needed``. A logger
        that gives no curve needs NaN banners, with a warning.

    Examples
    --------
    >>> from sklearn_cfd import Deterministic, datasets
    >>> df = datasets.make_banner_log(5000, n_slots=3, logger=Deterministic(), random_state=0)
    >>> log = BannerLog(df, policy=Deterministic(), position_curve=[1, 0.5, 0.33])
    >>> scores = {"old": df["logging_score"], "new": df["relevance"]}
    >>> loggers = {"swap": Rearranged.adjacent_swap("rank", share=0.5)}
    >>> plan = plan_exploration(scores, log=log, baseline="old", loggers=loggers, random_state=0)
    >>> plan["click_cost"].round(2).to_dict()
    {'swap': 0.01}
    """
    view = view_of(log).with_curve()
    check_number("gap", gap, 0, 1, closed=False)
    if banners_per_day is not None:
        check_number("banners_per_day", banners_per_day, 0, closed=False)
    if loggers is not None and not (
        isinstance(loggers, Mapping)
        and loggers
        and all(isinstance(logger, Policy) for logger in loggers.values())
    ):
        raise ValueError(
            "loggers must map names to policies, as in "
            f"{{'swap': Rearranged.adjacent_swap('rank', share=0.5)}}; got {loggers!r}."
        )
    rng = as_generator(random_state)
    curve = _curve_of(view)
    task, models = _read(scores, view, baseline)
    design_effect, fewest = _measure_clusters(task, models)
    _check_guess(models[0].view)
    traffic = Traffic(models, curve, rng)
    loggers = _default_loggers(traffic.width) if loggers is None else loggers
    target = gap / (ndtri(1 - _LEVEL / 2 / (len(models) - 1)) + ndtri(_POWER))

    rows = []
    faults = []
    for name, logger in loggers.items():
        try:
            # Each starts from the same draws, so that a row does not depend on the others.
            replay = traffic.replay(logger, deepcopy(rng))
        except ValueError as error:
            raise ValueError(f"The plan cannot replay logger {name!r}. {error}") from error
        forecast = _Forecast(task, replay, design_effect)
        if fault := forecast.fault(MAX_BANNERS, target):
            faults.append(f"Logger {name!r} gives no verdict, however long it runs. {fault}")
        rows.append((replay.click_cost, np.nan if fault else forecast.needed(fewest, target)))
        if not view.lineup.shown.all() and traffic.shows_other_products(logger, deepcopy(rng)):
            warn(
                f"Logger {name!r} could show the log's unshown candidates, but the plan only "
                "reorders the shown products. Serve it over those alone, or expect another cost."
            )
    if len(faults) == len(loggers):
        raise ValueError(faults[0])
    for fault in faults:
        warn(fault)

    index = names_index(list(loggers), "logger")
    plan = pd.DataFrame(rows, index, ["click_cost", "banners_needed"])
    plan["days"] = plan["banners_needed"] / (banners_per_day or np.nan)
    # Among loggers that lose nothing, the quickest is best.
    lost = plan["click_cost"].clip(lower=0) * plan["banners_needed"]
    return plan.iloc[np.lexsort([plan["banners_needed"], lost])]


def _default_loggers(n_slots: int) -> dict[str, Policy]:
    forms: dict[str, tuple[Callable[..., Policy], list[float]]] = {
        "shuffle": (partial(Rearranged.shuffled_top, k=n_slots), [0.05, 0.2]),
        "pivot swap": (Rearranged.pivot_swap, [0.1, 0.5]),
        "adjacent swap": (Rearranged.adjacent_swap, [0.5, 1]),
        "fair pairs": (Rearranged.fair_pairs, [0.2, 1]),
    }
    return {
        f"{name} {share:.0%}": form("rank", share=share)
        for name, (form, shares) in forms.items()
        for share in shares
    }


def _unsound(fit: Fit) -> list[Finding]:
    """A curve that rises is the log's to warn of, and no logger changes it."""
    return [found for found in fit.findings if found.code != "curve_rises"]


def _curve_of(view: View) -> PositionCurve:
    if view.fit is None or _unsound(view.fit):
        raise ValueError(
            "A plan needs a position curve, and none that is sound can be fitted from this log. "
            "Build the log with a guess, one exposure a slot, as in position_curve=[1, 0.6, 0.4]."
        )
    return view.fit.curve


def _read(scores: Any, view: View, baseline: Hashable) -> tuple[Compare, list[Scored]]:
    """The baseline comes first."""
    names = model_names(scores)
    if len(names) > MAX_MODELS:
        raise ValueError(
            f"A plan takes up to {MAX_MODELS} models, got {len(names):,}. Keep the likeliest."
        )
    task = Compare(
        names=names,
        schema=view.schema,
        confidence_level=1 - _LEVEL,
        check=False,
        metric=Metric("disagreement"),
    )
    first = task.number_of(baseline)
    models = read_models(task, view, scores, None, None)
    return task, [models.pop(first), *models]


def _measure_clusters(task: Compare, models: Sequence[Scored]) -> tuple[Floats, float]:
    """How much clusters inflate each difference's variance; and the fewest banners to trust."""
    view = models[0].view
    terms = task.terms(models)
    banner = view.pairs.banner
    cluster = view.cluster_of(banner)
    weight = terms[task.keys[0][1]].values
    by_cluster = np.bincount(cluster, weight)
    n_effective = effective_count(by_cluster.sum(), float(by_cluster @ by_cluster))
    if len(banner) < MIN_CLICKS or n_effective < FEW_CLUSTERS:
        raise ValueError(
            f"The log is too short to plan from: it has {counted(len(banner), 'click')}, on the "
            f"equivalent of {n_effective:.0f} {'banners' if view.cluster is None else 'clusters'}. "
            f"A plan needs {MIN_CLICKS} clicks on {FEW_CLUSTERS}. Use a longer log."
        )
    effects = []
    for top, _ in task.keys[1:]:
        lead = terms[top].values - terms[task.keys[0][0]].values
        lead -= weight * lead.sum() / weight.sum()
        alone, together = (np.square(np.bincount(by, lead)).sum() for by in (banner, cluster))
        effects.append(together / alone if alone > 1e-20 else np.nan)
    if np.isnan(effects).all():
        raise ValueError(
            "Every model orders the products just as the baseline does, so there is no gap to "
            "show. Add the scores of a model that differs."
        )
    fewest = _GUARD_MARGIN * FEW_CLUSTERS / n_effective * len(view.banners)
    return np.nan_to_num(effects, nan=1), fewest


def _check_guess(view: View) -> None:
    """A guess that is steeper than the click rate puts the best products at the bottom."""
    assert view.exposure is not None
    if view.fit is None or view.fit.response is not None:
        return
    gain = view.exposure.scale[view.clicks] - 1
    if gain.mean() > 0 and is_clear(gain.mean(), gain.std() / np.sqrt(len(gain)), len(gain)):
        warn(
            f"Under the given curve, shuffling every banner would gain {gain.mean():.0%} in "
            "clicks. Unless the ranker is worse than chance, the curve is too steep and the costs "
            "are too low. Guess one that falls more slowly than log.position_curve's click_rate."
        )


class _Forecast:
    """What a comparison would find on any number of banners like those of a replay.

    The replay's own fit would be too noisy to scale up. So the curve is fitted to the likelihood
    that so many banners have on average: normal about the true curve, with their information.
    """

    def __init__(self, task: Compare, replay: Replay, design_effect: Floats) -> None:
        view = replay.models[0].view
        assert view.exposure is not None
        self.keys = task.keys
        self.n_banners = replay.n_banners
        self.slots = Slots.of(count_slots(view.contents.impressions))
        self.truth = view.exposure.fit.curve.log_exposure
        evidence = view.exposure.evidence
        self.information = evidence.likelihood(self.truth)["information"]
        self.moves = evidence.widest.nnz > len(evidence.cell)
        residuals = evidence.residuals(self.truth)
        # Two clicks in one banner are not independent evidence: a swap moves both products.
        noise = settle(evidence.noise(self.truth), None)["noise"]
        self.noise = noise | {
            "gram": self.information + noise["gram"] - (residuals.T @ residuals).toarray()
        }
        terms = task.terms(replay.models)
        values = {name: term.values for name, term in terms.items()}
        moments = Moments.of(view.pairs.banner, values, residuals)
        self.sums = settle(sum_terms(view, terms) | {"moments": moments}, None)
        # Each banner is drawn on its own, so clusters add nothing to the curve's noise.
        self.from_clusters = (design_effect - 1) * self._variances(None)

    def _variances(self, fit: Fit | None) -> Floats:
        ratios = Ratios(self.sums, fit)
        influence = np.array([ratios.influence(*key) for key in self.keys])
        return ratios.std_error(influence[1:] - influence[0]) ** 2

    def _fit(self, n_banners: float) -> Fit:
        scale = n_banners / self.n_banners
        # A fit has 0 at each layout's top slot.
        top = self.truth[np.arange(len(self.truth)), self.slots.used.argmax(axis=1), None]

        def reduce(method: Any, log_exposure: Floats) -> Sums:
            distance = np.nan_to_num((self.truth - top).ravel() - log_exposure)
            gradient = scale * self.information @ distance
            # As Evidence.likelihood does, answer in the basis that the fit has bound to it.
            basis = getattr(method, "keywords", {}).get("basis", np.eye(len(distance)))
            return {
                "value": -distance @ gradient / 2,
                "gradient": gradient @ basis,
                "information": scale * basis.T @ self.information @ basis,
                "noise": {name: scale * value for name, value in self.noise.items()},
            }

        return find_curve(None, self.slots, True, reduce)

    def fault(self, n_banners: float, target: float) -> str:
        """Why so many banners are not enough for this standard error. Empty if they are."""
        for found in _unsound(self._fit(n_banners / _GUARD_MARGIN)):
            cause = found.cause if self.moves else "It moves no product."
            return (
                f"{cause} A position curve needs a logger that moves every slot, as "
                "Rearranged.fair_pairs does. If a slot must stay pinned, drop its rows."
            )
        scale = n_banners / self.n_banners
        fit = self._fit(n_banners)
        assert fit.response is not None
        curve = replace(fit.curve, covariance=scale * fit.curve.covariance)
        variances = self._variances(Fit(curve, scale * fit.response)) + self.from_clusters
        if variances.max() / scale > target**2:
            return f"Even {n_banners:,.0f} banners are too few. Randomise more, or widen gap."
        return ""

    def needed(self, fewest: float, target: float) -> float:
        """By bisection, to three digits."""
        low = fewest
        high = float(MAX_BANNERS)
        while high > 1.005 * low:
            middle = np.sqrt(low * high)
            if self.fault(middle, target):
                low = middle
            else:
                high = middle
        return float(np.ceil(float(f"{max(low, high):.3g}")))
