"""Find the one slot that each click belongs to."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sklearn_cfd._errors import warn
from sklearn_cfd._typing import Bools, Ints
from sklearn_cfd.io._keys import combine, latest, read_times, shared_times
from sklearn_cfd.io._showings import Columns, parse_positions

# Why a click has no slot.
NO_ID = -1
NOT_SHOWN = -2
AMBIGUOUS = -3

_HALF_HOUR = 1800 * 10**9


@dataclass(frozen=True)
class Events:
    ids: dict[Hashable, tuple[Ints, Ints]]  # by column, for the impressions and for the clicks
    first: Ints  # for each impression, the first that reports the same slot
    is_repeat: Bools
    position: np.ndarray
    shown: Columns
    clicked: Columns


def credit(
    events: Events,
    product: Hashable,
    banners: list[Hashable],
    sessions: list[Hashable],
    users: list[Hashable],
    time: Hashable | None,
    position: Hashable,
) -> Ints:
    """For each click, the first impression of its slot, or why there is none."""
    said = events.clicked.get(position) if position in events.shown else None
    held = {name: codes >= 0 for name, (_, codes) in events.ids.items()}
    found = np.full(len(held[product]), NO_ID)
    named = np.all([held[name] for name in [product, *banners]], axis=0)
    if named.any():
        # The id settles it, even if the browser's clock is behind the server's.
        found[named] = _match(events, [product, *banners], np.flatnonzero(named), None, said)
    loose = ~named & held[product]
    if not sessions or not loose.any():
        return found
    times = None
    if time is not None:
        if time not in events.clicked:
            return found
        times = events.shown[time], read_times(events.clicked[time], "clicks")
        loose &= times[1].notna().to_numpy()

    def search(events: Events, owners: list[Hashable], left: Bools) -> None:
        # A click may hold part of the id, such as the list's name, and that part must match too.
        while left.any():
            first = left.argmax()
            alike = left & np.all([held[name] == held[name][first] for name in banners], axis=0)
            names = dict.fromkeys([product, *owners, *(n for n in banners if held[n][first])])
            found[alike] = _match(events, list(names), np.flatnonzero(alike), times, said)
            left &= ~alike

    in_session = np.all([held[name] for name in sessions], axis=0)
    search(events, sessions, loose & in_session)
    for user in users:
        search(events, [user], loose & held[user] & ~in_session)
        # A click never leaves its session for another, but may for a showing that has none.
        blanks = {name: (events.ids[name][0], np.full(len(found), -1)) for name in sessions}
        unplaced = loose & held[user] & in_session & (found == NOT_SHOWN)
        search(replace(events, ids=events.ids | blanks), [user, *sessions], unplaced)
    if times is None and (found[~named] == AMBIGUOUS).any():
        raise ValueError(
            "A click has no banner id, and its session saw that product more than once. Pass "
            "time=, so that it goes to the latest showing before it."
        )
    return found


def _match(
    events: Events,
    names: list[Hashable],
    clicks: Ints,
    times: tuple[pd.Series, pd.Series] | None,
    said: pd.Series | None,
) -> Ints:
    """The slot of the latest showing with the same ids. Without times, there must be just one.

    The positions that the clicks ``said`` are often off by one, so they only break ties.
    """
    key, wanted = combine([(events.ids[n][0], events.ids[n][1][clicks]) for n in names])
    rows = np.flatnonzero(pd.Series(key, copy=False).isin(wanted))
    if not len(rows):
        return np.full(len(clicks), NOT_SHOWN)
    key = key[rows]
    if times is None:
        moment, keys = pd.factorize(key)
        at = pd.Index(keys).get_indexer(wanted)
    else:
        moment, at = _latest_moments(key, times[0].iloc[rows], wanted, times[1].iloc[clicks])
    slot = events.first[rows]
    choice = np.full(len(rows) + 1, NOT_SHOWN)
    choice[moment] = slot
    choice[moment[choice[moment] != slot]] = AMBIGUOUS
    found = choice[at]
    tied = np.flatnonzero(found == AMBIGUOUS)
    if len(tied) and said is not None:
        own = parse_positions(said.iloc[clicks[tied]], f"Column {said.name!r} of clicks")
        position = events.position[rows].astype(float)
        options = pd.DataFrame({"at": moment, "position": position, "slot": slot})
        options = options.dropna().drop_duplicates().drop_duplicates(["at", "position"], keep=False)
        asked = pd.DataFrame({"at": at[tied], "position": own.astype(float)})
        found[tied] = asked.merge(options, how="left")["slot"].fillna(AMBIGUOUS)
    return found


def _latest_moments(
    key: Ints, shown: pd.Series, wanted: Ints, clicked: pd.Series
) -> tuple[Ints, Ints]:
    """A number shared by showings of one key and time, and that of each click's latest, or -1."""
    if shown.hasnans:
        raise ValueError(
            f"Column {shown.name!r} of impressions has missing times, so a click with no banner id "
            "cannot be placed. Fill them in, or drop those sessions from both tables."
        )
    time, click_time = shared_times(shown, clicked)
    both = latest(key, time, np.append(key, wanted), np.append(time, click_time))
    moment, at = np.split(both, [len(key)])
    waits = (click_time - time[at])[at >= 0]
    if shown.dtype.kind == "M" and len(waits) >= 20 and np.quantile(waits, 0.05) > _HALF_HOUR:
        warn(
            "Nearly every click comes over half an hour after its showing, so the two tables may "
            f"keep different clocks. Convert {shown.name!r} to one time zone in both."
        )
    return moment, at
