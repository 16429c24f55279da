"""A policy's *rules* are the policies that answer for it: itself, or those that it switches among.

Each rule records a table of its own banners, and numbers them as that table does.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from pandas.util import hash_pandas_object

from sklearn_cfd._arrays import ranges
from sklearn_cfd._errors import plain
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd._typing import Bools, Columns, Ints
from sklearn_cfd.impressions import Impressions, Lineup
from sklearn_cfd.policies._base import Policy, Recorded
from sklearn_cfd.policies._helpers import ARMS_ONLY
from sklearn_cfd.policies._sorted_table import SortedTable, WholeLog
from sklearn_cfd.policies._tags import author, tags_of

_PARTS = "per_entry", "per_banner", "shared"


def rules_of(policy: Policy) -> list[Policy]:
    if (switch := tags_of(policy).switch) is None:
        return [policy]
    if type(policy).rank_probabilities is not Policy.rank_probabilities:
        raise ValueError(
            f"{type(policy).__name__} switches among other policies, so its own rank_probabilities "
            "would never be called. Override theirs."
        )
    return [rule for each in switch[1].values() for rule in rules_of(each)]


def needs_unshown(policy: Policy) -> bool:
    return any(tags_of(rule).needs_unshown for rule in rules_of(policy))


def rank_columns_of(policy: Policy) -> list[Hashable]:
    names = (name for rule in rules_of(policy) for name in tags_of(rule).rank_columns)
    return list(dict.fromkeys(names))


def require_ranks(policy: Policy, names: Collection[Hashable]) -> None:
    """Say what to do if a table with these columns lacks the rankers' ranks."""
    if missing := [name for name in rank_columns_of(policy) if name not in names]:
        raise ValueError(
            f"The table is missing column {missing[0]!r}. It has {list(names)[:30]}. {ARMS_ONLY}"
        )


def contexts_of(policy: Policy) -> list[Hashable]:
    """The columns by which the policy needs banners to be read together."""
    contexts = [own for rule in rules_of(policy) if (own := tags_of(rule).context_columns)]
    if not contexts:
        return []
    # Fewer columns make larger groups, which still keep each rule's contexts whole.
    common = [name for name in contexts[0] if all(name in own for own in contexts)]
    switch = tags_of(policy).switch
    return common if common or switch is None else [switch[0]]


def group_keys(policy: Policy, frame: pd.DataFrame, banner: Columns) -> np.ndarray:
    """A hash a row, equal for rows that must share a partition: by context, or else by banner."""
    tags = tags_of(policy)
    names = list(dict.fromkeys(tags.context_columns or as_list(banner)))
    # A missing value makes floats of one partition's integers, which must still hash alike.
    ids = frame[names].astype({name: float for name in names if is_numeric_dtype(frame[name])})
    keys = hash_pandas_object(ids, index=False).to_numpy(copy=True)
    if tags.switch is not None:
        column, policies = tags.switch
        choice = _choices(frame[column], policies)
        for k, each in enumerate(policies.values()):
            if contexts_of(each):
                keys[choice == k] = group_keys(each, frame[choice == k], banner)
    return keys


def record_rules(
    policy: Policy,
    table: Table,
    impressions: Impressions,
    shuffled: Bools,
    with_candidates: bool,
    whole: WholeLog | None,
) -> Recorded:
    """What each rule keeps, as one ``Recorded``. ``split_recorded`` takes it apart again."""
    rules = rules_of(policy)
    if tags_of(policy).switch is None:
        return _recorded(policy, SortedTable(table, impressions, shuffled, with_candidates, whole))
    lineup = impressions.lineup
    rule_of = _assign(policy, table, lineup, np.ones(len(shuffled), dtype=bool))
    number, shift = np.zeros((2, len(rule_of)), dtype=np.int64)
    doubtful, estimated = np.zeros((2, len(rule_of)), dtype=bool)
    shared: dict[Any, np.ndarray] = {}
    warnings: list[str] = []
    for k in np.unique(rule_of).tolist():
        own = np.flatnonzero(rule_of == k)
        part = _take(table, impressions, own, rules[k].columns)
        sorted_part = SortedTable(*part, shuffled[own], with_candidates, whole)
        sorted_part.rule = k
        # Another rule's unshown rows say nothing of this one's.
        sorted_part.has_unshown = not sorted_part.shown.all()
        recorded = _recorded(rules[k], sorted_part)
        number[own] = np.arange(len(own))
        shift[own] = lineup.starts[own] - sorted_part.starts[:-1]
        doubtful[own] = False if recorded.doubtful is None else recorded.doubtful
        estimated[own] = False if recorded.estimated is None else recorded.estimated
        warnings += recorded.warnings
        for name in _PARTS:
            shared |= {(k, name, key): values for key, values in getattr(recorded, name).items()}
    per_banner = {"rule": rule_of, "number": number, "shift": shift}
    return Recorded({}, per_banner, doubtful, shared, warnings, estimated)


