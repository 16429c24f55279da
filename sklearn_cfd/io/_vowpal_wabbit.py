"""Vowpal Wabbit's conditional contextual bandit (CCB) logs."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import counted, warn
from sklearn_cfd.io._fields import read_id
from sklearn_cfd.io._lines import Event, Path, check_size, read_lines

MAX_DEPTH = 32
_OTHER_FORMAT = (
    "not a CCB event in dsjson, which has '_multi' and '_slots' under 'c'. Slates and single-slot "
    "bandits choose among separate actions for each slot, so they give nothing to rank."
)


def read_vowpal_wabbit(path: Path | Iterable[Path]) -> pd.DataFrame:
    """Read a CCB log in dsjson, gzipped or not, into one row per event and candidate.

    Declare it with ``policy=SlotProbabilities(df.filter(regex="^p_slot").columns)`` and
    ``resample="banner"``. As in Vowpal Wabbit, an event with no ``_outcomes``, with ``_skipLearn``
    or with a ``pdrop`` of 1 is left out. So is apprentice mode, where users see the baseline and
    not the logged draw. ``df.attrs["dropped"]`` counts them. A slot with no cost has no click. A
    line may hold 16 MiB, with features nested 32 deep, and the table 10,000 columns and 2**30
    cells.

    Parameters
    ----------
    path : path or list of paths
        The files, in UTF-8.

    Returns
    -------
    DataFrame
        ``banner`` (the line number, running on across files), ``event_id``, ``action``,
        ``position`` (missing if unshown), ``reward`` (minus the cost), ``click`` (a positive
        reward), and ``p_slot0``, ``p_slot1``, and so on. Features follow, as
        ``shared.<namespace>.<name>`` and ``action.<namespace>.<name>``. An absent number is 0. A
        repeated feature's numbers are added, and its texts joined by spaces. Slot features reveal
        the position, and are left out. If events were subsampled, ``weight`` is
        1 / (1 - ``pdrop``).

    Examples
    --------
    >>> import pathlib, tempfile
    >>> event = '''{"c": {"_multi": [{"price": 3}, {"price": 5}], "_slots": [{}]},
    ...     "_outcomes": [{"_a": [1, 0], "_p": [0.9, 0.1], "_label_cost": -1}]}'''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.json")
    ...     _ = path.write_text(event.replace("\\n", ""))
    ...     read_vowpal_wabbit(path)[["position", "click", "p_slot0", "action.price"]]
       position  click  p_slot0  action.price
    0       NaN      0      0.1           3.0
    1       0.0      1      0.9           5.0
    """
    events = _Events()
    read_lines(path, events.add, json.JSONDecoder(object_pairs_hook=_keep_repeats).decode)
    if not events.n_rows:
        raise ValueError(f"{path} holds no CCB event with an outcome.")
    cells = events.cells
    first = ["banner", "event_id", "action", "position", "reward", "click"]
    first += [f"p_slot{k}" for k in range(sum(name.startswith("p_slot") for name in cells))]
    names = first + sorted(cells.keys() - first)
    table = pd.DataFrame({name: _column(cells.pop(name), events.n_rows) for name in names})
    events.end_run()
    if events.apprentice:
        table = table[~table["banner"].isin(events.apprentice)].reset_index(drop=True)
        events.dropped["events in apprentice mode"] = len(events.apprentice)
        message = (
            f"{counted(len(events.apprentice), 'event')}, from line {events.apprentice[0]}, came "
            "from apprentice mode. Users saw the baseline and not the logged draw, so such events "
            "cannot judge a ranking, and are left out. Read lines logged in online mode."
        )
        if not len(table):
            raise ValueError(message)
        warn(message)
    if table["weight"].nunique() > 1:
        warn(
            "Events were subsampled at different rates ('pdrop'), so some stand for more than "
            "others. Multiply the column that you pass as value= by df['weight'], or pass "
            "sample_weight=df['weight']."
        )
    elif table["weight"].iloc[0] == 1:
        del table["weight"]
    table = table.astype(dict.fromkeys(["banner", "action", "click"], np.int64))
    table.attrs["dropped"] = dict(events.dropped)
    return table


class _Events:
    def __init__(self) -> None:
        # By column: a first row, a number of rows and their value. Later entries win.
        self.cells: dict[str, list[tuple[int, int, Any]]] = defaultdict(list)
        self.dropped: Counter[str] = Counter()
        self.n_rows = 0
        self.apprentice: list[int] = []
        self.run: list[int] = []
        self.run_is_proven = False

    def add(self, number: int, event: Event) -> None:
        if reason := _why_left_out(event):
            self.dropped[reason] += 1
            return
        actions = event["c"]["_multi"]
        shared = {
            "banner": number,
            "event_id": read_id(event, "EventId"),
            "position": math.nan,
            "reward": 0,
            "click": 0,
            "weight": 1 / (1 - (event.get("pdrop") or 0)),
        }
        for name, value in (shared | _merged(event["c"], "shared")).items():
            self.cells[name].append((self.n_rows, len(actions), value))
        check_size(self.n_rows + len(actions), len(self.cells))
        rows = [{"action": k} | _merged(action, "action") for k, action in enumerate(actions)]
        costs = [_add_outcome(rows, slot, o) for slot, o in enumerate(event["_outcomes"])]
        # An apprentice event may look like any other, so the whole run around a proven one goes.
        proven = _proves_apprentice(event, costs)
        if proven or _fits_apprentice(event, costs):
            self.run.append(number)
            self.run_is_proven |= proven
        else:
            self.end_run()
        for row, values in enumerate(rows, self.n_rows):
            for name, value in values.items():
                self.cells[name].append((row, 1, value))
        self.n_rows += len(rows)
        check_size(self.n_rows, len(self.cells))

    def end_run(self) -> None:
        if self.run_is_proven:
            self.apprentice += self.run
        self.run = []
        self.run_is_proven = False


def _column(cells: list[tuple[int, int, Any]], n_rows: int) -> np.ndarray:
    is_text = any(value is None or isinstance(value, str) for *_, value in cells)
    column = np.full(n_rows, None, dtype=object) if is_text else np.zeros(n_rows)
    for first, count, value in cells:
        column[first : first + count] = str(value) if is_text and value is not None else value
    return column


def _why_left_out(event: Event) -> str | None:
    """Raises if the event is not one of CCB."""
    if "RewardValue" in event and "c" not in event:
        return "rewards that were never joined to an event"
    context = event.get("c")
    if not isinstance(context, dict) or not all(
        isinstance(context.get(key), list) for key in ("_multi", "_slots")
    ):
        raise ValueError(_OTHER_FORMAT)
    if not all(isinstance(a, dict) and "_slot_id" not in a for a in context["_multi"]):
        raise ValueError(_OTHER_FORMAT)
    if not isinstance(event.get("_skipLearn", False), bool):
        raise ValueError("'_skipLearn' must be true or false.")
    pdrop = event.get("pdrop")
    if not (pdrop is None or (_is_number(pdrop) and 0 <= pdrop <= 1)):
        raise ValueError("'pdrop' must be a probability.")
    if event.get("_skipLearn") or pdrop == 1:
        return "events marked not to be learnt from"
    outcomes = event.get("_outcomes")
    if not outcomes:
        return "events with no outcome"
    if not isinstance(outcomes, list) or not all(isinstance(o, dict) for o in outcomes):
        raise ValueError("'_outcomes' must be a list, with one object a slot.")
    return None


def _add_outcome(rows: list[Event], slot: int, outcome: Event) -> float:
    """Returns the slot's cost."""
    left = _listed(outcome.get("_a"))
    chances = _listed(outcome.get("_p"))
    if not (
        all(type(k) is int and 0 <= k < len(rows) for k in left)
        and len(set(left)) == len(left) == len(chances) > 0
        and all(_is_number(p) and 0 <= p <= 1.001 for p in chances)
    ):
        raise ValueError(
            f"slot {slot} needs '_a', distinct actions from 0 to {len(rows) - 1}, and '_p', a "
            "probability for each."
        )
    if "position" in rows[left[0]]:
        raise ValueError(f"action {left[0]} is chosen for two slots, so this is no ranking.")
    cost = _cost(outcome, slot)
    rows[left[0]] |= {"position": slot, "reward": 0 - cost, "click": cost < 0}
    for action, chance in zip(left, chances, strict=True):
        rows[action][f"p_slot{slot}"] = chance
    return cost


