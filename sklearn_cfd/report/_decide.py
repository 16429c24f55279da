"""A report, from the sums of a whole log."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import Findings, warn_of
from sklearn_cfd._sums import Sums
from sklearn_cfd.curve import Fit
from sklearn_cfd.guards import LIFT
from sklearn_cfd.inspection import Compare
from sklearn_cfd.lift import Lifts, measure_lift
from sklearn_cfd.metrics import Metric
from sklearn_cfd.report._page import render
from sklearn_cfd.report._report import Report
from sklearn_cfd.report._segments import measure_segments, segment_table
from sklearn_cfd.report._traffic import assumptions, measure_traffic, never_shown
from sklearn_cfd.report._verdict import (
    Headline,
    detectable_gap,
    find_candidates,
    find_leader,
    no_verdict,
)
from sklearn_cfd.views import Scored


@dataclass(frozen=True, kw_only=True)
class Decide(Compare):
    baseline: Hashable
    estimators: Sequence[Hashable] = ()  # the names of the models that are not given as scores
    out_of_fold: bool = False
    metric: Metric = Metric("disagreement")  # noqa: RUF009 - frozen
    with_lift = True

    def __post_init__(self) -> None:
        self.number_of(self.baseline)
        super().__post_init__()

    def measure(self, models: Sequence[Scored]) -> Sums:
        # Disagreement uses a curve only if the log was built with one.
        compared = models
        if models[0].view.borrows_curve:
            compared = [replace(m, view=replace(m.view, borrows_curve=False)) for m in models]
        sums = super().measure(compared)
        sums["lift"] = measure_lift(models, self.number_of(self.baseline))
        sums["traffic"] = measure_traffic(models)
        if self.has_segments:
            sums["segments"] = measure_segments(models, self.terms(compared))
        return sums

    def conclude(self, sums: Sums, fit: Fit | None, findings: Findings) -> Any:
        caveats = findings.pop(LIFT, [])
        comparison = super().conclude(sums, fit, findings)
        lifts = Lifts(self, sums, fit)
        caveats += lifts.findings(findings) if self.check else []
        # These only say which methods the report could not use, which is no fault of the log.
        quiet = ("order_rarely_shown", "random_banners_differ")
        warn_of({LIFT: [finding for finding in caveats if finding.code not in quiet]})

        baseline = self.number_of(self.baseline)
        traffic = sums["traffic"]
        unshown = never_shown(traffic)
        unseen = lifts.rare_shares()[:, None] if self.schema.resample == "banner" else unshown
        candidates = find_candidates(comparison, lifts, baseline, unseen, sums)
        leader = find_leader(candidates, lifts)
        segments = own_segments = None
        losing = []
        if "segments" in sums:
            # A segment has only the curve's lift, so none where the log speaks against that.
            has_lift = [
                lifts.best_method(m, baseline) == "curve" and not (tilted or lifts.tilted[baseline])
                for m, tilted in enumerate(lifts.tilted)
            ]
            segments = segment_table(sums["segments"], self, baseline, fit, has_lift)
            own_segments = segments[segments.index.codes[1] == leader.number].droplevel("model")
            losing = own_segments.index[own_segments["clearly_loses"]].tolist()

        failed = [finding for found in findings.values() for finding in found]
        status = "unreliable" if failed or not self.check else leader.status
        headline = Headline(
            candidates,
            leader,
            lifts,
            baseline,
            traffic,
            caveats,
            losing,
            leader.name in self.estimators and not self.out_of_fold,
        )
        blind = not self.check or comparison.models["placebo"].isna().all()
        refitted = self.estimators if self.out_of_fold else ()
        not_refitted = [name for name in self.names if name not in refitted]
        report = Report(
            winner=leader.name if status == "better" else None,
            verdict=no_verdict(failed) if status == "unreliable" else str(headline),
            comparison=comparison,
            lift=lifts.table(),
            html="",
            status=status,
            baseline=self.baseline,
            paired_lift=lifts.table(baseline),
            segments=segments,
            never_shown=None
            if np.isnan(unshown).all()
            else pd.Series(unshown[:, 0], self.index, name="never_shown"),
            caveats=tuple(caveats),
            assumed=tuple(assumptions(traffic, lifts, not_refitted, blind)),
            facts={
                "n_banners": int(traffic["banners"]),
                "n_clicks": int(traffic["clicks"]),
                "n_impossible": int(traffic["banners"] - sums["lift"]["banners"]),
                "policy": repr(self.schema.policy),
                "shuffled_share": traffic["shuffled"] / traffic["banners"],
                "first_date": min(traffic["dates"], default=None),
                "last_date": max(traffic["dates"], default=None),
                "detectable_gap": detectable_gap(leader, self.confidence_level, len(candidates)),
            },
        )
        curve = fit.curve if fit is not None and "curve" in lifts.methods else None
        html = render(
            report, self.schema, candidates, leader, own_segments, curve, blind, traffic["prefers"]
        )
        return replace(report, html=html)
