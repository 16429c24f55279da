"""The public function."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from sklearn_cfd._errors import Findings, warn_of
from sklearn_cfd._sums import Sums
from sklearn_cfd.curve import Fit
from sklearn_cfd.guards import DATA, LIFT, too_few
from sklearn_cfd.inspection import Task, model_names, read_models
from sklearn_cfd.lift._lifts import Lifts
from sklearn_cfd.lift._measure import measure_lift
from sklearn_cfd.log import BannerLog, view_of
from sklearn_cfd.views import Scored


def estimate_lift(
    scores: Mapping[Any, Any],
    *,
    log: BannerLog,
    confidence_level: float = 0.95,
    y_true: ArrayLike | None = None,
    X: Any = None,
    check: bool = True,
    baseline: Hashable | None = None,
) -> pd.DataFrame:
    """The relative change in clicks, or in the log's ``value``, from sorting banners by a model.

    Each method assumes something else about users, so read them together. ``curve``: a click's
    chance is the product's appeal times the slot's exposure. ``slot``: it depends on the product
    and its slot in any way. ``prefix``: it depends on the products down to its slot. A method
    appears if the log's policy allows it, and is NaN if the log shows the model's order too rarely
    for an interval to hold. A log without a position curve gets one fitted.

    Parameters
    ----------
    scores : dict, or DataFrame
        Models by name, as in :func:`compare_models`.
    log : BannerLog
        The traffic to compare with.
    confidence_level : float
        That of the intervals, which include the curve's noise.
    y_true : array of shape (rows,), optional
        The clicks of the scored rows, which catches rows in another order.
    X : table or matrix, optional
        What the estimators predict from.
    check : bool
        Run the guards, and warn where the methods disagree, products compete for a click, or the
        log rarely shows a model's order.
    baseline : name, optional
        Give each other model's change against this one, paired, in place of that against the
        logged traffic.

    Returns
    -------
    DataFrame
        By model and method: ``lift`` (0.1 is 10% more), ``ci_low``, ``ci_high``, and
        ``effective_clicks``, the number of equally weighted clicks that would tell as much.

    Examples
    --------
    >>> from sklearn_cfd import PlackettLuce, datasets
    >>> df = datasets.make_banner_log(20_000, n_slots=3, random_state=0)
    >>> log = BannerLog(df, policy=PlackettLuce("weight", total_weight="total_weight"))
    >>> estimate_lift({"truth": df["relevance"]}, log=log)["lift"].round(1).tolist()
    [0.2, 0.2, 0.2]
    """
    view = view_of(log)
    task = _Lift(
        names=model_names(scores),
        schema=view.schema,
        confidence_level=confidence_level,
        check=check and view.schema.check,
    )
    if baseline is not None:
        task = replace(task, against=task.number_of(baseline))
    return task.run(read_models(task, view, scores, X, y_true)).table(task.against)


@dataclass(frozen=True, kw_only=True)
class _Lift(Task):
    against: int | None = None
    with_lift = True

    def measure(self, models: Sequence[Scored]) -> Sums:
        return {"lift": measure_lift(models, self.against)}

    def conclude(self, sums: Sums, fit: Fit | None, findings: Findings) -> Lifts:
        lifts = Lifts(self, sums, fit)
        if self.check:
            moments = sums["lift"]["ratios"]["moments"]
            counts = moments.effective_clusters("clicks"), moments.n_clusters
            findings[DATA].extend(too_few(*counts, self.schema.is_clustered))
            findings[LIFT].extend(lifts.findings(findings))
            warn_of(findings)
        return lifts
