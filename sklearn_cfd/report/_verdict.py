"""A report's status, and the sentences that it opens with."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from sklearn_cfd._errors import Finding, counted
from sklearn_cfd._statistics import holm
from sklearn_cfd._sums import Sums
from sklearn_cfd.inspection import ModelComparison
from sklearn_cfd.lift import Estimate, Lifts, least_error

# The log has not seen a model's page if its never-shown share passes the baseline's by this.
_UNSEEN = 0.25
_NOTABLE = 0.02  # from here, the verdict mentions it


@dataclass(frozen=True)
class Candidate:
    """One model against the baseline. A side is 1 if it is clearly better, -1 if clearly worse."""

    number: int
    name: Hashable
    figures: pd.Series  # its row of ModelComparison.against
    order_side: int
    gain: Estimate | None  # by the method that suits it, if any has support
    method: str | None
    click_side: int
    may_earn_less: bool  # by another method, where they disagree
    reorders: bool  # it differs from the baseline on some banner, clicked or not
    std_error: float  # of the difference, allowing for clicks that the log may lack
    unseen: float  # the share of its page that the log has not seen
    more_unseen: float  # that less the baseline's; or the same for the first slot, if more

    @property
    def status(self) -> str:
        loses_clicks = self.click_side < 0 or self.may_earn_less
        loses_clicks |= self.gain is not None and self.gain.ratio < 1 - 1e-12
        if self.order_side > 0:
            return "mixed" if loses_clicks or self.more_unseen > _UNSEEN else "better"
        if self.click_side > 0 and self.figures["difference"] > 1e-13:
            return "mixed"
        is_twin = not (self.is_tested or self.reorders or self.more_unseen > _NOTABLE)
        return "worse" if min(self.order_side, self.click_side) < 0 or is_twin else "undecided"

    @property
    def is_tested(self) -> bool:
        """Whether any click tells it from the baseline."""
        return bool(self.figures["std_error"] > 1e-13)


def find_candidates(
    comparison: ModelComparison, lifts: Lifts, baseline: int, unseen: np.ndarray, sums: Sums
) -> list[Candidate]:
    """The best disagreement first. ``unseen`` has a row a model, as ``never_shown`` gives it."""
    names = lifts.task.names
    alpha = 1 - comparison.confidence_level
    others = [m for m in range(len(names)) if m != baseline]
    table = comparison.against(names[baseline])
    methods = [lifts.best_method(m, baseline) for m in others]
    gains = [
        lifts.gain(m, baseline, k) if k else None for m, k in zip(others, methods, strict=True)
    ]
    p_values = holm(np.array([1 if gain is None else gain.p_value for gain in gains], dtype=float))
    near = sums["lift"]["near"][baseline]
    candidates = []
    for k, m in enumerate(others):
        figures = table.iloc[k]
        gain = gains[k]
        order_side = -np.sign(figures["difference"]) * (figures["p_value"] < alpha)
        floor = least_error(near, m, "disagreement", sums["sides"][baseline].sum())
        if abs(figures["difference"]) < special.ndtri(1 - alpha / 2) * floor:
            order_side = 0
        click_side = np.sign(gain.ratio - 1) if gain is not None and p_values[k] < alpha else 0
        if lifts.clearly_earns_less(m, baseline, alpha / len(others)):
            click_side = -1
        candidate = Candidate(
            number=m,
            name=names[m],
            figures=figures,
            order_side=int(order_side),
            gain=gain,
            method=methods[k],
            click_side=int(click_side),
            may_earn_less=lifts.may_earn_less(m, baseline, alpha / len(others)),
            reorders=bool(near["reorders"][m]),
            std_error=max(figures["std_error"], floor),
            unseen=unseen[m, 0],
            more_unseen=(unseen[m] - np.nan_to_num(unseen[baseline])).max(),
        )
        candidates.append(candidate)
    return sorted(candidates, key=lambda candidate: candidate.figures["difference"])


def find_leader(candidates: Sequence[Candidate], lifts: Lifts) -> Candidate:
    """The model that the verdict is about. A winner never clearly earns less than another."""
    order = ["better", "mixed", "undecided", "worse"]
    status = min((candidate.status for candidate in candidates), key=order.index)
    peers = [candidate for candidate in candidates if candidate.status == status]
    alpha = 1 - lifts.task.confidence_level
    for peer in peers if status == "better" else ():
        if not any(lifts.clearly_earns_less(peer.number, other.number, alpha) for other in peers):
            return peer
    return peers[0]


def detectable_gap(leader: Candidate, confidence_level: float, n_candidates: int) -> float:
    """The difference in disagreement that a log like this shows four times out of five."""
    z = special.ndtri(1 - (1 - confidence_level) / (2 * n_candidates)) + special.ndtri(0.8)
    return float(z * leader.std_error) if leader.is_tested else np.nan


def no_verdict(failed: Sequence[Finding]) -> str:
    if not failed:
        return "No verdict: the log was built with check=False, so nothing vouches for it."
    n_checks = len({finding.code for finding in failed})
    return f"No verdict: {counted(n_checks, 'check')} failed, so the comparison may be wrong."


@dataclass(frozen=True)
class Headline:
    candidates: Sequence[Candidate]
    leader: Candidate
    lifts: Lifts
    baseline: int
    traffic: Sums
    caveats: Sequence[Finding]
    losing_segments: Sequence[Hashable]
    is_fitted: bool  # the leader came as a fitted estimator

    def __str__(self) -> str:
        return " ".join(getattr(self, f"_{self.leader.status}")())

    @property
    def _names(self) -> tuple[str, str]:
        return _quoted(self.leader.name), _quoted(self.lifts.task.names[self.baseline])

    def _earns(self) -> str:
        """As in 'should earn 4% more clicks than “old” (2% to 6%)'."""
        assert self.leader.gain is not None
        lift, low, high = self.leader.gain.interval(self.lifts.task.confidence_level)
        digits = int(high - low < 0.03 or min(map(abs, (lift, low, high))) < 0.005)
        size, first, last = (f"{abs(x):.{digits}%}" for x in (lift, low, high))
        value = self.lifts.task.schema.value
        what = "clicks" if value is None else _quoted(value)
        less = "fewer" if value is None else "less"
        verb = "should"
        span = f"{first} to {last}" if lift >= 0 else f"{last} to {first}"
        if low < 0 < high:
            verb = "may"
            span = f"from {first} {less} to {last} more"
        direction = less if lift < 0 else "more"
        return f"{verb} earn {size} {direction} {what} than {self._names[1]} ({span})"

    def _better(self) -> list[str]:
        model, baseline = self._names
        leader = self.leader
        if leader.gain is None:
            said = [
                f"{model} orders products better than {baseline}. That rests on disagreement "
                "alone: this log gives no position curve that can say what it would earn."
            ]
        else:
            said = [f"{model} {self._earns()}."]
            if leader.gain.interval(self.lifts.task.confidence_level)[1] < 0:
                said.append("It clearly orders products better, but a loss is possible.")
            said += self._doubts()
        said += self._unseen("its page")
        if len(self.traffic["sizes"]) > 4 and "cut_lists" not in self.lifts.task.schema.waive:
            said.append("The lists come in many sizes: if scrolling cut them, that may be wrong.")
        if self.traffic["pooled"]:
            said.append("If the logging ranker learned from these clicks, that may be wrong.")
        if self.is_fitted:
            said.append("That holds only if it was not trained on these banners.")
        if self.losing_segments:
            more = len(self.losing_segments) - 3
            listed = ", ".join(map(_quoted, self.losing_segments[:3]))
            said.append(
                f"But it clearly loses on {listed}{f' and {more} more' if more > 0 else ''}."
            )
        return said

    def _unseen(self, page: str = "") -> list[str]:
        if not self.leader.more_unseen > _NOTABLE:
            return []
        return [
            f"That leaves out the {self.leader.unseen:.0%} of "
            f"{page or f'the page of {self._names[0]}'} that would go to products which this log "
            "cannot vouch for, and which could reverse it."
        ]

    def _doubts(self) -> list[str]:
        if any(finding.code == "products_compete" for finding in self.caveats):
            nil = ", and is nil if users always pick exactly one" if self.lifts.all_clicked else ""
            verb = "may compete" if nil else "compete"
            if self.leader.method != "prefix" or nil:
                return [f"Products {verb} for a click: then that gain is overstated{nil}."]
        pair = (self.leader.number, self.baseline)
        if self.leader.method == "curve" and any(self.lifts.tilted[m] for m in pair):
            return ["That size is in doubt: one position curve does not fit all the clicks."]
        if self.lifts.is_uneven:
            return ["That size is in doubt: the random banners differ from the rest."]
        if any(map(self.lifts.doubted, pair)):
            return ["That size is in doubt: the ways of estimating it disagree.", *self._lowest()]
        return []

    def _lowest(self) -> list[str]:
        """The method that assumes least is the easiest for a leak to inflate."""
        pair = (self.leader.number, self.baseline)
        methods = self.lifts.shared_methods(*pair)
        lowest = min(self.lifts.gain(*pair, method).ratio - 1 for method in methods)
        assert self.leader.gain is not None
        is_below = lowest < self.leader.gain.interval(self.lifts.task.confidence_level)[1]
        return [f"The lowest gives {lowest:+.1%}."] if is_below else []

    def _mixed(self) -> list[str]:
        model, baseline = self._names
        leader = self.leader
        if leader.order_side <= 0:
            side = "clearly orders" if leader.order_side else "seems to order"
            return [
                f"No winner: {model} {self._earns()}, but {side} products worse.",
                *self._doubts(),
            ]
        if leader.more_unseen > _UNSEEN:
            return [
                f"No winner: {model} reorders the shown products better than {baseline}, but would "
                f"fill {leader.unseen:.0%} of its page with products that this log cannot vouch "
                "for. That needs an online test."
            ]
        if leader.gain is None or leader.gain.ratio >= 1:
            return [
                f"No winner: {model} orders more pairs of products rightly than {baseline}, but "
                "one way of estimating its clicks shows a clear loss."
            ]
        return [f"No winner: {model} orders more pairs of products rightly, but {self._earns()}."]

    def _undecided(self) -> list[str]:
        model, baseline = self._names
        gap = detectable_gap(self.leader, self.lifts.task.confidence_level, len(self.candidates))
        needed = float(f"{4 * self.traffic['banners']:.2g}")
        reason = "They agree on every pair of products that a click compares."
        if self.leader.is_tested:
            reason = (
                f"It could have shown a gap of {100 * gap:.2g} points of disagreement; half that "
                f"needs about {needed:,.0f} banners."
            )
        return [f"This log cannot tell whether {model} beats {baseline}.", reason, *self._unseen()]

    def _worse(self) -> list[str]:
        model, baseline = self._names
        if not all(min(c.order_side, c.click_side) < 0 for c in self.candidates):
            reason = "each is worse, or orders the products just as it does"
            return [f"No model beats {baseline}: {reason}.", *self._unseen()]
        said = [f"No model beats {baseline}: each is clearly worse."]
        if self.leader.gain is not None and self.leader.gain.ratio < 1:
            said.append(f"{model} {self._earns()}.")
        return said + self._unseen()


def _quoted(name: Hashable) -> str:
    return f"“{name}”"
