"""The forms in which a user may give a curve."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._tables import as_numbers
from sklearn_cfd.curve._curve import PositionCurve
from sklearn_cfd.curve._slots import MAX_VALUES, Slots


def check_curve_option(given: Any, layout: Any) -> None:
    if given is None and layout is not None:
        raise ValueError("layout gives one curve for each value, so it needs position_curve.")
    if isinstance(given, str) and given != "fit":
        raise ValueError(
            f"position_curve must be 'fit', a PositionCurve, or exposures; got {given!r}."
        )


def read_curve(given: Any, slots: Slots, has_gaps: bool) -> PositionCurve:
    """A given curve, over just the positions and layouts of a log."""
    curve = given if isinstance(given, PositionCurve) else _from_exposures(given, slots)
    # Without gaps both count from their top slot, whether that is 0 or 1.
    shift = 0 if has_gaps else curve.positions[0] - slots.positions[0]
    place = pd.Index(curve.positions).get_indexer(slots.positions + shift)
    layout = np.zeros(len(slots.used), dtype=np.int64)
    if curve.layouts is not None:
        known = curve.layouts.tolist()
        if slots.layouts is None:
            raise ValueError(f"The curve differs by layout, over {known}. Pass layout= too.")
        layout = curve.layouts.get_indexer(slots.layouts)
        if layout.min() < 0:
            raise ValueError(
                f"The curve has not seen {slots.name(layout.argmin())}: it has {known}. Fit the "
                "curve on this log, or drop those banners."
            )
    cells = layout[:, None] * len(curve.positions) + place
    values = np.where(slots.used & (place >= 0), curve.log_exposure.ravel()[cells], np.nan)
    for at, lacking in np.argwhere(slots.used & np.isnan(values))[:1]:
        raise ValueError(
            f"The curve has no exposure for position {slots.positions[lacking]} of "
            f"{slots.name(at)}. Give one for every slot, or fit the curve on this log."
        )
    covariance = curve.covariance[np.ix_(cells.ravel(), cells.ravel())]
    return replace(
        curve,
        positions=slots.positions,
        layouts=slots.layouts,
        log_exposure=values,
        covariance=covariance,
        click_rate=slots.click_rate,
    )


def _from_exposures(given: Any, slots: Slots) -> PositionCurve:
    first = min(int(slots.positions[0]), 1)
    by_layout = isinstance(given, Mapping)
    if by_layout and given and all(np.ndim(v) == 0 for v in given.values()):
        raise ValueError(
            "position_curve is a dict of single numbers, but a dict gives a curve for each layout. "
            "Give a list of the exposures from the top slot down, as in [1.0, 0.5]."
        )
    curves = dict(given) if by_layout else {None: given}
    lengths = [int(slots.positions[used].max()) - first + 1 for used in slots.used]
    needed = (
        {None: max(lengths)}
        if slots.layouts is None or not by_layout
        else dict(zip(slots.layouts, lengths, strict=True))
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
