"""The public log, its stored form, and the view through which the other packages read it."""

from sklearn_cfd.log._align import Aligned, align
from sklearn_cfd.log._banner_log import BannerLog, as_log, require_log, view_of
from sklearn_cfd.log._build import build
from sklearn_cfd.log._groups import Groups
from sklearn_cfd.log._guards import (
    CURVE,
    DATA,
    LEAK,
    MATTERS,
    MATTERS_IF_ALL_CLICKED,
    N_PROBES,
    POLICY,
    REACH,
    Table,
    judge_log,
    judge_placebo,
    judge_reach,
    judge_tilt,
    leak,
    partly_shuffled,
    tilt_columns,
    wrong_policy,
)
from sklearn_cfd.log._schema import Schema
from sklearn_cfd.log._view import View
