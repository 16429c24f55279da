"""Cross-validation that keeps banners whole."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_random_state
from sklearn.utils.metadata_routing import MetadataRequest

from sklearn_cfd._errors import check_integer, check_option, counted
from sklearn_cfd._tables import labels_of
from sklearn_cfd._typing import Ints
from sklearn_cfd.log import BannerLog, Groups, View, align, require_log
from sklearn_cfd.metrics import Splits

Duration = timedelta | np.timedelta64
Span = int | Duration
Folds = Iterator[tuple[Ints, Ints]]


class _BannerSplitter(BaseCrossValidator):
    """A search turns a scorer's error into NaN but lets a splitter's through, so checks go here."""

    n_repeats = 1

    def __init__(
        self, n_splits: int, log: BannerLog | None, check_target: bool, partial_banners: str
    ) -> None:
        if isinstance(n_splits, BannerLog):
            raise ValueError(f"Pass the log by name, as in {type(self).__name__}(5, log=log).")
        check_option("partial_banners", partial_banners, ["raise", "keep"])
        self.n_splits = check_integer("n_splits", n_splits, 2, 2**31 - 1)
        self.log = log
        self.check_target = check_target
        self.partial_banners = partial_banners

    def get_n_splits(
        self, X: Any = None, y: Any = None, groups: Any = None, log: BannerLog | None = None
    ) -> int:
        """The number of splits.

        Parameters
        ----------
        X, y, groups, log
            As in :meth:`split`. They do not change the number.

        Returns
        -------
        int
            How many pairs ``split`` yields.
        """
        count = self.n_splits * self.n_repeats
        with suppress(ValueError):  # which is for split to raise
            if X is not None and (view := self._match(X, y, groups, log)) is not None:
                return Splits.of(count, view)
        return count

    def split(
        self, X: Any = None, y: Any = None, groups: Any = None, log: BannerLog | None = None
    ) -> Folds:
        """Yield the row numbers of each training and test set.

        Parameters
        ----------
        X : table or matrix, optional
            The features.
        y : array of shape (rows,), optional
            The clicks.
        groups : array of shape (rows,), optional
            Ids of the rows that must stay together, in place of a log.
        log : BannerLog, optional
            The log of these rows, in place of the bound one.

        Yields
        ------
        train, test : ndarray
            Row numbers.
        """
        yield from self._folds(self._match(X, y, groups, log), X, y, groups)

    def get_metadata_routing(self) -> MetadataRequest:
        """What scikit-learn's metadata routing should pass here.

        Returns
        -------
        MetadataRequest
            It asks for ``log``.
        """
        request = MetadataRequest(owner=type(self).__name__)
        for name in ("groups", "log"):
            request.split.add_request(param=name, alias=True)
        return request

    @abstractmethod
    def _folds(self, view: View | None, X: Any, y: Any, groups: Any) -> Folds: ...

    def _match(self, X: Any, y: Any, groups: Any, routed: BannerLog | None) -> View | None:
        if routed is None and self.log is None and groups is not None:
            return None
        return align(
            require_log(self.log, routed, type(self).__name__),
            X,
            y,
            check_target=self.check_target,
            for_folds=routed is None and (y is not None or labels_of(X) is not None),
            whole_banners=self.partial_banners == "raise",
            advice=" To split them anyway, pass partial_banners='keep'.",
        ).view


class BannerKFold(_BannerSplitter):
    """K folds of whole banners, balanced in rows and in clicks.

    If the log has a ``cluster``, its banners stay together too. The folds depend on the ids, not
    on the row order or the machine. With no log, ``split`` takes plain ``groups``.

    Parameters
    ----------
    n_splits : int
        The number of folds.
    log : BannerLog, optional
        Leave it out to receive ``log`` through metadata routing.
    shuffle : bool
        Deal the banners at random.
    n_repeats : int
        Repeat with fresh shuffles.
    random_state : int or RandomState, optional
        Seeds the shuffle.
    check_target : bool
        Check ``y > 0`` against the log's clicks, which catches a reset index.
    partial_banners : {"raise", "keep"}
        What to do if the rows to be split already cut through banners.

    Examples
    --------
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> cv = BannerKFold(2, log=log)
    >>> cv.get_n_splits(), [len(test) for _, test in cv.split(df, df["click"])]
    (2, [6000, 6000])
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        log: BannerLog | None = None,
        shuffle: bool = False,
        n_repeats: int = 1,
        random_state: int | np.random.RandomState | None = None,
        check_target: bool = True,
        partial_banners: Literal["raise", "keep"] = "raise",
    ) -> None:
        super().__init__(n_splits, log, check_target, partial_banners)
        self.n_repeats = check_integer("n_repeats", n_repeats, 1)
        if not shuffle and (n_repeats > 1 or random_state is not None):
            raise ValueError("n_repeats and random_state have no effect unless shuffle=True.")
        self.shuffle = shuffle
        self.random_state = random_state

    def _folds(self, view: View | None, X: Any, y: Any, groups: Any) -> Folds:
        if groups is not None:
            units = Groups.of_ids(groups, X, y, view)
        else:
            assert view is not None
            units = Groups.of_log(view, clustered=True)
        # Every fold needs a click if it is to be scored on the log.
        needed = units.rows if view is None or units.clicks is None else units.clicks
        if (available := int(np.count_nonzero(needed))) < self.n_splits:
            kind = "" if view is None else " (banners or clusters) with a usable click"
            raise ValueError(
                f"Cannot make {self.n_splits} folds from {counted(available, 'group')}{kind}. "
                "Use fewer folds, or more data."
            )
        rng = check_random_state(self.random_state) if self.shuffle else None
        for _ in range(self.n_repeats):
            fold_of_row = units.deal(self.n_splits, rng)
            for fold in range(self.n_splits):
                test = fold_of_row == fold
                yield np.flatnonzero(~test), np.flatnonzero(test)


