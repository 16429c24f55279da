"""What a policy's record says of a banner's products: which they are, and if there were more."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.policies import Batch, Drawing, SortedTable

# An unshown weight below this share of the heaviest product's may be rounding in the total.
_LOG_ROUNDING = np.log(1e-3)


def had_more(drawing: Drawing, banners: Ints) -> Bools:
    lineup = drawing.lineup
    more = lineup.starts[banners + 1] - lineup.starts[banners] > lineup.n_shown[banners]
    places = np.flatnonzero(~more & ~drawing.shuffled[banners])
    for within, batch in drawing.law.batches(banners[places]):
        more[places[within]] = _had_more(drawing, batch)
    return more


def _had_more(drawing: Drawing, batch: Batch) -> Bools:
    rule = drawing.law.rules[drawing.law.rule_of[batch.banners[0]]]
    kept = _kept(drawing, batch)
    more = np.zeros(len(batch.banners), dtype=bool)
    if columns := rule.policy_tags.rank_columns:
        for name in kept.keys() & {*columns, "rank", "a", "b"}:
            rank = kept[name].reshape(len(more), -1)
            more |= ((rank >= batch.n_shown) & (rank < SortedTable.ABSENT)).any(axis=1)
        if "n_candidates" in kept:
            more |= kept["n_candidates"] > batch.n_shown
    elif kept.keys() == {"log_weight", "log_rest"}:
        # A fitted unshown weight is one number for the whole log.
        if not getattr(rule, "fitted_params", None):
            from_total = drawing.recorded.doubtful is not None
            rounding = _LOG_ROUNDING if from_total else -np.inf
            more = kept["log_rest"] > kept["log_weight"].max(axis=1) + rounding
    elif rule.policy_tags.has_feedback and "context" in kept:
        # The products of one context and size are numbered in a row.
        more = np.ptp(kept["context"][:, : batch.n_shown], axis=1) >= batch.n_shown
    else:
        # Was the last product left out at other times? A user's policy may know only the clicks.
        with suppress(Exception):
            if (row := drawing.law.wide_row(batch, batch.n_shown - 1)) is not None:
                more = row.sum(axis=1) < 0.9
    return more


def product_marks(drawing: Drawing, banners: Ints, width: int, salt: int) -> Floats:
    """A number for each top product, the same in other showings of its list; or NaN.

    Product ids are numbered by partition, so each partition needs its own ``salt``.
    """
    marks = np.full((len(banners), width), np.nan)
    for places, batch in drawing.law.batches(banners):
        kept = _kept(drawing, batch)
        own = kept.get("log_weight", kept["context"] + salt if "context" in kept else None)
        if own is not None and own.ndim == 2:
            n = min(width, batch.n_shown)
            marks[places, :n] = own[:, :n]
    return marks


def _kept(drawing: Drawing, batch: Batch) -> dict[Hashable, np.ndarray]:
    """The batch's part of what its rule recorded."""
    recorded = drawing.recorded
    if drawing.policy.policy_tags.switch is None:
        kept = {name: values[batch.entries] for name, values in recorded.per_entry.items()}
        return kept | {name: values[batch.banners] for name, values in recorded.per_banner.items()}
    places = {
        "per_entry": batch.entries - recorded.per_banner["shift"][batch.banners, None],
        "per_banner": recorded.per_banner["number"][batch.banners],
    }
    return {
        name: values[places[part]]
        for (rule, part, name), values in recorded.shared.items()
        if rule == drawing.law.rule_of[batch.banners[0]] and part in places
    }
