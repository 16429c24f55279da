"""What a log holds, and what it works out on first use."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_cfd._errors import Findings
from sklearn_cfd._tables import Labels
from sklearn_cfd._typing import Bools, Floats
from sklearn_cfd.curve import Evidence, Exposure, Screen, click_rates, count_slots, expose, gather
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.log._guards import describe_placebo, judge_log, preference_sums
from sklearn_cfd.log._schema import Schema
from sklearn_cfd.policies import Drawing, Survey, audit
from sklearn_cfd.weighting import (
    Pairs,
    Placebo,
    Weighting,
    counterfactual,
    make_placebo,
    reach_sums,
    sample_banners,
    weigh,
)


@dataclass(frozen=True)
class Contents:
    """Everything that a log and its slices share. No value here changes once it is known."""

    schema: Schema
    impressions: Impressions
    drawing: Drawing
    pairs: Pairs
    exposure: Exposure | None = None
    findings: Findings = field(default_factory=dict)
    # Filled on first use.
    other_pairs: dict[Weighting, Pairs] = field(default_factory=dict)
    known_placebo: list[Placebo] = field(default_factory=list)

    @property
    def placebo(self) -> Placebo:
        if not self.known_placebo:  # as in a log of format 1
            self.sample_placebo(None)
        return self.known_placebo[0]

    def sample_placebo(self, survey: Survey | None, among: Bools | None = None) -> Counter[str]:
        """Make the placebo, and audit a user's policy on the same banners."""
        drawing, counts = self.drawing, Counter[str]()
        try:
            banners = sample_banners(drawing, survey, among)
            placebo = make_placebo(self.impressions, drawing.law, banners)
            if drawing.is_custom:
                counts = audit(drawing, banners)
        except Exception:
            # The metric asks a user's policy only about clicks. It may not know the other slots.
            if not drawing.is_custom:
                raise
            placebo = make_placebo(self.impressions, drawing.law, np.zeros(0, dtype=np.int64))
            counts = Counter(unchecked=1)
        self.known_placebo.append(placebo)
        return counts

    @cached_property
    def placebo_table(self) -> dict[str, np.ndarray]:
        return describe_placebo(self.placebo, self.impressions.cluster)

    @cached_property
    def in_placebo(self) -> Bools:
        sampled = np.zeros(len(self.impressions.click), dtype=bool)
        sampled[self.placebo.rows] = True
        return sampled

    @cached_property
    def labels(self) -> Labels:
        return Labels(self.impressions.index)

    def weighed(self, weighting: Weighting) -> Pairs:
        if weighting is counterfactual and self.schema.position_curve is None:
            return self.pairs
        if weighting not in self.other_pairs:
            self.other_pairs[weighting] = weigh(self.impressions, self.drawing.law, weighting)
        return self.other_pairs[weighting]

    @cached_property
    def reach_sums(self) -> Floats:
        return reach_sums(self.weighed(counterfactual), self.drawing.strata)

    def exposed(self, exposure: Exposure) -> "Contents":
        """With each click counted as the curve says."""
        pairs = self.pairs.counted(exposure.evidence.scale(exposure.curve.log_exposure))
        return replace(self, pairs=pairs, exposure=exposure)

    def evidence(self, screen: Screen, verbose: bool = False) -> Evidence:
        return gather(self.impressions, self.drawing.law, self.pairs, screen, verbose)

    def expose(self, curve: Any, verbose: bool = False) -> tuple[Exposure, list[str]]:
        slots, cluster = count_slots(self.impressions), self.impressions.cluster
        of_click = self.pairs.banner if cluster is None else cluster[self.pairs.banner]
        screen = Screen.of(slots)
        evidence, rates = self.evidence(screen, verbose), click_rates(slots, screen)
        has_gaps = self.schema.position_gaps == "ignore"
        return expose(curve, evidence, screen, rates, of_click, has_gaps)

    @cached_property
    def any_exposure(self) -> Exposure | None:
        """The log's own curve, or else one that fits it without a warning."""
        if self.exposure is not None:
            return self.exposure
        try:
            exposure, warnings = self.expose("fit")
        except ValueError:  # the policy allows no curve, or the log has nothing to fit from
            return None
        return None if warnings else exposure

    def judged(self) -> Findings:
        """The findings. A log of format 1, or one with its guards off, is judged on demand."""
        if not self.findings:
            counts = Counter(clicks=1, usable=1)
            self.findings.update(judge_log(counts, self.placebo_table, self.preference_sums()))
        return self.findings

    def preference_sums(self) -> Floats:
        # Weights derived from rounded propensities differ a little by slot.
        return preference_sums(self.placebo, 2e-5 if self.drawing.is_custom else 0.01)
