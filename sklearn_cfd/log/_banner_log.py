"""The public log, and its slices."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd

from sklearn_cfd._errors import counted
from sklearn_cfd._kernels import _groups
from sklearn_cfd._typing import Bools, Ints
from sklearn_cfd.log import _storage
from sklearn_cfd.log._build import Columns, Contents, Schema, build, check_usable
from sklearn_cfd.log._labels import Labels
from sklearn_cfd.log._layout import refuse
from sklearn_cfd.log._obp import read_bandit_feedback
from sklearn_cfd.log._pairs import Pairs
from sklearn_cfd.policies._base import Policy
from sklearn_cfd.policies._plackett_luce import PlackettLuce


class BannerLog:
    """A click log, with each click weighed against the other products of its banner.

    The weights are computed here, once. The log never changes afterwards, and ``log[rows]``, by
    row number or mask, shares them.

    Parameters
    ----------
    data : pandas, Polars or PyArrow table, or dict of arrays
        One row per product and banner, in any order.
    policy : Policy
        The logging policy, such as :class:`PlackettLuce` or :class:`Uniform`.
    banner : column name or list of names
        Identifies a banner: one displayed list.
    position : column name
        The slot, from 0 or from 1. Missing for a candidate that was not shown.
    click : column name
        Booleans or counts. Any positive count is one click.
    shuffled : column name, optional
        True for banners that were shuffled uniformly after the draw.
    cluster : column name or list of names, optional
        For example the user. A cluster stays together in folds and in intervals.
    time : column name, optional
        Datetimes or numbers, for :class:`BannerTimeSeriesSplit`.
    resample : {"ordering", "banner"}
        Whether a fresh draw reorders the displayed set, or picks among all candidates.
    position_gaps : {"raise", "ignore"}
        Ignore gaps where the missing slots held something that the policy did not rank.
    n_jobs : int, optional
        Threads. By default, as many as OpenMP allows.
    verbose : bool
        Show a tqdm progress bar.

    Examples
    --------
    >>> data = {"banner": [7, 7, 8, 8], "position": [0, 1, 0, 1], "click": [0, 1, 0, 0],
    ...         "weight": [3.0, 1.0, 2.0, 2.0]}
    >>> log = BannerLog(data, policy=PlackettLuce("weight", rest_weight=0))
    >>> log.n_banners, log.n_clicks, log.n_pairs
    (2, 1, 1)
    """

    def __init__(
        self,
        data: Any,
        *,
        policy: Policy,
        banner: Columns = "banner",
        position: Hashable = "position",
        click: Hashable = "click",
        shuffled: Hashable | None = None,
        cluster: Columns | None = None,
        time: Hashable | None = None,
        resample: Literal["ordering", "banner"] = "ordering",
        position_gaps: Literal["raise", "ignore"] = "raise",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        schema = Schema(
            policy,
            banner,
            position,
            click,
            shuffled,
            cluster,
            time,
            resample,
            position_gaps,
            n_jobs,
        )
        contents = build(data, schema, verbose)
        usable = contents.pairs.usable()
        check_usable(len(usable), int(usable.sum()), int(contents.doubtful_clicks.sum()))
        self._hold(contents, None)

    @classmethod
    def from_bandit_feedback(
        cls, feedback: dict[str, Any], *, policy: Policy | None = None, **options: Any
    ) -> "BannerLog":
        """Read the slate ``bandit_feedback`` dict of Open Bandit Pipeline.

        Rows keep the order of ``feedback["reward"]``. The default policy is Plackett-Luce, from
        ``pscore_cascade``. Other ``options`` go to :class:`BannerLog`.
        """
        policy = policy or PlackettLuce.from_prefix_propensities("pscore_cascade")
        data = read_bandit_feedback(feedback, policy)
        return cls(data, policy=policy, banner="slate_id", click="reward", **options)

    def _hold(self, contents: Contents, rows: Ints | None) -> "BannerLog":
        self._contents, self._rows = contents, rows
        # Filled on first use. Two threads that race compute the same value.
        self._cached_pairs = contents.pairs if rows is None else None
        self._cached_labels: Labels | None = None
        return self

    @classmethod
    def _of(cls, contents: Contents, rows: Ints | None = None) -> "BannerLog":
        return cls.__new__(cls)._hold(contents, rows)

    @property
    def target(self) -> pd.Series:
        """The clicks as 0 and 1, in a Series that carries the row labels."""
        clicks = self._take(self._contents.click).astype(np.int64)
        return pd.Series(clicks, index=self._labels.index.copy(), name=self._contents.schema.click)

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    @property
    def n_banners(self) -> int:
        return int(np.count_nonzero(self._rows_per_banner()))

    @property
    def n_clicks(self) -> int:
        return len(self._pairs.clicked)

    @property
    def n_pairs(self) -> int:
        """The number of (clicked, other) pairs with a positive weight."""
        return int(np.count_nonzero(self._pairs.weight))

    def __len__(self) -> int:
        return len(self._contents.index if self._rows is None else self._rows)

    def __getitem__(self, key: Any) -> "BannerLog":
        if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:
            key = key[0]
        if isinstance(key, slice):
            return self._subset(np.arange(*key.indices(len(self))))
        if isinstance(key, pd.Series) and key.dtype.kind == "b":
            # A mask from a reordered frame means its labels, as it does in pandas.
            index = self._labels.index
            same_rows = len(key) == len(self) and self._labels.are_unique
            if same_rows and not key.index.equals(index) and index.isin(key.index).all():
                key = key.reindex(index)
            key = key.to_numpy(bool)
        rows = np.asarray(key)
        if rows.dtype.kind == "b" and rows.shape == self.shape:
            return self._subset(np.flatnonzero(rows))
        if rows.ndim != 1 or (len(rows) and rows.dtype.kind not in "iu"):
            raise TypeError(
                f"Index a log by a slice, an array of row numbers, or a mask of {len(self):,} "
                "booleans."
            )
        if len(rows) and not -len(self) <= int(rows.min()) <= int(rows.max()) < len(self):
            raise IndexError(f"A row number is outside this log of {counted(len(self), 'row')}.")
        rows = rows.astype(np.int64)
        return self._subset(np.where(rows < 0, rows + len(self), rows))

    def __repr__(self) -> str:
        pairs, n_banners = self._pairs, self.n_banners
        held = {"row": len(self), "banner": n_banners, "click": self.n_clicks}
        parts = [counted(n, noun) for noun, n in {**held, "usable pair": self.n_pairs}.items()]
        unclicked = counted(n_banners - len(pd.unique(pairs.banner)), "banner")
        unusable = counted(int((~pairs.usable()).sum()), "click")
        return (
            f"BannerLog({', '.join(parts)}; skipped {unclicked} with no click and {unusable} with "
            f"no alternative product; policy={self._contents.schema.policy!r})"
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "BannerLog":
        return self

    def __sklearn_clone__(self) -> "BannerLog":
        return self

    def __sizeof__(self) -> int:
        # Dask decides by size which arguments to send to its workers once, not with each task.
        pairs, layout = self._contents.pairs, self._contents.traffic.layout
        return pairs.other.nbytes + pairs.weight.nbytes + 2 * layout.banner_of_row.nbytes

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack(self._contents, self._rows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._hold(*_storage.unpack(state))

    def _subset(self, rows: Ints) -> "BannerLog":
        """``rows`` must be valid row numbers: the kernels do not check them."""
        rows = np.require(rows, np.int64, ["C", "A"]) if self._rows is None else self._rows[rows]
        return self._of(self._contents, rows)

    def _take(self, per_row: np.ndarray) -> np.ndarray:
        return per_row if self._rows is None else per_row.take(self._rows)

    @property
    def _pairs(self) -> Pairs:
        if self._cached_pairs is None:
            assert self._rows is not None
            self._cached_pairs = self._contents.pairs.select(self._rows, len(self._contents.index))
        return self._cached_pairs

    @property
    def _labels(self) -> Labels:
        if self._cached_labels is None:
            self._cached_labels = Labels(self._take(self._contents.index))
        return self._cached_labels

    @property
    def _banner_of_row(self) -> Ints:
        return self._take(self._contents.traffic.layout.banner_of_row)

    def _compared(self) -> Bools:
        """Which rows of the whole log a click can be compared with."""
        traffic = self._contents.traffic
        return traffic.layout.shown | True if traffic.with_candidates else traffic.layout.shown

    def _rows_per_banner(self) -> Ints:
        """For each banner of the whole log, how many of its compared rows are here."""
        traffic = self._contents.traffic
        if self._rows is None:
            return traffic.n_products
        banners = self._banner_of_row[self._take(self._compared())]
        return np.bincount(banners, minlength=len(traffic.layout.ids))

    def _require_whole_banners(self, alternative: str = "") -> None:
        if self._rows is None:
            return
        self._pairs  # noqa: B018 - raises if a row repeats, which would spoil the count
        layout, sizes = self._contents.traffic.layout, self._contents.traffic.n_products
        compared = self._compared().view(np.uint8)
        if _groups.count_missing(layout.banner_of_row, compared, sizes, self._rows):
            present = self._rows_per_banner()
            refuse(
                layout.ids,
                np.flatnonzero((present != 0) & (present != sizes)),
                "These rows cut through banners",
                "Split with cv=BannerKFold(log=log), which keeps banners whole, and check that the "
                f"index was not reset after the log was built.{alternative}",
            )

    def _refuse_rows(self, rows: Bools, cause: str, fix: str) -> None:
        if rows.any():
            refuse(self._contents.traffic.layout.ids, self._banner_of_row[rows], cause, fix)
