"""The curve itself, and the forms in which a user may give one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_cfd._errors import plain
from sklearn_cfd._plotting import axes
from sklearn_cfd._tables import as_numbers
from sklearn_cfd._typing import Floats, Ints

MAX_VALUES = 1000  # positions times layouts


@dataclass(frozen=True, repr=False, eq=False)
class PositionCurve:
    """How much each slot is seen, against the top one.

    Get one from ``BannerLog(..., position_curve="fit").position_curve``. Pass it as another log's
    ``position_curve`` to reuse it: its noise then enters that log's intervals.

    Parameters
    ----------
    positions : ndarray of shape (positions,)
        As the table numbers them.
    layouts : pandas.Index or None
        The values of the log's ``layout`` column.
    log_exposure : ndarray of shape (layouts, positions)
        NaN where a layout lacks a position.
    covariance : ndarray
        Of the flattened ``log_exposure``. Zero for a curve that was given.
    click_rate : ndarray of shape (layouts, positions)
        The raw rate in the log.
    effective_clusters : float
        How many equally heavy banners, or clusters, the fit rests on. Few widen the intervals.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog, PlackettLuce, datasets
    >>> df = datasets.make_banner_log(20_000, n_slots=3, random_state=0)  # truly 1, 1/2, 1/3
    >>> policy = PlackettLuce("weight", total_weight="total_weight")
    >>> curve = BannerLog(df, policy=policy, position_curve="fit").position_curve
    >>> curve.table["exposure"].round(1).tolist()
    [1.0, 0.5, 0.3]
    >>> curve.plot().get_xlabel()
    'Position'
    """

    positions: Ints
    layouts: pd.Index | None
    log_exposure: Floats
    covariance: Floats
    click_rate: Floats
    effective_clusters: float = np.inf

    @property
    def table(self) -> pd.DataFrame:
        """One row a position: ``exposure`` (1 at the top), its 95% interval, and ``click_rate``."""
        layout, place = np.nonzero(~np.isnan(self.log_exposure))
        centre = self.log_exposure[layout, place]
        error = np.sqrt(self.covariance.diagonal()).reshape(self.log_exposure.shape)[layout, place]
        margin = error * stats.t.ppf(0.975, max(self.effective_clusters - 1, 1))
        columns = {} if self.layouts is None else {"layout": self.layouts.take(layout).tolist()}
        with np.errstate(over="ignore"):
            return pd.DataFrame(
                {
                    **columns,
                    "position": self.positions[place],
                    "exposure": np.exp(centre),
                    "ci_low": np.exp(centre - margin),
                    "ci_high": np.exp(centre + margin),
                    "click_rate": self.click_rate[layout, place],
                }
            )

    def plot(self, ax: Any = None) -> Any:
        """Draw the curve and its interval, beside the raw click rate.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib Axes
            The axes drawn on.
        """
        ax, table, lines, names = axes(ax), self.table, [], []
        for name, part in (
            table.groupby("layout", sort=False) if "layout" in table else [("", table)]
        ):
            x, prefix = part["position"], f"{name}: " if "layout" in table else ""
            (line,) = ax.plot(x, part["exposure"], marker="o")
            colour = line.get_color()
            ax.fill_between(x, part["ci_low"], part["ci_high"], color=colour, alpha=0.2, lw=0)
            raw = part["click_rate"] / part["click_rate"].iloc[0]
            lines += [line, *ax.plot(x, raw, color=colour, linestyle=":", marker="x")]
            names += [f"{prefix}exposure, with 95% interval", f"{prefix}raw click rate"]
        ax.set(xlabel="Position", ylabel="Against the top slot", ylim=(0, None))
        ax.xaxis.get_major_locator().set_params(integer=True)
        for text in ax.legend(lines, names).get_texts():
            text.set(parse_math=False, usetex=False)
        return ax

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, float_format="{:.3f}".format, max_rows=60)
        return f"PositionCurve\n{table}"


@dataclass(frozen=True)
class Screen:
    """The slots that a whole log uses."""

    positions: Ints
    layouts: pd.Index | None
    used: np.ndarray  # (layouts, positions)

    def name(self, layout: int) -> str:
        return "the log" if self.layouts is None else f"layout {plain(self.layouts[layout])!r}"

    @classmethod
    def of(cls, slots: pd.DataFrame) -> "Screen":
        """From the distinct values of ``position``, and of ``layout`` if there is one."""
        positions, place = np.unique(slots["position"].to_numpy(np.int64), return_inverse=True)
        layout, layouts = np.zeros(len(slots), dtype=np.int64), None
        if "layout" in slots:
            layout, layouts = pd.factorize(
                pd.Index(slots["layout"].tolist(), tupleize_cols=False), sort=True
            )
        n_layouts = int(layout.max()) + 1
        if n_layouts * len(positions) > MAX_VALUES:
            raise ValueError(
                f"The curve would have {len(positions):,} positions in {n_layouts:,} layouts, and "
                f"the limit is {MAX_VALUES:,} values. Merge rare layouts, or keep the top slots."
            )
        used = np.zeros((n_layouts, len(positions)), dtype=bool)
        used[layout, place] = True
        return cls(positions, layouts, used)


def check_curve_option(given: Any, layout: Any) -> None:
    if given is None and layout is not None:
        raise ValueError("layout gives one curve for each value, so it needs position_curve.")
    if isinstance(given, str) and given != "fit":
        raise ValueError(
            f"position_curve must be 'fit', a PositionCurve, or exposures; got {given!r}."
        )


def fit_to_screen(given: Any, screen: Screen, has_gaps: bool) -> PositionCurve:
    """A given curve, over just the positions and layouts of a log."""
    curve = given if isinstance(given, PositionCurve) else _from_exposures(given, screen)
    # Without gaps both count from their top slot, whether that is 0 or 1.
    shift = 0 if has_gaps else curve.positions[0] - screen.positions[0]
    place = pd.Index(curve.positions).get_indexer(screen.positions + shift)
    layout = np.zeros(len(screen.used), dtype=np.int64)
    if curve.layouts is not None:
        known = curve.layouts.tolist()
        if screen.layouts is None:
            raise ValueError(f"The curve differs by layout, over {known}. Pass layout= too.")
        layout = curve.layouts.get_indexer(screen.layouts)
        if layout.min() < 0:
            raise ValueError(
                f"The curve has not seen {screen.name(layout.argmin())}: it has {known}. Fit the "
                "curve on this log, or drop those banners."
            )
    cells = layout[:, None] * len(curve.positions) + place
    values = np.where(screen.used & (place >= 0), curve.log_exposure.ravel()[cells], np.nan)
    for at, lacking in np.argwhere(screen.used & np.isnan(values))[:1]:
        raise ValueError(
            f"The curve has no exposure for position {screen.positions[lacking]} of "
            f"{screen.name(at)}. Give one for every slot, or fit the curve on this log."
        )
    covariance = curve.covariance[np.ix_(cells.ravel(), cells.ravel())]
    return replace(
        curve,
        positions=screen.positions,
        layouts=screen.layouts,
        log_exposure=values,
        covariance=covariance,
    )


def _from_exposures(given: Any, screen: Screen) -> PositionCurve:
    first, by_layout = min(int(screen.positions[0]), 1), isinstance(given, Mapping)
    curves = dict(given) if by_layout else {None: given}
    lengths = [int(screen.positions[used].max()) - first + 1 for used in screen.used]
    needed = (
        {None: max(lengths)}
        if screen.layouts is None or not by_layout
        else dict(zip(screen.layouts, lengths, strict=True))
    )
    rows = []
    for name, values in curves.items():
        what = f"position_curve[{name!r}]" if by_layout else "position_curve"
        exposure = as_numbers(
            values.sort_index() if isinstance(values, pd.Series) else values, what
        )
        if len(exposure) != needed.get(name, len(exposure)) or len(exposure) > MAX_VALUES:
            raise ValueError(
                f"{what} has length {len(exposure)}, but the log has {needed.get(name)} slots, "
                f"from position {first}. Give one a slot from the top, up to {MAX_VALUES:,}."
            )
        if not (len(exposure) and ((exposure > 0) & (exposure < np.inf)).all()):
            raise ValueError(
                f"{what} has an exposure that is zero, negative or missing. A click counts with "
                "the inverse of its exposure, so give every slot a positive one."
            )
        rows.append(pd.Series(np.log(exposure / exposure[0])))
    if not rows:
        raise ValueError("position_curve is empty. Give the exposures of each layout.")
    values = pd.DataFrame(rows).to_numpy()
    layouts = pd.Index(list(curves), tupleize_cols=False) if by_layout else None
    positions = first + np.arange(values.shape[1])
    return PositionCurve(positions, layouts, values, np.zeros((values.size,) * 2), values * np.nan)
