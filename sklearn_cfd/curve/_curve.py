"""The position curve, as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._plotting import axes
from sklearn_cfd._statistics import t_quantile
from sklearn_cfd._typing import Floats, Ints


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
        margin = error * t_quantile(0.95, self.effective_clusters)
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
        ax = axes(ax)
        table = self.table
        lines = []
        names = []
        for name, part in (
            table.groupby("layout", sort=False) if "layout" in table else [("", table)]
        ):
            x = part["position"]
            prefix = f"{name}: " if "layout" in table else ""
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