def _cost(outcome: Event, slot: int) -> float:
    if "_label" in outcome:
        raise ValueError(f"slot {slot} has a '_label', but CCB needs its cost in '_label_cost'.")
    cost = 0
    for key, value in _pairs(outcome):
        # Vowpal Wabbit ignores case after the prefix, and keeps the last.
        if key.startswith("_label_") and key.lower() == "_label_cost" and value is not None:
            cost = value
    if not _is_number(cost):
        raise ValueError(f"the '_label_cost' of slot {slot} is not a finite number.")
    return cost


def _fits_apprentice(event: Event, costs: list[float]) -> bool:
    """In apprentice mode, a slot's cost only says whether it matched the baseline, '_ba'."""
    chosen = [_listed(outcome["_a"])[0] for outcome in event["_outcomes"]]
    matches = [-(a == b) for a, b in zip(chosen, _listed(event.get("_ba")), strict=False)]
    return "_ba" in event and costs == matches


def _proves_apprentice(event: Event, costs: list[float]) -> bool:
    originals = (outcome.get("_original_label_cost") for outcome in event["_outcomes"])
    return any(
        _is_number(original) and not math.isclose(original, cost, rel_tol=1e-5)
        for original, cost in zip(originals, costs, strict=True)
    )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


class _Repeats(dict[str, Any]):
    """An object that names a key more than once. Vowpal Wabbit reads every value."""

    pairs: list[tuple[str, Any]]


