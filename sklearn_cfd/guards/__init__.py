"""Whether a log, and the scores on it, can support a verdict. One file here is one guard."""

from sklearn_cfd.guards._base import CURVE, DATA, LEAK, LIFT, POLICY, REACH, Context, too_few
from sklearn_cfd.guards._placebo import (
    MATTERS,
    MATTERS_IF_ALL_CLICKED,
    is_off,
    measure_placebo,
    placebo_value,
)
from sklearn_cfd.guards._run import (
    by_check,
    judge_log,
    judge_models,
    log_findings,
    measure_log,
    measure_models,
    waivers,
)
from sklearn_cfd.guards.curves_differ import tilted_models
from sklearn_cfd.guards.order_leak import placebos
from sklearn_cfd.guards.wrong_policy import wrong_policy
