"""Check each recorded form of a Plackett-Luce policy, and turn it into log-weights."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from sklearn_cfd._typing import Bools, Floats
from sklearn_cfd.policies import Recorded, SortedTable
from sklearn_cfd.policies._softmax_fit import read_fitted

_ROUNDING = SortedTable.ROUNDING
# A weight of zero, which only an unshown candidate may have, as a finite logarithm.
NEVER = -1e300
# Logits beyond this count as infinite, so that differences between them cannot overflow.
HUGE = 1e290
# The log of the weight that is left after a slot with a propensity of 1.
CERTAIN = -300.0


def read_weights(
    table: SortedTable, column: Hashable, total_weight: Any = None, rest_weight: Any = None
) -> Recorded:
    weight = table.numbers(column)
    log_weight = np.log(weight)
    derived = total_weight is None and rest_weight is None
    _check_weights(
        table, log_weight, derived, column, "a negative, zero, missing or infinite weight"
    )
    if derived:
        return _finish(table, log_weight, None, "total_weight= or rest_weight=", "rest_weight=0")

    name = rest_weight if total_weight is None else total_weight
    given = table.per_banner(
        name,
        lambda x: (x >= 0) & (x < np.inf),
        "negative, missing or infinite",
        may_name=total_weight is not None,
    )
    if total_weight is None:
        return _finish(table, log_weight, np.log(given), repr(name))

    shown = weight if table.shown.all() else np.where(table.shown, weight, 0)
    share = 1 - np.add.reduceat(shown, table.starts[:-1]) / given

    def error(banners: Bools) -> Floats:
        total = given[banners]
        # A total of exactly 1 is a convention, so there the weights show the rounding.
        sample = np.where(total == 1, np.maximum.reduceat(shown, table.starts[:-1])[banners], total)
        decimals = (table.n_shown[banners] + 1) * 5e-7 / total * (np.round(sample, 6) == sample)
        return np.maximum(_precision(sample), np.minimum(decimals, 1e-3))

    return _from_share(table, log_weight, np.log(given), share, error, name)


def read_logits(
    table: SortedTable,
    column: Hashable,
    temperature: Any,
    log_total: Any = None,
    log_rest: Any = None,
) -> Recorded:
    if not isinstance(temperature, Real):
        per_banner = table.per_banner(
            temperature, lambda x: (x > 0) & (x < np.inf), "missing or not positive"
        )
        temperature = table.spread(per_banner)
    log_weight = table.numbers(column) / temperature
    derived = log_total is None and log_rest is None
    _check_weights(table, log_weight, derived, column, "a missing or infinite logit")
    if derived:
        return _finish(table, log_weight, None, "log_total= or log_rest=", "log_rest=-inf")
    if isinstance(log_rest, Real):
        if not float(log_rest) < np.inf:
            raise ValueError(f"log_rest must be finite or -inf, got {log_rest!r}.")
        return _finish(table, log_weight, np.full(len(table.n_shown), float(log_rest)), "log_rest")
    if log_total is None:
        given = table.per_banner(log_rest, lambda x: x < np.inf, "missing or +inf", logs=True)
        return _finish(table, log_weight, given, repr(log_rest))

    given = table.per_banner(
        log_total, np.isfinite, "missing or infinite", logs=True, may_name=True
    )
    share = -np.expm1(_log_sum(table, log_weight, table.shown) - given)

    def error(banners: Bools) -> Floats:
        total = given[banners]
        return np.maximum(_precision(total) * np.abs(total), 1e-15)

    return _from_share(table, log_weight, given, share, error, log_total)


def read_propensities(table: SortedTable, column: Hashable, prefix: bool) -> Recorded:
    if table.with_candidates:
        raise ValueError(
            "resample='banner' needs the weight of every candidate, which propensities do not "
            "give. Describe the policy by its weights or logits, or use resample='ordering'."
        )
    firsts = table.starts[:-1]
    used = table.shown & table.spread(table.governed)
    chance = np.where(used, table.numbers(column), 0.5)
    table.refuse_entries(
        ~((chance > 0) & (chance <= 1 + _ROUNDING)),
        f"Column {column!r} has a propensity that is missing or outside (0, 1]",
        "Log the probability with which each shown product was drawn.",
    )
    if prefix:
        above = np.roll(chance, 1)
        above[firsts] = 1
        chance = np.where(used, chance / above, 0.5)
        table.refuse_entries(
            chance > 1 + _ROUNDING,
            f"The prefix propensity in column {column!r} rises down the banner",
            "Use from_slot_propensities if each value is conditional on the slots above it.",
        )
    # Certain slots at the top are the limit of ever heavier products, and a pinned slot behaves
    # just the same. Further down the two readings differ.
    unclear = chance >= 1
    unclear[1:] &= chance[:-1] < 1
    unclear[firsts] = unclear[firsts + table.n_shown - 1] = False
    table.refuse_entries(
        unclear,
        f"Column {column!r} has a deterministic slot (propensity 1) between random ones",
        "If the slot is pinned, drop its rows and pass position_gaps='ignore'. If the value was "
        "rounded up, log the weights instead.",
    )

    # Rank by rank, because a running sum over the whole table would lose precision.
    log_weight = np.log(chance)
    log_rest = np.zeros(len(firsts))
    banners = np.flatnonzero(table.governed)
    for rank in range(table.n_shown[banners].max(initial=0)):
        banners = banners[table.n_shown[banners] > rank]
        entries = firsts[banners] + rank
        log_weight[entries] += log_rest[banners]
        log_rest[banners] += np.maximum(np.log1p(-np.minimum(chance[entries], 1)), CERTAIN)
    return Recorded({"log_weight": log_weight}, {"log_rest": log_rest})


FORMS: dict[str, Callable[..., Recorded]] = {
    "fitted": read_fitted,
    "weights": read_weights,
    "logits": read_logits,
    "slot_propensities": partial(read_propensities, prefix=False),
    "prefix_propensities": partial(read_propensities, prefix=True),
}


def _check_weights(
    table: SortedTable, log_weight: Floats, derived: bool, column: Hashable, fault: str
) -> None:
    table.refuse_entries(
        table.shown & ~(np.abs(log_weight) < HUGE),
        f"Column {column!r} has {fault} on a shown product",
        "A shown product had a chance of being drawn: log the value that the policy used, or "
        "drop these banners whole. For logits, use PlackettLuce.from_logits.",
    )
    if derived or table.with_candidates:
        table.refuse_entries(
            ~table.shown & ~(log_weight < HUGE),
            f"Column {column!r} is missing or invalid on an unshown candidate",
            "Log the value that the policy used for every candidate.",
        )


def _log_sum(table: SortedTable, log_weight: Floats, entries: Bools) -> Floats:
    terms = np.where(entries, log_weight, -np.inf)
    top = np.maximum(np.maximum.reduceat(terms, table.starts[:-1]), NEVER)
    terms -= table.spread(top)
    return top + np.log(np.add.reduceat(np.exp(terms, out=terms), table.starts[:-1]))


def _precision(values: Floats) -> Floats:
    """The relative error that the way a number was stored appears to leave in it."""
    unit = 10.0 ** (np.floor(np.log10(np.abs(values))) - 5)
    digits = values / unit
    six_digits = np.abs(digits - np.round(digits)) < 1e-9
    single = values.astype(np.float32) == values
    return np.where(six_digits, 5e-6, np.where(single, 1.2e-7, 4e-16))


def _from_share(
    table: SortedTable,
    log_weight: Floats,
    log_total: Floats,
    share: Floats,
    error: Callable[[Bools], Floats],
    column: Hashable,
) -> Recorded:
    """Finish from the unshown share of a total, whose rounding ``error`` gives on request."""
    close = table.governed & ~(share > 0.02)
    noise = np.zeros(len(share))
    if close.any():
        noise[close] = error(close)
    slack = np.maximum(_ROUNDING, 2 * noise)
    total = (
        f"The total {column!r}" if isinstance(column, Real) else f"The total in column {column!r}"
    )
    # Four decimals on each weight, or three digits, leave at most this much.
    rounded = (
        np.maximum(0.01, np.minimum((table.n_shown + 1) * 5e-5 * np.exp(-log_total), 0.2))
        if not (share >= -slack).all()
        else 0
    )
    table.refuse(
        table.governed & ~(share >= -np.maximum(slack, rounded)),
        f"{total} is below the sum of the shown weights",
        "It must cover all candidates, shown ones included, on the scale of the weights (for "
        "logits, after dividing by the temperature). If it covers only the unshown ones, pass "
        "it as rest_weight or log_rest.",
    )
    table.refuse(
        table.governed & ~(share >= -slack),
        f"{total} is just below the sum of the shown weights, as if they were rounded",
        "If every candidate was shown, give rest_weight=0 (or log_rest=-inf) in its place. "
        "Otherwise make a column rest = (total - the banner's shown weights).clip(lower=0), give "
        "that as rest_weight, and log more digits from now on.",
    )
    share = np.maximum(share, 0)
    recorded = _finish(table, log_weight, log_total + np.log(share), repr(column), slack=slack)
    if table.with_candidates or not close.any():
        return recorded
    lightest = np.minimum.reduceat(np.where(table.shown, log_weight, np.inf), table.starts[:-1])
    doubtful = (noise > 0.1 * (share + np.exp(lightest - log_total))) & (table.n_shown > 1)
    return replace(recorded, doubtful=doubtful)


def _finish(
    table: SortedTable,
    log_weight: Floats,
    log_rest: Floats | None,
    name: str,
    all_shown: str = "",
    slack: Floats | float = _ROUNDING,
) -> Recorded:
    if log_rest is None and not table.has_unshown:
        raise ValueError(
            "The weight of the unshown candidates is unknown, and assuming 0 biases the metric. "
            f"Pass {name} to the policy, or add a row with no position for each unshown "
            f"candidate. If every candidate was shown, say so with {all_shown}."
        )
    if log_rest is None:
        log_rest = _log_sum(table, log_weight, ~table.shown)
    elif table.with_candidates:
        declared = np.logaddexp(_log_sum(table, log_weight, table.shown), log_rest)
        present = _log_sum(table, log_weight, np.ones_like(table.shown))
        table.refuse(
            ~(np.abs(declared - present) <= np.maximum(slack, 1e-4)),
            f"resample='banner' needs every candidate, but the rows do not add up to {name}",
            "Add a row with no position for each unshown candidate, or use resample='ordering'.",
        )
    if table.with_candidates:
        log_rest = np.full(len(log_rest), -np.inf)
        log_weight = np.maximum(log_weight, NEVER)
    return Recorded({"log_weight": log_weight}, {"log_rest": log_rest})
