"""The only way into a log from another package."""

from dataclasses import replace

import numpy as np

from sklearn_cfd._errors import Findings
from sklearn_cfd._kernels import _groups
from sklearn_cfd._tables import Labels
from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.curve import Exposure
from sklearn_cfd.impressions import refuse
from sklearn_cfd.log._contents import Contents
from sklearn_cfd.log._guards import LOW_REACH, POLICY, REACH, judge_reach, partly_shuffled
from sklearn_cfd.policies import Batch
from sklearn_cfd.weighting import Pairs, Placebo, Weighting, counterfactual, reach, reach_sums


class View:
    """Some rows of a log. Row numbers and per-row arrays are the view's own.

    Banners keep the numbers that they have in the whole log, so per-banner arrays cover it all.
    """

    def __init__(self, contents: Contents, rows: Ints | None = None) -> None:
        self._contents, self._rows = contents, rows
        self._lineup = contents.impressions.lineup
        self.schema, self.law = contents.schema, contents.drawing.law
        self.n_shown, self.shuffled = self._lineup.n_shown, contents.drawing.shuffled
        self.cluster, self.time = contents.impressions.cluster, contents.impressions.time
        self.skipped = contents.drawing.skipped
        self.is_fixed = contents.drawing.is_fixed
        self.is_conditional = contents.drawing.is_conditional
        self.exposure = contents.exposure
        # Filled on first use. Two threads that race compute the same value.
        self._pairs: Pairs | None = None
        self._labels: Labels | None = None
        self._own_rows: Ints | None = None

    def __len__(self) -> int:
        return len(self._lineup.shown if self._rows is None else self._rows)

    def subset(self, rows: Ints) -> "View":
        """``rows`` must be valid row numbers: the kernels do not check them."""
        rows = np.require(rows, np.int64, ["C", "A"]) if self._rows is None else self._rows[rows]
        return View(self._contents, rows)

    @property
    def pairs(self) -> Pairs:
        if self._pairs is None:
            self._pairs = self._select(self._contents.pairs)
        return self._pairs

    def weighed(self, weighting: Weighting) -> Pairs:
        """The pairs under another weighting than the log's own."""
        return self._select(self._contents.weighed(weighting))

    @property
    def reach(self) -> float:
        if self._rows is None:
            return reach(self._contents.reach_sums)
        return reach(reach_sums(self.weighed(counterfactual), self._contents.drawing.strata))

    def any_exposure(self) -> Exposure | None:
        return self._contents.any_exposure

    @property
    def click_values(self) -> Floats:
        """The log's ``value`` of each click, without the curve."""
        value = self._contents.impressions.value
        return (
            np.ones(len(self.pairs.rank))
            if value is None
            else self._take(value)[self.pairs.clicked]
        )

    @property
    def is_slice(self) -> bool:
        return self._rows is not None

    @property
    def whole_labels(self) -> Labels:
        return self._contents.labels

    @property
    def labels(self) -> Labels:
        if self._labels is None:
            whole = self.whole_labels
            self._labels = Labels(self._take(whole.index)) if self.is_slice else whole
        return self._labels

    @property
    def placebo(self) -> Placebo:
        return self._contents.placebo

    @property
    def placebo_table(self) -> dict[str, np.ndarray]:
        return self._contents.placebo_table

    def placebo_sums(self, score: Floats) -> Floats:
        """``Pairs.sums`` on the log's placebo clicks, with no weight where a row is not here."""
        placebo = self.placebo
        if self._rows is None:
            return placebo.pairs.sums(score[placebo.rows])
        here = np.flatnonzero(self._contents.in_placebo.take(self._rows))
        sampled = np.full(len(placebo.rows), np.nan)
        sampled[np.searchsorted(placebo.rows, self._rows[here])] = score[here]
        return placebo.pairs.sums(sampled)

    def focused_on(self, part: "View") -> "View":
        """The same rows, with a placebo drawn from ``part`` if the log's has little there."""
        if part._rows is None:
            return self
        sampled = np.count_nonzero(self._contents.in_placebo.take(part._rows))
        if sampled >= len(self.placebo.rows) / 4 or sampled == np.count_nonzero(part.compared):
            return self
        contents = replace(self._contents, findings=self._contents.judged(), known_placebo=[])
        contents.sample_placebo(None, part.rows_per_banner() > 0)
        return View(contents, self._rows)

    def findings(self) -> Findings:
        """What the guards found wrong with the log, as far as it concerns these rows."""
        findings = {name: list(found) for name, found in self._contents.judged().items()}
        if self.schema.claims_all_shuffled:
            unshuffled = ~self.shuffled[self.pairs.banner]
            if unshuffled.any():
                findings.setdefault(POLICY, []).append(partly_shuffled(unshuffled.mean()))
        return findings

    def verdict_findings(self) -> Findings:
        """The same, and what matters only once models are compared."""
        findings = self.findings()
        if self.exposure is None:
            # The whole log's reach is known, and only where it is low can that of a part be higher.
            is_low = reach(self._contents.reach_sums) < LOW_REACH
            findings[REACH] = judge_reach(self.reach) if is_low else []
        return findings

    @property
    def position(self) -> Ints:
        """The displayed position of each shown row, in the table's own numbers."""
        if self._lineup.position is not None:
            return self._lineup.position[self.entry]
        return self.entry - self._lineup.starts[self.banner] + self._lineup.base

    @property
    def shown(self) -> Bools:
        return self._take(self._lineup.shown)

    @property
    def click(self) -> Bools:
        return self._take(self._contents.impressions.click)

    @property
    def banner(self) -> Ints:
        return self._take(self._lineup.banner_of_row)

    @property
    def compared(self) -> Bools:
        """The rows that a click can be compared with."""
        return self._take(self._compared())

    @property
    def entry(self) -> Ints:
        """Each row's place in the whole log, once sorted by banner and rank."""
        entry = np.empty(len(self._lineup.shown), dtype=np.int64)
        entry[self._lineup.rows(np.arange(len(entry)))] = np.arange(len(entry))
        return self._take(entry)

    def cluster_of(self, banners: Ints) -> Ints:
        """Without clusters, each banner is its own."""
        return banners if self.cluster is None else self.cluster[banners]

    def rows_of(self, batch: Batch) -> Ints:
        """The rows of a batch of banners, which must be whole in this view."""
        rows = self._lineup.rows(batch.entries)
        if self._rows is not None and self._own_rows is None:
            own = np.empty(len(self._lineup.shown), dtype=np.int64)
            own[self._rows] = np.arange(len(self))
            self._own_rows = own
        return rows if self._own_rows is None else self._own_rows[rows]

    def rows_per_banner(self) -> Ints:
        """For each banner of the whole log, how many of its compared rows are here."""
        if self._rows is None:
            return self.law.n_products
        return np.bincount(self.banner[self.compared], minlength=len(self.n_shown))

    def require_whole_banners(self, alternative: str = "") -> None:
        if self._rows is None:
            return
        self.pairs  # noqa: B018 - raises if a row repeats, which would spoil the count
        sizes, compared = self.law.n_products, self._compared().view(np.uint8)
        if _groups.count_missing(self._lineup.banner_of_row, compared, sizes, self._rows):
            present = self.rows_per_banner()
            self.refuse(
                np.flatnonzero((present != 0) & (present != sizes)),
                "These rows cut through banners",
                "Split with cv=BannerKFold(log=log), which keeps banners whole, and check that the "
                f"index was not reset after the log was built.{alternative}",
            )

    def refuse(self, banners: Ints, cause: str, fix: str) -> None:
        refuse(self._lineup.ids, banners, cause, fix)

    def refuse_rows(self, rows: Bools, cause: str, fix: str) -> None:
        if rows.any():
            self.refuse(self.banner[rows], cause, fix)

    def _compared(self) -> Bools:
        return self._lineup.shown | True if self.law.with_candidates else self._lineup.shown

    def _take(self, per_row: np.ndarray) -> np.ndarray:
        return per_row if self._rows is None else per_row.take(self._rows)

    def _select(self, pairs: Pairs) -> Pairs:
        return pairs if self._rows is None else pairs.select(self._rows, len(self._lineup.shown))