class BannerTimeSeriesSplit(_BannerSplitter):
    """Train on earlier banners and test on later ones, by the log's ``time``.

    Banners with the same time stay on one side. Clusters are not kept together. With no log,
    ``split`` takes ``groups`` whose ids rise down the rows.

    Parameters
    ----------
    n_splits : int
        The number of test windows.
    log, check_target, partial_banners
        As in :class:`BannerKFold`.
    gap : int or timedelta
        Banners, or time, left out before each test window.
    max_train_size : int or timedelta, optional
        Banners, or time, in a rolling training window. By default the window expands.
    test_size : int, optional
        Banners in each test window. By default, ``n_banners // (n_splits + 1)``.

    Examples
    --------
    >>> from sklearn_cfd import Uniform, datasets
    >>> df = datasets.make_banner_log(300, logger=Uniform(), random_state=0)
    >>> cv = BannerTimeSeriesSplit(2, log=BannerLog(df, policy=Uniform(), time="banner"))
    >>> cv.get_n_splits(), [len(train) for train, _ in cv.split(df, df["click"])]
    (2, [600, 1200])
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        log: BannerLog | None = None,
        gap: Span = 0,
        max_train_size: Span | None = None,
        test_size: int | None = None,
        check_target: bool = True,
        partial_banners: Literal["raise", "keep"] = "raise",
    ) -> None:
        super().__init__(n_splits, log, check_target, partial_banners)
        _check_span("gap", gap, 0)
        if max_train_size is not None:
            _check_span("max_train_size", max_train_size, 1)
        if test_size is not None:
            check_integer("test_size", test_size, 1)
        self.gap = gap
        self.max_train_size = max_train_size
        self.test_size = test_size

    def _folds(self, view: View | None, X: Any, y: Any, groups: Any) -> Folds:
        units, time = _in_time(view, groups, X, y)
        order = np.flatnonzero(units.rows)
        order = order[np.argsort(time[order], kind="stable")]
        windows = self._windows(time[order])
        if view is not None and units.clicks is not None:
            for number, (_, test) in enumerate(windows):
                if not units.clicks[order[test]].any():
                    raise ValueError(
                        f"Test window {number} has no usable click. Use fewer splits, or a larger "
                        "test_size."
                    )
        for train, test in windows:
            yield _rows_of(units, order[train]), _rows_of(units, order[test])

    def _windows(self, times: np.ndarray) -> list[tuple[slice, slice]]:
        """Each split's training and test range, as places in the sorted ``times``."""

        def earlier(time: Any, span: Span) -> Any:
            """The time that is ``span`` before another, in banners or as a duration."""
            if not isinstance(span, Duration):
                return times[max(place(time) - span, 0)]
            if times.dtype.kind not in "mM":
                raise ValueError(
                    "A timedelta needs a log whose time column holds datetimes. Otherwise give a "
                    "number of banners."
                )
            return time - pd.Timedelta(span).to_timedelta64()

        def place(time: Any) -> int:
            return int(np.searchsorted(times, time))

        n = len(times)
        size = self.test_size or n // (self.n_splits + 1)
        windows = []
        if 0 < size * self.n_splits < n:
            edges = [place(time) for time in times[n - size * self.n_splits :: size]]
            for start, stop in pairwise([*edges, n]):
                end = earlier(times[start], self.gap)
                first = place(earlier(end, self.max_train_size)) if self.max_train_size else 0
                windows.append((slice(first, place(end)), slice(start, stop)))
        if not windows or any(part.start >= part.stop for window in windows for part in window):
            raise ValueError(
                f"Cannot make {self.n_splits} splits from {counted(n, 'banner')} at "
                f"{counted(len(np.unique(times)), 'distinct time')}: a window would be empty. Use "
                "fewer splits, a smaller gap or test_size, or a finer time column."
            )
        return windows


def _rows_of(units: Groups, chosen: Ints) -> Ints:
    is_chosen = np.zeros(len(units.rows), dtype=bool)
    is_chosen[chosen] = True
    return np.flatnonzero(is_chosen[units.of_row])


def _check_span(name: str, span: Any, low: int) -> None:
    if not isinstance(span, Duration):
        check_integer(name, span, low)
    elif not pd.Timedelta(span) >= pd.Timedelta(low):
        raise ValueError(f"{name} must not be a negative or empty time span, got {span!r}.")


def _in_time(log: View | None, groups: Any, X: Any, y: Any) -> tuple[Groups, np.ndarray]:
    if log is None:
        units = Groups.of_ids(groups, X, y)
        if (np.diff(units.first_rows()) < 0).any():
            raise ValueError(
                "The ids in groups do not rise down the rows, so their order in time is unclear. "
                "Sort the rows by time and number the groups in turn, or use a log with time=."
            )
        return units, np.arange(len(units.rows))
    if groups is not None:
        raise ValueError("The log gives the banners and their times. Leave groups out.")
    if log.time is None:
        raise ValueError("The log has no times. Build it with BannerLog(..., time='column').")
    return Groups.of_log(log, clustered=False), log.time
