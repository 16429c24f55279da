"""The public log, and its slices."""

from collections.abc import Hashable, Sequence
from copy import deepcopy
from typing import Any, Literal

import numpy as np
import pandas as pd

from sklearn_cfd._errors import counted, warn_of
from sklearn_cfd._tables import as_numbers
from sklearn_cfd._typing import Columns
from sklearn_cfd.curve import PositionCurve
from sklearn_cfd.guards import by_check, log_findings, waivers
from sklearn_cfd.log import _storage
from sklearn_cfd.log._obp import read_bandit_feedback
from sklearn_cfd.policies import PlackettLuce, Policy
from sklearn_cfd.views import Schema, View, build, require_usable
from sklearn_cfd.weighting import reach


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
    value : column name, optional
        A click counts with this weight, such as its revenue or a grade, in every metric and loss.
    check : bool
        Warn where the policy does not fit the log. False turns the guards off, here and in
        whatever uses this log.
    impossible : {"raise", "skip"}
        What to do with a banner that a built-in policy could not have shown. Skipped banners give
        no pairs, and ``n_impossible`` counts them.
    position_curve : "fit", PositionCurve, array or dict of arrays, optional
        Assume that a click's chance is the product's appeal times the slot's exposure. Metrics
        then estimate their value on shuffled traffic, even from a cold or fixed ranker. Fit the
        curve from this log, reuse another's, or give exposures from the top slot down (by
        layout, in a dict). By default, the paper's weights, which need no curve.
    layout : column name or list of names, optional
        Such as the device. Each value gets its own curve.
    tol : float from 0 to 1e-3
        The error allowed in each Plackett-Luce probability of banners of 13 or more.
        0 gives the exact values, several times more slowly.
    waive : str or list of str
        Codes of findings that you know to be false alarms, such as "cut_lists" where lists really
        vary in size. A warning says if it can be waived. The report lists these as assumed.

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
        value: Hashable | None = None,
        check: bool = True,
        impossible: Literal["raise", "skip"] = "raise",
        position_curve: Any = None,
        layout: Columns | None = None,
        tol: float = 1e-6,
        waive: str | Sequence[str] = (),
    ) -> None:
        schema = Schema(
            policy=policy,
            banner=banner,
            position=position,
            click=click,
            shuffled=shuffled,
            cluster=cluster,
            time=time,
            resample=resample,
            position_gaps=position_gaps,
            n_jobs=n_jobs,
            value=value,
            check=check,
            impossible=impossible,
            position_curve=position_curve,
            layout=layout,
            tol=tol,
            waive=waive,
        )
        waivers(schema.waive)
        contents, counts = build(data, schema, verbose)
        require_usable(counts)
        if position_curve is not None:
            contents.exposure = contents.expose(verbose)
        self._view = View(contents)
        if check:
            warn_of(by_check(log_findings(self._view)))

    @classmethod
    def from_bandit_feedback(
        cls, feedback: dict[str, Any], *, policy: Policy | None = None, **options: Any
    ) -> "BannerLog":
        """Read the slate ``bandit_feedback`` dict of Open Bandit Pipeline.

        A continuous reward becomes the ``value`` of its row. Slates with a repeated action are
        refused.

        Parameters
        ----------
        feedback : dict
            With ``slate_id``, ``position`` and ``reward``.
        policy : Policy, optional
            By default Plackett-Luce, from ``pscore_cascade``.
        **options
            Go to :class:`BannerLog`.

        Returns
        -------
        BannerLog
            Its rows keep the order of ``feedback["reward"]``.

        Examples
        --------
        >>> feedback = {"slate_id": [0, 0], "position": [0, 1], "reward": [1, 0],
        ...             "pscore_cascade": [0.5, 0.2]}
        >>> BannerLog.from_bandit_feedback(feedback).n_pairs
        1
        """
        policy = policy or PlackettLuce.from_prefix_propensities("pscore_cascade")
        data = read_bandit_feedback(feedback, policy)
        if "reward" in data and (as_numbers(data["reward"], "reward") % 1 > 0).any():
            options.setdefault("value", "reward")
        return cls(data, policy=policy, banner="slate_id", click="reward", **options)

    @property
    def target(self) -> pd.Series:
        """The clicks as 0 and 1, in a Series that carries the row labels."""
        clicks = self._view.click.astype(np.int64)
        return pd.Series(clicks, index=self._view.labels.index.view(), name=self._view.schema.click)

    @property
    def position_curve(self) -> PositionCurve | None:
        """The curve in use, if any. A slice shares that of its log."""
        return None if self._view.exposure is None else self._view.exposure.fit.curve

    @property
    def policy(self) -> Policy:
        """A copy of the policy, with whatever the log fitted."""
        return deepcopy(self._view.schema.policy)

    @property
    def n_impossible(self) -> int:
        """The number of banners skipped under ``impossible="skip"``."""
        skipped = self._view.contents.drawing.skipped
        return 0 if skipped is None else int(skipped[self._view.banners].sum())

    @property
    def reach(self) -> float:
        """The share of a shuffled log's comparisons that the paper's weights make, from 0 to 1."""
        return reach(self._view.reach_sums)

    @property
    def shape(self) -> tuple[int]:
        """The number of rows, as a tuple, so that scikit-learn can slice the log."""
        return (len(self),)

    @property
    def n_banners(self) -> int:
        """The number of banners, clicked or not."""
        return len(self._view.banners)

    @property
    def n_clicks(self) -> int:
        """The number of clicked rows."""
        return len(self._view.pairs.clicked)

    @property
    def n_pairs(self) -> int:
        """The number of (clicked, other) pairs with a positive weight."""
        return int(np.count_nonzero(self._view.pairs.weight))

    def __len__(self) -> int:
        return len(self._view)

    def __getitem__(self, key: Any) -> "BannerLog":
        if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:
            key = key[0]
        if isinstance(key, slice):
            return as_log(self._view.subset(np.arange(*key.indices(len(self)))))
        if isinstance(key, pd.Series) and key.dtype.kind == "b":
            # A mask from a reordered frame means its labels, as it does in pandas.
            index = self._view.labels.index
            same_rows = len(key) == len(self) and self._view.labels.are_unique
            if same_rows and not key.index.equals(index) and index.isin(key.index).all():
                key = key.reindex(index)
            key = key.to_numpy(bool)
        rows = np.asarray(key)
        if rows.dtype.kind == "b" and rows.shape == self.shape:
            return as_log(self._view.subset(np.flatnonzero(rows)))
        if rows.ndim != 1 or (len(rows) and rows.dtype.kind not in "iu"):
            raise TypeError(
                f"Index a log by a slice, an array of row numbers, or a mask of {len(self):,} "
                "booleans."
            )
        if len(rows) and not -len(self) <= int(rows.min()) <= int(rows.max()) < len(self):
            raise IndexError(f"A row number is outside this log of {counted(len(self), 'row')}.")
        rows = rows.astype(np.int64)
        return as_log(self._view.subset(np.where(rows < 0, rows + len(self), rows)))

    def __repr__(self) -> str:
        pairs = self._view.pairs
        n_banners = self.n_banners
        held = {"row": len(self), "banner": n_banners, "click": self.n_clicks}
        parts = [counted(n, noun) for noun, n in {**held, "usable pair": self.n_pairs}.items()]
        unclicked = counted(n_banners - len(pd.unique(pairs.banner)), "banner")
        unusable = counted(int((~pairs.usable()).sum()), "click")
        if self.n_impossible:
            unclicked = f"{counted(self.n_impossible, 'impossible banner')}, {unclicked}"
        curve = "" if self.position_curve is None else ", with a position curve"
        return (
            f"BannerLog({', '.join(parts)}; skipped {unclicked} with no click and {unusable} with "
            f"no alternative product; policy={self._view.schema.policy!r}{curve})"
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "BannerLog":
        return self

    def __sklearn_clone__(self) -> "BannerLog":
        return self

    def __sizeof__(self) -> int:
        # Dask decides by size which arguments to send to its workers once, not with each task.
        pairs = self._view.contents.pairs
        return pairs.other.nbytes + pairs.weight.nbytes + 16 * len(self._view.lineup.shown)

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack(self._view)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._view = _storage.unpack(state)


def as_log(view: View) -> BannerLog:
    log = BannerLog.__new__(BannerLog)
    log._view = view
    return log


def view_of(log: Any) -> View:
    if not isinstance(log, BannerLog):
        raise ValueError(
            f"log must be a BannerLog, got {type(log).__name__}. Build one with "
            "BannerLog(data, policy=...)."
        )
    return log._view


def require_log(bound: BannerLog | None, routed: BannerLog | None, owner: str) -> View:
    log = bound if routed is None else routed
    if log is None:
        raise ValueError(
            f"{owner} has no log. Bind it, as in {owner}(log=log); or route it, with "
            "sklearn.set_config(enable_metadata_routing=True) and fit(X, y, log=log). "
            "permutation_importance routes nothing, so there it must be bound."
        )
    return view_of(log)
