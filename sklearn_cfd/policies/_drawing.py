"""Let a policy read a log's table, and say how its banners were drawn."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace

import numpy as np

from sklearn_cfd._cache import cached
from sklearn_cfd._errors import check_integer
from sklearn_cfd._tables import Table
from sklearn_cfd._typing import Bools, Ints
from sklearn_cfd.impressions import Impressions, Lineup, refuse
from sklearn_cfd.policies._base import Policy, Recorded, defines
from sklearn_cfd.policies._law import Law
from sklearn_cfd.policies._rules import record_rules
from sklearn_cfd.policies._sorted_table import WholeLog
from sklearn_cfd.policies._tags import author, tags_of

_PAGES = (
    " If ranks run on across pages, keep only the first pages; or, where each page was ordered on "
    "its own, subtract 'page_offset' from the ranks."
)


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

    @cached
    def law(self) -> Law:
        return Law(**{field.name: getattr(self, field.name) for field in fields(self)})

    @property
    def n_draws(self) -> Ints:
        """By rule: the draws behind its probabilities, or 0 if it gives its own."""
        return np.array([_n_draws(rule) for rule in self.law.rules])

    @property
    def noise(self) -> float:
        """How far equal probabilities may differ: 0, unless a rule has only a sampler."""
        n_draws = min(filter(None, self.n_draws.tolist()), default=0)
        return max(4.5 / n_draws**0.5, 0.01) if n_draws else 0

    @property
    def has_noisy_preferences(self) -> bool:
        """Whether what the policy favours is known only from draws."""
        return bool(self.noise) and not any(self.has_own_preferences)

    @property
    def has_later_sampler(self) -> Bools:
        """The banners whose rule inherits its probabilities, but not its sampler."""
        return np.array([*map(_has_later_sampler, self.law.rules)]).take(self.law.rule_of)

    @property
    def is_fixed(self) -> bool:
        """Whether every rule is deterministic."""
        return bool(self._fixed_rules.all())

    @property
    def is_conditional(self) -> bool:
        """Whether any rule's probabilities hold only given the slots above."""
        return any(tags_of(rule).is_conditional for rule in self.law.rules)

    @property
    def has_feedback(self) -> bool:
        """Whether any rule declares that earlier clicks shaped its orders."""
        return any(tags_of(rule).has_feedback for rule in self.law.rules)

    def with_histories(self, feedback: bool) -> Bools:
        """The banners whose rule may tell its products' histories, and declares feedback or not."""
        by_rule = [
            defines(rule, "product_histories") and tags_of(rule).has_feedback == feedback
            for rule in self.law.rules
        ]
        return np.array(by_rule)[self.law.rule_of] & ~self.shuffled

    @property
    def cost(self) -> float:
        """The time of the slowest rule's column of q, against that of Plackett-Luce."""
        return max(tags_of(rule).cost or max(_n_draws(rule) / 10, 1) for rule in self.law.rules)

    @property
    def tie_tolerance(self) -> float:
        """The gap in preference that is only rounding: in log-weights, or else in probabilities."""
        return 0.01 if any(self.has_own_preferences) else 2e-5

    @property
    def has_own_preferences(self) -> list[bool]:
        """By rule. The others' follow from their probabilities, and so from the shown set."""
        return [defines(rule, "product_preferences") for rule in self.law.rules]

    @property
    def _fixed_rules(self) -> Bools:
        rules = enumerate(self.law.rules)
        return np.array([tags_of(r).is_fixed and self.law.holds(k, "is_fixed") for k, r in rules])

    @property
    def fixed(self) -> Bools:
        """The banners whose rule is deterministic, and that were not shuffled."""
        fixed = self._fixed_rules
        return ~self.shuffled & (fixed[0] if len(fixed) == 1 else fixed[self.law.rule_of])

    @property
    def random(self) -> Bools:
        """The banners whose order could have been another."""
        random = (self.law.n_products > 1) & ~self.fixed
        return random if self.skipped is None else random & ~self.skipped

    @property
    def n_strata(self) -> int:
        return 2 + len(self.law.rules)

    @property
    def strata(self) -> Ints:
        """Per banner: 1 if it was shuffled, 2 if it is skipped, and else 0, 3, 4, ... by rule."""
        strata = np.r_[0, 3 : self.n_strata][self.law.rule_of]
        strata[self.shuffled] = 1
        return strata if self.skipped is None else np.where(self.skipped, 2, strata)


def _n_draws(rule: Policy) -> int:
    if defines(rule, "rank_probabilities"):
        return 0
    return check_integer("n_draws", rule.n_draws, 1)


def _has_later_sampler(rule: Policy) -> bool:
    kinds = type(rule).__mro__
    later = kinds[: kinds.index(author(rule, "rank_probabilities"))]
    return defines(rule, "rank_probabilities") and author(rule, "sample_orderings") in later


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
    recorded = record_rules(policy, table, impressions, flags, with_candidates, whole)
    drawing = Drawing(policy, lineup, recorded, flags, None, with_candidates, n_jobs, tol)
    if drawing.has_feedback and impressions.time is None:
        raise ValueError(
            f"{policy!r} compares each click with later showings, so the log needs time=, the "
            "column that says when each banner was served. A banner id will do only if ids rise "
            "with time."
        )
    ruled_out = np.zeros(len(flags), dtype=bool)
    if any(defines(rule, "could_have_shown") for rule in drawing.law.rules):
        for _, batch in drawing.law.batches(np.flatnonzero(~flags)):
            ruled_out[batch.banners] = drawing.law.rules_out(batch)
    if impossible == "raise" and ruled_out.any():
        rule_of = drawing.law.rule_of
        number = rule_of[ruled_out].min()
        rule = drawing.law.rules[number]
        refuse(
            lineup.ids,
            np.flatnonzero(ruled_out & (rule_of == number)),
            f"{rule!r} could not have shown a banner",
            "Check its columns, and that ranks count from the same number as the positions. If "
            "another rule served some banners, declare both with Switched, or pass "
            "impossible='skip'. If the lists were cut by scrolling or at the last click, log every "
            f"served slot.{_PAGES if tags_of(rule).rank_columns else ''}",
        )
    return replace(drawing, skipped=ruled_out) if ruled_out.any() else drawing
