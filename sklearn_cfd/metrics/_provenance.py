"""Tell whether a model was fitted or chosen on the clicks that now judge it.

A *record* is a bounded sample of some rows' clicks. Each click is one number: a hash of its
banner's id, then its rank. The sample is the smallest of those numbers, so the records of any two
tables keep the same banners, and can be compared.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.util import hash_pandas_object
from scipy.special import bdtrc

from sklearn_cfd._compat import is_search, parts
from sklearn_cfd._typing import Ints
from sklearn_cfd.log import BannerLog, View, view_of

MAX_CLICKS = 4096
_RANKS = 2**16
# Two tables hold the same banners if this share of the clicks agree, which leaves room for late
# ones, and if other banners with the same ids would agree that well less often than this.
_AGREEMENT = 0.9
_CHANCE = 1e-4
# A scorer remembers this many test sets, and this many scores of each.
_MAX_FOLDS = 16
_MAX_SCORES = 256
# The attributes that hold a ranker's record and a scorer's. Older pickles have neither.
_FITTED = "_fitted_clicks"
_SCORED = "_scored_folds"


class Splits(int):
    """A number of splits, with a record of the rows to be split.

    A search stores it as ``n_splits_``. So the record belongs to one fit of one search, however
    many others share the splitter, and whichever processes do the work.
    """

    record: Ints

    @classmethod
    def of(cls, count: int, view: View) -> "Splits":
        splits = cls(count)
        splits.record = _record(view)
        return splits


def note_fitted(ranker: Any, view: View) -> None:
    """Record the clicks that a ranker has learnt from."""
    vars(ranker)[_FITTED] = _record(view)


def note_scored(scorer: Any, view: View, score: float) -> None:
    """Record the clicks behind a score, by which a search's results will name its test sets."""
    folds = dict(getattr(scorer, _SCORED, {}))  # a copy, since threads share a scorer
    key = (len(view), hash(view.pairs.banner.tobytes()), hash(view.pairs.rank.tobytes()))
    record, scores = folds.pop(key, None) or (_record(view), ())
    folds[key] = record, (*scores, score)[-_MAX_SCORES:]
    vars(scorer)[_SCORED] = dict(list(folds.items())[-_MAX_FOLDS:])


def seen_share(estimator: Any, view: View) -> tuple[str, float] | None:
    """How the estimator has seen some of these clicks, "fitted" or "chosen", and their share.

    None means that it is not known to have seen any. The share is estimated from a sample where
    the estimator saw more than ``MAX_CLICKS``.
    """
    records = [found for part in parts(estimator, in_use=True) for found in _records_of(part)]
    if not records:
        return None
    clicks = _clicks(view)
    share, kind = max((_share(record, clicks), kind) for kind, record in records)
    return (kind, share) if share else None


def _records_of(part: Any) -> Iterator[tuple[str, Ints]]:
    state = getattr(part, "__dict__", {})
    if _FITTED in state:
        yield "fitted", state[_FITTED]
    # Outside GroupedRanker, our objective trains on exactly the rows of its log.
    if isinstance(log := getattr(state.get("objective"), "log", None), BannerLog):
        yield "fitted", _record(view_of(log))
    if is_search(part) and "n_splits_" in state:
        if isinstance(part.n_splits_, Splits):
            yield "chosen", part.n_splits_.record
        elif folds := _test_sets(part):
            yield "chosen", np.unique(np.concatenate(folds))[:MAX_CLICKS]


def _test_sets(search: Any) -> list[Ints]:
    """The records of the test sets on which our scorer gave the search's own scores."""
    results = search.cv_results_
    if "split0_test_score" not in results and hasattr(search, "trials_"):  # Optuna
        results = pd.DataFrame([trial.user_attrs for trial in search.trials_])
    columns = [results[name] for name in results if re.fullmatch(r"split\d+_test_.*", name)]
    own = {score for column in columns for score in column}
    for scorer in parts(search.scorer_):
        folds = getattr(scorer, _SCORED, {}).values()
        # A score that several sets gave, as 0.5 for a constant model, names none of them.
        times = Counter(score for _, scores in folds for score in set(scores))
        telling = {score for score in own if times[score] == 1}
        found = [record for record, scores in folds if telling.intersection(scores)]
        if len(found) > 1:  # one could be a coincidence
            return found
    return []


def _share(record: Ints, clicks: Ints) -> float:
    """The share of ``clicks`` in the record, or 0 if the two may only have ids in common."""
    if len(record) == MAX_CLICKS:
        record = record[record // _RANKS < record[-1] // _RANKS]  # the last banner may be cut
        clicks = clicks[clicks // _RANKS <= record.max(initial=-1) // _RANKS]
    banners = np.unique(clicks // _RANKS)
    comparable = record[np.isin(record // _RANKS, banners)]
    agreeing = int(np.isin(comparable, clicks).sum())
    if not agreeing or agreeing < _AGREEMENT * len(comparable):
        return 0.0
    click_rate = np.bincount(clicks % _RANKS, minlength=_RANKS) / len(banners)
    chance = min(click_rate[comparable % _RANKS].mean(), 1)
    if bdtrc(agreeing - 1, len(comparable), chance) > _CHANCE:
        return 0.0
    return agreeing / len(clicks)


def _record(view: View) -> Ints:
    clicks = _clicks(view)
    if len(clicks) > MAX_CLICKS:
        clicks = np.partition(clicks, MAX_CLICKS)[:MAX_CLICKS]
    return np.sort(clicks)


def _clicks(view: View) -> Ints:
    ids = view.lineup.ids.take(view.pairs.banner)
    levels = {level: _plain_ids(ids.get_level_values(level)) for level in range(ids.nlevels)}
    hashes = hash_pandas_object(pd.DataFrame(levels), index=False, categorize=False).to_numpy()
    return (hashes >> np.uint64(17)).astype(np.int64) * _RANKS + view.pairs.rank % _RANKS


def _plain_ids(ids: pd.Index) -> np.ndarray:
    """The same values whether a table stores its ids as integers, floats or text."""
    if isinstance(ids, pd.DatetimeIndex):
        ids = ids.as_unit("ns").astype(np.int64)
    values = np.asarray(ids)
    if values.dtype.kind != "f" or not (values % 1).any():
        with suppress(ValueError, TypeError, OverflowError):
            return values.astype(np.int64)
    return np.asarray(ids.astype(str), dtype=object)
