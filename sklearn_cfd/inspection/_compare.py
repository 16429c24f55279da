"""Compare models, with intervals."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from sklearn_cfd._errors import Findings, check_number, check_option
from sklearn_cfd._typing import Ties
from sklearn_cfd.inspection._comparison import ModelComparison, summarise
from sklearn_cfd.inspection._models import model_names, read_models
from sklearn_cfd.inspection._totals import Totals, describe_clicks, score_clicks
from sklearn_cfd.log import BannerLog, view_of
from sklearn_cfd.metrics import TIES, guard_model, relative

MAX_MODELS = 1000


def compare_models(
    scores: Mapping[Any, Any],
    *,
    log: BannerLog,
    ties: Ties = "half",
    confidence_level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    y_true: ArrayLike | None = None,
    X: Any = None,
    check: bool = True,
) -> ModelComparison:
    """Each model's counterfactual disagreement, and whether the differences are more than noise.

    Standard errors come from the delta method on the ratio of sums, clustered by banner or by
    the log's ``cluster``. They describe the noise in the log, so score rows that the models were
    not trained on. The noise of a fitted position curve is included.

    Parameters
    ----------
    scores : dict, or DataFrame
        Up to 1,000 models by name. Each is scores, as ``y_score`` in
        :func:`counterfactual_disagreement`; a fitted estimator; or the name of a column of ``X``.
    log : BannerLog
        The clicks, and how their banners were drawn.
    ties : {"half", "reject"}
        As in :func:`counterfactual_disagreement`.
    confidence_level : float
        That of the intervals.
    sample_weight : array of shape (rows,), optional
        Each click counts with the weight of its own row.
    y_true : array of shape (rows,), optional
        The clicks of the scored rows, which catches rows in another order.
    X : table or matrix, optional
        What the estimators predict from.
    check : bool
        Run the guards, and show each model's placebo.

    Returns
    -------
    ModelComparison
        It prints as two tables.

    Examples
    --------
    >>> from sklearn_cfd import PlackettLuce, datasets
    >>> df = datasets.make_banner_log(2000, random_state=0)
    >>> log = BannerLog(df, policy=PlackettLuce("weight", total_weight="total_weight"))
    >>> result = compare_models({"truth": df["relevance"], "logger": df["weight"]}, log=log)
    >>> result.models["disagreement"].idxmin(), bool(result.pairs["p_value"][0] < 0.01)
    ('truth', True)
    """
    names = model_names(scores)
    check_comparison(names, ties, confidence_level)
    whole = view_of(log)
    check = check and whole.schema.check

    clicks: dict[Hashable, Any] = {}
    findings: Findings = {}
    placebos = []
    models = read_models(whole, scores, X, y_true, sample_weight, check)
    for number, (name, rows, score, leaked) in enumerate(models):
        view, weight = rows.view, None if rows.click_weight is None else relative(rows.click_weight)
        if number == 0:
            clicks.update(describe_clicks(view, weight))
            findings = view.verdict_findings() if check else {}
        clicks.update(score_clicks(view, score, weight, number))
        if check:
            placebo = view.placebo_table, view.placebo_sums(score)
            placebos.append(guard_model(findings, f"model {name!r}", *placebo, leaked, len(names)))

    cluster, banner = whole.cluster, view.pairs.banner
    curve, response = (
        (whole.exposure.curve, whole.exposure.response) if whole.exposure else (None, None)
    )
    totals = Totals.of(
        clicks, banner if cluster is None else cluster[banner], len(names), ties, curve
    )
    return summarise(
        totals,
        names,
        ties,
        confidence_level,
        cluster is not None,
        findings,
        placebos,
        curve,
        response,
    )


def check_comparison(names: Sequence[Hashable], ties: Ties, confidence_level: float) -> None:
    check_option("ties", ties, TIES)
    check_number("confidence_level", confidence_level, 0, 1, closed=False)
    if not 1 <= len(names) <= MAX_MODELS or len(set(names)) < len(names):
        raise ValueError(
            f"scores must hold from 1 to {MAX_MODELS:,} models with distinct names, got "
            f"{len(names):,} with {len(set(names)):,} names."
        )
