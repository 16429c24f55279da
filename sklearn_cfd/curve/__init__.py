"""The position curve: how much each slot is seen, fitted from the log's own randomness."""

from sklearn_cfd.curve._curve import PositionCurve
from sklearn_cfd.curve._evidence import Evidence, gather
from sklearn_cfd.curve._exposure import Exposure, Term
from sklearn_cfd.curve._fit import Fit, Reduce, find_curve
from sklearn_cfd.curve._given import check_curve_option
from sklearn_cfd.curve._slots import Slots, count_slots
