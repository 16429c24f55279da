"""What a log holds, and what it works out on first use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_cfd._cache import cached
from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums, settle
from sklearn_cfd._tables import Labels
from sklearn_cfd._typing import Floats
from sklearn_cfd.curve import Evidence, Exposure, Slots, count_slots, find_curve, gather
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Drawing
from sklearn_cfd.views._schema import Schema
from sklearn_cfd.weighting import (
    Pairs,
    Placebo,
    Weighting,
    counterfactual,
    even,
    reach_sums,
    sample_placebo,
    weigh,
)


class Contents:
    """Everything that a log, or a partition of one, shares with its slices.

    A value here never changes once it is known.
    """

    def __init__(
        self,
        schema: Schema,
        impressions: Impressions,
        drawing: Drawing,
        share_of_log: float = 1,
        click_counts: np.ndarray | None = None,
        pairs: Pairs | None = None,
    ) -> None:
        self.schema = schema
        self.impressions = impressions
        self.drawing = drawing
        self.share_of_log = share_of_log  # of the rows
        self.n_clicks_of_log: int | None = None  # if this is a partition
        self.click_counts = click_counts  # the table's value for each click. It is not stored.
        self.findings: dict[str, list[Finding]] = {}  # by the name of each guard that has run
        self._weighed = {} if pairs is None else {schema.weighting: pairs}

    def weighed(self, weighting: Weighting, verbose: bool = False) -> Pairs:
        if weighting not in self._weighed:
            self._weighed[weighting] = weigh(self.impressions, self.drawing.law, weighting, verbose)
        return self._weighed[weighting]

    @cached
    def pairs(self) -> Pairs:
        """The log's own."""
        plain = self.schema.position_curve is None
        return self.weighed(counterfactual) if plain else self.curve_pairs

    @cached
    def curve_pairs(self) -> Pairs:
        assert self.exposure is not None
        return self.weighed(even).counted(self.exposure.scale)

    @cached
    def exposure(self) -> Exposure | None:
        """Under the log's curve. A log without one tries to fit one, if its policy allows."""
        try:
            return self.expose()
        except ValueError:
            return None

    def expose(self, verbose: bool = False) -> Exposure:
        slots = Slots.of(count_slots(self.impressions))
        evidence = self.evidence(slots, verbose)

        def reduce(method: Callable[[Evidence, Any], Sums], argument: Any) -> Sums:
            return settle(method(evidence, argument), self.impressions.cluster)

        has_gaps = self.schema.position_gaps == "ignore"
        return Exposure(find_curve(self.schema.position_curve, slots, has_gaps, reduce), evidence)

    def evidence(self, slots: Slots, verbose: bool = False) -> Evidence:
        return gather(self.impressions, self.drawing, self.weighed(even), slots, verbose)

    @cached
    def placebo(self) -> Placebo:
        return sample_placebo(
            self.impressions, self.drawing, self.drawing.random, self.share_of_log
        )

    @cached
    def labels(self) -> Labels:
        return Labels(self.impressions.index)

    @cached
    def reach_sums(self) -> Floats:
        return reach_sums(self.weighed(counterfactual), self.drawing)
