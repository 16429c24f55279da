"""Let a policy read a log's table, and say how its banners were drawn."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_cfd._errors import check_integer
from sklearn_cfd._tables import Table
from sklearn_cfd._typing import Bools, Ints
from sklearn_cfd.impressions import Impressions, Lineup, refuse
from sklearn_cfd.policies._base import Policy, PolicyTags, Recorded
from sklearn_cfd.policies._law import Law
from sklearn_cfd.policies._sorted_table import SortedTable, WholeLog


@dataclass(frozen=True)
class Drawing:
    """How a log's banners were drawn."""

    policy: Policy
    lineup: Lineup
    recorded: Recorded
    shuffled: Bools  # per banner
    skipped: Bools | None  # per banner: the policy could not have shown it
    with_candidates: bool
    n_jobs: int | None
    tol: float

    @cached_property
    def law(self) -> Law:
        return Law(**{field.name: getattr(self, field.name) for field in fields(self)})

    @property
    def is_custom(self) -> bool:
        """Whether the policy gives little more than its probabilities."""
        members = [m for m in ("record_columns", "serve_requests") if _defines(self.policy, m)]
        return self.is_sampled or not any(self.law.holds(self.policy, m) for m in members)

    @property
    def is_sampled(self) -> bool:
        return not _defines(self.policy, "rank_probabilities")

    @property
    def is_fixed(self) -> bool:
        return self.policy.policy_tags.is_fixed and self.law.holds(self.policy, "policy_tags")

    @property
    def is_conditional(self) -> bool:
        return self.policy.policy_tags.is_conditional

    @property
    def cost(self) -> float:
        """The time of a column of q, against that of Plackett-Luce."""
        n_draws = check_integer("n_draws", self.policy.n_draws, 1) if self.is_sampled else 1
        return self.policy.policy_tags.cost or max(n_draws / 10, 1)

    @property
    def tie_tolerance(self) -> float:
        """The gap in preference that is only rounding: in log-weights, or else in probabilities."""
        return 0.01 if _defines(self.policy, "product_preferences") else 2e-5

    @property
    def fixed(self) -> Bools:
        """The banners whose rule is deterministic, and that were not shuffled."""
        return ~self.shuffled & self.is_fixed

    @property
    def random(self) -> Bools:
        """The banners whose order could have been another."""
        random = (self.law.n_products > 1) & ~self.fixed
        return random if self.skipped is None else random & ~self.skipped

    @property
    def strata(self) -> Ints:
        """Per banner: 0 if the policy ordered it, 1 if it was shuffled, 2 if it is skipped."""
        return self.shuffled + 2 * (0 if self.skipped is None else self.skipped)


def _defines(policy: Policy, method: str) -> bool:
    return getattr(type(policy), method) is not getattr(Policy, method)


def contexts_of(policy: Policy) -> list[Hashable]:
    """The columns by which the policy needs banners to be read together."""
    return list(policy.policy_tags.context_columns)


def rank_columns_of(policy: Policy) -> list[Hashable]:
    return list(policy.policy_tags.rank_columns)


def record(
    policy: Policy,
    table: Table,
    impressions: Impressions,
    shuffled: Hashable | None,
    resample: str,
    impossible: str,
    n_jobs: int | None,
    tol: float,
    whole: WholeLog | None,
) -> Drawing:
    lineup = impressions.lineup
    with_candidates = resample == "banner"
    flags = np.zeros(len(lineup.ids), dtype=bool)
    if shuffled is not None:
        flag = table.numbers(shuffled)
        fix = "Mark every row of a shuffled banner True, and every other row False."
        invalid = lineup.shown & (flag != 0) & (flag != 1)
        lineup.refuse_rows(invalid, f"Column {shuffled!r} is missing or not a boolean", fix)
        flags = lineup.per_banner(flag == 1, shuffled, fix)
    recorded = _recorded(policy, SortedTable(table, impressions, flags, with_candidates, whole))
    drawing = Drawing(policy, lineup, recorded, flags, None, with_candidates, n_jobs, tol)
    ruled_out = np.zeros(len(flags), dtype=bool)
    if _defines(policy, "could_have_shown"):
        for _, batch in drawing.law.batches(np.flatnonzero(~flags)):
            ruled_out[batch.banners] = drawing.law.rules_out(batch)
    if impossible == "raise":
        refuse(
            lineup.ids,
            np.flatnonzero(ruled_out),
            f"{policy!r} could not have shown a banner",
            "Check its columns, and that ranks count from the same number as the positions. If "
            "another rule served a few banners, pass impossible='skip'.",
        )
    return replace(drawing, skipped=ruled_out) if ruled_out.any() else drawing


def _recorded(policy: Policy, table: SortedTable) -> Recorded:
    if not isinstance(policy.policy_tags, PolicyTags):
        raise ValueError(f"policy_tags must be a PolicyTags, got {policy.policy_tags!r}.")
    fault = f"{type(policy).__name__}.record_columns must return a Recorded"
    if not isinstance(recorded := policy.record_columns(table), Recorded):
        raise ValueError(f"{fault}, got {type(recorded).__name__}.")

    def kept(arrays: Mapping[Any, np.ndarray], size: int | None) -> dict[Any, np.ndarray]:
        for key, values in arrays.items():
            if size is not None and np.shape(values)[:1] != (size,):
                raise ValueError(
                    f"{fault} with {size:,} values as {key!r}, got {np.shape(values)}."
                )
        # This copies what is read-only, which may be a view of the caller's table.
        return {key: np.require(values, requirements="W") for key, values in arrays.items()}

    return replace(
        recorded,
        per_entry=kept(recorded.per_entry, len(table.shown)),
        per_banner=kept(recorded.per_banner, len(table.n_shown)),
        shared=kept(recorded.shared, None),
    )
