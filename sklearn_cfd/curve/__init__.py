"""The position curve: how much each slot is seen, fitted from the log's own randomness."""

from sklearn_cfd.curve._curve import PositionCurve, Screen, check_curve_option, fit_to_screen
from sklearn_cfd.curve._evidence import Evidence, count_slots, gather
from sklearn_cfd.curve._exposure import (
    Exposure,
    as_curve,
    by_layout,
    click_rates,
    curve_influence,
    expose,
)
from sklearn_cfd.curve._fit import Fit, fit_curve