def _keep_repeats(pairs: list[tuple[str, Any]]) -> Event:
    value = dict(pairs)
    if len(value) < len(pairs):
        value = _Repeats(value)
        value.pairs = pairs
    return value


def _pairs(value: Event) -> Iterable[tuple[str, Any]]:
    return value.pairs if isinstance(value, _Repeats) else value.items()


def _merged(value: Event, prefix: str) -> Event:
    found = defaultdict(list)
    for name, feature in _features(value, prefix):
        found[name].append(feature)
        check_size(1, len(found))
    return {name: parts[0] if len(parts) == 1 else _total(parts) for name, parts in found.items()}


def _total(parts: list[Any]) -> Any:
    return " ".join(map(str, parts)) if any(isinstance(p, str) for p in parts) else sum(parts)


def _features(value: Any, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if depth > MAX_DEPTH:
        raise ValueError(f"features are nested deeper than the limit of {MAX_DEPTH}.")
    if isinstance(value, dict):
        for key, part in _pairs(value):
            if key.lower() == "_tag":
                yield from _features(part, f"{name}._tag", depth + 1)
            elif not key.startswith("_") or key == "_text":
                yield from _features(part, f"{name}.{key}", depth + 1)
    elif isinstance(value, list):
        # A list of objects is one namespace, and a list of numbers a vector that skips nulls.
        place = 0
        for part in value:
            is_element = part is not None and not isinstance(part, dict)
            yield from _features(part, f"{name}.{place}" if is_element else name, depth + 1)
            place += is_element
    elif isinstance(value, str | bool) or _is_number(value):
        yield name, value
    elif value is not None:
        raise ValueError(f"feature {name!r} is not a finite number.")
