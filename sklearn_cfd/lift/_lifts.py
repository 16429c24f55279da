"""Each method's lift, with its interval, from the sums of a whole log."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from sklearn_cfd._errors import Finding, Findings
from sklearn_cfd._statistics import effective_count, t_quantile, two_sided_p
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats
from sklearn_cfd.curve import Fit
from sklearn_cfd.guards import LEAK, tilted_models
from sklearn_cfd.inspection import Task, two_levels
from sklearn_cfd.lift._measure import ON_RANDOM
from sklearn_cfd.lift._near_copies import least_error
from sklearn_cfd.lift._support import expected_error
from sklearn_cfd.metrics import Ratios

METHODS = ("curve", "slot", "prefix")  # each assumes less than the one before
_FLOOR = 0.6  # of the expected variance
_FEW_CLICKS = 20  # below this many effective ones there is no number


@dataclass(frozen=True)
class Estimate:
    """A ratio of clicks. Its weights are skewed, so its logarithm is the nearer to normal."""

    ratios: Ratios
    ratio: float  # NaN without support
    influence: Floats  # of the logarithm
    n_clicks: float
    n_effective: float
    unseen_variance: float = 0  # from heavy clicks that the log happens to lack

    @classmethod
    def of(cls, ratios: Ratios, top: object, bottom: object, n_clicks: float) -> "Estimate":
        if n_clicks < _FEW_CLICKS:
            return cls(
                ratios, np.nan, ratios.influence(bottom, bottom) * np.nan, n_clicks, n_clicks
            )
        ratio = ratios.moments.ratio(top, bottom)
        influence = ratios.influence(top, bottom) / ratio
        n_effective = min(n_clicks, ratios.effective_clusters(bottom))
        return cls(ratios, ratio, influence, n_clicks, n_effective)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.ratios,
            self.ratio / other.ratio,
            self.influence - other.influence,
            min(self.n_clicks, other.n_clicks),
            min(self.n_effective, other.n_effective),
            self.unseen_variance + other.unseen_variance,
        )

    @property
    def supported(self) -> bool:
        return not np.isnan(self.ratio)

    @property
    def std_error(self) -> float:
        return float(np.sqrt(self.ratios.std_error(self.influence) ** 2 + self.unseen_variance))

    @property
    def p_value(self) -> float:
        """Against a ratio of 1."""
        return float(two_sided_p(np.log(self.ratio), self.std_error, self.n_effective))

    def interval(self, confidence_level: float) -> tuple[float, float, float]:
        """The lift, and its two ends."""
        factor = np.exp(t_quantile(confidence_level, self.n_effective) * self.std_error)
        return self.ratio - 1, self.ratio / factor - 1, self.ratio * factor - 1


class Lifts:
    """``estimates[m][method]`` is model m's clicks over those of the logged traffic."""

    def __init__(self, task: Task, sums: Sums, fit: Fit | None) -> None:
        self.task = task
        self._sums = sums["lift"]
        self._ratios = Ratios(self._sums["ratios"], fit, task.widening)
        if not self._ratios.moments.total("clicks") > 0:
            raise ValueError("These rows have no click with any value. Use more banners.")
        self.all_clicked = self._sums["clicked banners"] > 0.99 * self._sums["banners"]
        self.random_share = self._sums["counted banners"] / self._sums["banners"]
        has_curve = fit is not None and (task.schema.position_curve is not None or not fit.findings)
        unknown = self._sums["unknown"] | (set() if has_curve else {"curve"})
        self.methods = [method for method in METHODS if method not in unknown]
        if not self.methods:
            raise ValueError("This log's policy allows no method of estimating a lift.")
        models = range(len(task.names))
        self.estimates = [{k: self._estimate(m, k) for k in self.methods} for m in models]
        self.tilted = [False for _ in models]
        if task.check and has_curve:
            self.tilted = tilted_models(sums["guards"])
        self.is_uneven = task.check and not any(self.tilted) and self._random_banners_differ()

    def _random_banners_differ(self) -> bool:
        """Whether the methods agree on the random banners, but the curve finds the rest unlike."""
        if "curve" not in self.methods or (0, ON_RANDOM) not in self._sums["squares"]:
            return False
        parts = [self._estimate(m, ON_RANDOM) for m in range(len(self.estimates))]
        others = [
            (part, self.estimates[m][method])
            for m, part in enumerate(parts)
            for method in self.supported(m)
            if method != "curve"
        ]
        if not others or any(self._differ(*pair) for pair in others):
            return False
        wholes = [own["curve"] for own in self.estimates]
        return any(
            self._differ(part, whole) or self._differ(part / parts[0], whole / wholes[0])
            for part, whole in zip(parts, wholes, strict=True)
        )

    def _differ(self, a: Estimate, b: Estimate) -> bool:
        gap = a / b
        return abs(np.log(gap.ratio)) > 0.01 and gap.p_value < 0.001 / len(self.estimates)

    def _estimate(self, m: int, method: str) -> Estimate:
        sums = self._sums
        n_clicks = effective_count(
            self._ratios.moments.total((m, method)), sums["squares"][m, method]
        )
        estimate = Estimate.of(self._ratios, (m, method), "clicks", n_clicks)
        support = sums["support"].get((m, method))
        share = self.random_share
        if method == "curve":
            share = 1
            supported = support is None or support["rare"] < 0.01 * support["slots"]
        elif method == ON_RANDOM:
            supported = share > 0
        else:
            error = expected_error(support, sums["counted clicks"], self.all_clicked)
            # Which banners were clicked says nothing of how many were shuffled.
            supported = not np.isnan(error) and (share == 1 or not self.all_clicked)
            # A log that missed the few heavy clicks looks precise just where it is most wrong.
            lacking = _FLOOR * error**2 - estimate.std_error**2
            estimate = replace(estimate, unseen_variance=max(lacking, 0))
        return replace(estimate, ratio=estimate.ratio / share if supported else np.nan)

    def table(self, baseline: int | None = None) -> pd.DataFrame:
        rows = {}
        for m, own in enumerate(self.estimates):
            for k, method in enumerate(self.methods):
                if m != baseline:
                    estimate = own[method] if baseline is None else self.gain(m, baseline, method)
                    rows[m, k] = [*estimate.interval(self.task.confidence_level), estimate.n_clicks]
        methods = pd.Index(self.methods, name="method")
        index = two_levels(self.task.index, methods, np.transpose(list(rows)))
        return pd.DataFrame(rows.values(), index, ["lift", "ci_low", "ci_high", "effective_clicks"])

    def supported(self, m: int) -> list[str]:
        return [method for method, estimate in self.estimates[m].items() if estimate.supported]

    def supports(self, m: int, other: int, method: str) -> bool:
        return method in self.supported(m) and method in self.supported(other)

    def shared_methods(self, m: int, other: int) -> list[str]:
        return [method for method in self.methods if self.supports(m, other, method)]

    def gain(self, m: int, other: int, method: str) -> Estimate:
        gain = self.estimates[m][method] / self.estimates[other][method]
        if (near := self._sums["near"].get(other)) is None or not gain.supported:
            return gain
        floor = least_error(near, m, "lift", self._ratios.moments.total("clicks"))
        lacking = max(floor**2 - gain.std_error**2, 0)
        return replace(gain, unseen_variance=gain.unseen_variance + lacking)

    def best_method(self, m: int, other: int) -> str | None:
        """The sharpest that the log does not speak against. None without a curve."""
        shared = self.shared_methods(m, other)
        if "curve" not in shared:
            return None
        doubted = set() if self.is_uneven else self.doubted(m) | self.doubted(other)
        if self.tilted[m] or self.tilted[other]:
            doubted.add("curve")
        return next((method for method in shared if method not in doubted), shared[-1])

    def clearly_earns_less(self, m: int, other: int, alpha: float) -> bool:
        """By the best method; or, where there is no curve, by any."""
        best = self.best_method(m, other)
        return self._loses(m, other, alpha, [best] if best else self.methods)

    def may_earn_less(self, m: int, other: int, alpha: float) -> bool:
        """The methods disagree, and one of them shows a clear loss."""
        is_disputed = self.is_uneven or self.doubted(m) or self.doubted(other)
        return bool(is_disputed) and self._loses(m, other, alpha, self.methods)

    def _loses(self, m: int, other: int, alpha: float, methods: list[str]) -> bool:
        gains = [self.gain(m, other, method) for method in methods]
        return any(gain.ratio < 1 and gain.p_value < alpha for gain in gains)

    def rare_shares(self) -> Floats:
        """Under ``resample="banner"``, the share of each model's page that is hardly ever shown."""
        support = [self._sums["support"].get((m, "curve")) for m in range(len(self.estimates))]
        return np.array([np.nan if own is None else own["rare"] / own["slots"] for own in support])

    def doubted(self, m: int) -> set[str]:
        """The methods that clearly differ from one that assumes less."""
        own = self.estimates[m]
        pairs = combinations(self.supported(m), 2)
        return {a for a, b in pairs if self._differ(own[a], own[b])}

    def findings(self, found: Findings) -> Iterator[Finding]:
        """No advice names a method that has no support for its models."""
        if found.get(LEAK):  # it sets the methods apart by itself
            return
        models = range(len(self.estimates))
        if self.is_uneven:
            yield Finding(
                "random_banners_differ",
                "The random banners give another lift than the fixed ones. If some periods or "
                "devices were randomised less, only the curve method covers them all. If not, the "
                "clicks do not follow a position curve.",
                "Randomise an even share of all traffic, or judge each part on its own.",
            )
        for method in () if self.is_uneven else METHODS:
            if own := [m for m in models if self.doubted(m) and self.supported(m)[-1] == method]:
                yield Finding(
                    "lift_methods_disagree",
                    f"The lift methods disagree beyond noise for {self._listed(own)}, so at least "
                    "one assumption fails.",
                    f"Of those that give a number, {method} assumes least.",
                )
        for has_slot in (True, False):
            if own := [
                m for m in models if self.tilted[m] and ("slot" in self.supported(m)) == has_slot
            ]:
                yield Finding(
                    "lift_curve_unreliable",
                    f"The curve method is unreliable for {self._listed(own)}: one position curve "
                    "does not fit all, as when users trust the top slots, or devices need layout=.",
                    "Rely on slot, or on any that assumes less."
                    if has_slot
                    else "Confirm the size of a gain in an A/B test.",
                )
        # Deep in a long list no log has the model's whole prefix, so that alone is no fault.
        needed = set(self.methods) - {"prefix"} or {"prefix"}
        if own := [m for m in models if needed - set(self.supported(m))]:
            yield Finding(
                "order_rarely_shown",
                f"The log rarely shows the order of {self._listed(own)}, so some methods give no "
                "number, and cannot check the others' assumptions.",
                "Randomise more, or use a longer log.",
            )

    def _listed(self, models: list[int]) -> str:
        names = ", ".join(repr(self.task.names[m]) for m in models[:3])
        more = f" and {len(models) - 3} more" if len(models) > 3 else ""
        return f"model{'s' * (len(models) > 1)} {names}{more}"