def split_recorded(recorded: Recorded, n_rules: int) -> list[Recorded]:
    parts: list[dict[str, Any]] = [{name: {} for name in _PARTS} for _ in range(n_rules)]
    for (k, name, key), values in recorded.shared.items():
        parts[k][name][key] = values
    return [Recorded(**part) for part in parts]


def _choices(values: pd.Series, policies: Mapping[Hashable, Policy]) -> Ints:
    """Each value's place among the keys, or -1."""
    code, distinct = pd.factorize(values)
    known = {value: k for k, value in enumerate(policies)}
    return np.array([*(known.get(value, -1) for value in distinct), -1])[code]


def _assign(policy: Policy, table: Table, lineup: Lineup, among: Bools) -> Ints:
    """The place in ``rules_of(policy)`` of each banner's rule, and 0 for those not ``among``."""
    rule_of = np.zeros(len(among), dtype=np.int64)
    if (switch := tags_of(policy).switch) is None:
        return rule_of
    column, policies = switch
    values = table.column(column)
    rows = lineup.shown & among[lineup.banner_of_row]
    lineup.refuse_rows(
        rows & values.isna().to_numpy(),
        f"Column {column!r} is missing, so the rule that served is unknown",
        "Give those banners a value, and Switched a policy for it; or drop them.",
    )
    choice = _choices(values, policies)
    if (unknown := rows & (choice < 0)).any():
        example = plain(values[unknown].iloc[lineup.banner_of_row[unknown].argmin()])
        lineup.refuse_rows(
            unknown,
            f"Column {column!r} has a value with no policy",
            f"It is {example!r}, and Switched has {list(policies)[:30]}. Add its policy, such as "
            "Deterministic() for a fixed ranker, or drop these banners.",
        )
    fix = "One rule serves a whole banner, so give each of its rows the same value."
    choice = lineup.per_banner(np.where(rows, choice, -1), column, fix)
    first = 0
    for k, each in enumerate(policies.values()):
        own = choice == k
        rule_of[own] = first + _assign(each, table, lineup, own)[own]
        first += len(rules_of(each))
    return rule_of


def _take(
    table: Table, impressions: Impressions, banners: Ints, columns: Collection[Hashable]
) -> tuple[Table, Impressions]:
    """Some banners as a log of their own, with sorted rows."""
    lineup = impressions.lineup
    sizes = np.diff(lineup.starts)[banners]
    entries = ranges(lineup.starts[banners], sizes)
    rows = lineup.rows(entries)
    index = impressions.index[rows]
    part = Table({name: table.column(name).array.take(rows) for name in columns})
    part.index = index

    def of(values: Any, places: Ints) -> Any:
        return None if values is None else values[places]

    return part, replace(
        impressions,
        index=index,
        lineup=replace(
            lineup,
            ids=lineup.ids[banners],
            banner_of_row=np.repeat(np.arange(len(banners)), sizes),
            shown=lineup.shown[rows],
            starts=np.concatenate([[0], np.cumsum(sizes)]),
            n_shown=lineup.n_shown[banners],
            row_of_entry=None,
            position=of(lineup.position, entries),
        ),
        click=impressions.click[rows],
        value=of(impressions.value, rows),
        cluster=of(impressions.cluster, banners),
        time=of(impressions.time, banners),
        layout=of(impressions.layout, banners),
    )


def _with_own_columns(policy: Policy, table: SortedTable, recorded: Recorded) -> Recorded:
    """Add the columns that a subclass lists, and its parent knows nothing of."""
    own = {name: table.values(name) for name in policy.columns if name not in table._read}
    taken = {**recorded.per_entry, **recorded.per_banner}
    hidden = [
        f"{type(policy).__name__} lists column {name!r}, but banners[{name!r}] is an array of its "
        "parent's. Rename the column, or define record_columns."
        for name in own
        if name in taken and not np.array_equal(own[name], taken[name])
    ]
    per_entry = {**own, **recorded.per_entry}
    return replace(recorded, per_entry=per_entry, warnings=[*recorded.warnings, *hidden])


def _recorded(policy: Policy, table: SortedTable) -> Recorded:
    fault = f"{type(policy).__name__}.record_columns must return a Recorded"
    if not isinstance(recorded := policy.record_columns(table), Recorded):
        raise ValueError(f"{fault}, got {type(recorded).__name__}.")
    if author(policy, "record_columns") is not type(policy):
        recorded = _with_own_columns(policy, table, recorded)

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
