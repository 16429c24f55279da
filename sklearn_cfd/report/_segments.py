"""The difference and the lift in each segment of the traffic."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import plain
from sklearn_cfd._statistics import FEW_CLUSTERS, effective_count, t_quantile, two_sided_p
from sklearn_cfd._sums import Sums
from sklearn_cfd._tables import as_series
from sklearn_cfd.curve import Fit, Term
from sklearn_cfd.inspection import Compare, names_index, two_levels
from sklearn_cfd.lift import Estimate
from sklearn_cfd.metrics import Metric, Ratios, sum_groups
from sklearn_cfd.views import Scored, View
from sklearn_cfd.weighting import NEGLIGIBLE

MAX_SEGMENTS = 100
_MISSING = "(missing)"
_FEWEST = 5  # effective clusters, below which a segment gets no figures
_COLUMNS = ["difference", "ci_low", "ci_high", "lift", "lift_ci_low", "lift_ci_high"]


def with_segments(models: Sequence[Scored], view: View, by: Any) -> list[Scored]:
    """``by`` has a label for each row of ``view``, which must hold the models' banners."""
    shown = view.shown
    codes, labels = pd.factorize(as_series(by, "by"))
    segment = np.full(len(view.n_shown), -2)
    segment[view.banner[shown]] = codes[shown]
    view.refuse_rows(
        shown & (segment[view.banner] != codes),
        "by varies within a banner",
        "Give all rows of a banner one label, such as its device. If the rows are not in the log's "
        "order, pass a pandas Series.",
    )
    banners = models[0].view.banners
    view.refuse(
        banners[segment[banners] == -2], "by has no label", "Give one for every scored row."
    )
    used, segment[banners] = np.unique(segment[banners], return_inverse=True)
    _check_count(len(used))
    names = [_MISSING if code < 0 else plain(labels[code]) for code in used]
    views = {model.view: replace(model.view, segments=(segment, names)) for model in models}
    return [replace(model, view=views[model.view]) for model in models]


def _check_count(n_segments: int) -> None:
    if n_segments > MAX_SEGMENTS:
        raise ValueError(
            f"by has more than the limit of {MAX_SEGMENTS} segments. Merge the rare ones into one."
        )


def measure_segments(models: Sequence[Scored], compared: dict[Hashable, Term]) -> Sums:
    """``compared`` holds the terms of the disagreements."""
    view = models[0].view
    assert view.segments is not None
    segment, labels = view.segments
    terms = dict(compared)
    for m, model in enumerate(models if view.exposure is not None else ()):
        terms[m, "curve"], terms["clicks"] = Metric("clicks").terms(model)
    group = segment[view.pairs.banner]
    squares = {
        name: np.bincount(group, term.values**2, len(labels)) for name, term in terms.items()
    }
    n_clicks = np.bincount(group, minlength=len(labels))
    return {
        label: own | {"n_clicks": n_clicks[k], "squares": {n: s[k] for n, s in squares.items()}}
        for k, (label, own) in enumerate(
            zip(labels, sum_groups(view, terms, group, len(labels)), strict=True)
        )
    }


def segment_table(
    sums: Sums, task: Compare, baseline: int, fit: Fit | None, has_lift: Sequence[bool]
) -> pd.DataFrame:
    _check_count(len(sums))
    try:
        labels = sorted(sums)
    except TypeError:
        labels = sorted(sums, key=str)
    rows = {
        (k, m): _row(sums[label], task, m, baseline, fit, has_lift[m], len(labels))
        for k, label in enumerate(labels)
        for m in range(len(task.names))
        if m != baseline
    }
    index = two_levels(names_index(labels, "segment"), task.index, np.transpose(list(rows)))
    return pd.DataFrame(rows.values(), index, [*_COLUMNS, "n_clicks", "clearly_loses"])


def _row(
    sums: Sums, task: Compare, m: int, baseline: int, fit: Fit | None, has_lift: bool, n_tests: int
) -> list[Any]:
    ratios = Ratios(sums, fit, task.widening)
    moments = ratios.moments
    own, other = task.keys[m], task.keys[baseline]
    n_effective = ratios.effective_clusters(own[1])
    if n_effective < _FEWEST or moments.total(own[1]) < NEGLIGIBLE:
        return [*[np.nan] * len(_COLUMNS), sums["n_clicks"], False]
    difference = moments.ratio(*own) - moments.ratio(*other)
    error = float(ratios.std_error(ratios.influence(*own) - ratios.influence(*other)))
    margin = t_quantile(task.confidence_level, n_effective) * error
    # Each segment has two measures to lose on.
    alpha = (1 - task.confidence_level) / (2 * n_tests)
    loses = bool(difference > 0 and two_sided_p(difference, error, n_effective) < alpha)
    lift = (np.nan,) * 3
    if has_lift:
        clicks = []
        for top in ((m, "curve"), (baseline, "curve")):
            n_clicks = effective_count(moments.total(top), sums["squares"][top])
            clicks.append(Estimate.of(ratios, top, "clicks", n_clicks))
        gain = clicks[0] / clicks[1]
        lift = gain.interval(task.confidence_level)
        loses = loses or (gain.ratio < 1 and gain.p_value < alpha)
    interval = np.clip([difference - margin, difference + margin], -1, 1)
    return [
        difference,
        *interval,
        *lift,
        sums["n_clicks"],
        bool(loses and n_effective >= FEW_CLUSTERS),
    ]
