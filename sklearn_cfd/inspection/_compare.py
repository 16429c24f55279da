"""Compare models, with intervals."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_cfd._errors import Findings, warn_of
from sklearn_cfd._statistics import effective_count, holm, t_quantile, two_sided_p
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats, Ties
from sklearn_cfd.curve import Fit, Term
from sklearn_cfd.guards import DATA, placebos, too_few
from sklearn_cfd.inspection._breakdown import breakdown, measure_breakdown
from sklearn_cfd.inspection._comparison import ModelComparison
from sklearn_cfd.inspection._models import model_names, read_models
from sklearn_cfd.inspection._task import Task
from sklearn_cfd.log import BannerLog, view_of
from sklearn_cfd.metrics import Metric, Ratios, ratio, sum_terms
from sklearn_cfd.views import Scored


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
    metric: str = "disagreement",
) -> ModelComparison:
    """Each model's metric, free of position bias, and whether the differences are more than noise.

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
    metric : str
        "disagreement"; "clicks", the change against the logged traffic; "mrr"; or "ndcg@k" or
        "recall@k" with a number for k. All but the first need a position curve, and a log without
        one gets one fitted. This NDCG is the usual one, on another scale than
        :func:`counterfactual_ndcg`.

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
    view = view_of(log)
    task = Compare(
        names=model_names(scores),
        schema=view.schema,
        confidence_level=confidence_level,
        check=check and view.schema.check,
        metric=Metric(metric, ties),
    )
    return task.run(read_models(task, view, scores, X, y_true, sample_weight))


@dataclass(frozen=True, kw_only=True)
class Compare(Task):
    metric: Metric

    @property
    def keys(self) -> list[tuple[Hashable, Hashable]]:
        """Those of each model's terms. Only rejected ties give models their own denominators."""
        shared = self.metric.ties == "half"
        return [(("top", m), ("bottom", 0 if shared else m)) for m in range(len(self.names))]

    def terms(self, models: Sequence[Scored]) -> dict[Hashable, Term]:
        terms: dict[Hashable, Term] = {}
        for keys, model in zip(self.keys, models, strict=True):
            terms.update(zip(keys, self.metric.terms(model), strict=True))
        return terms

    def measure(self, models: Sequence[Scored]) -> Sums:
        first = models[0]
        pairs = first.view.pairs
        terms = self.terms(models)
        weight = first.weight * first.sides.sum(axis=0)
        # Where ties are rejected, a cluster that holds only ties still counts as one.
        whole = {"weight": Term(weight)} if self.metric.ties == "reject" else {}
        levels = {"rank": pairs.rank, "size": first.view.n_shown[pairs.banner]}
        return {
            "ratios": sum_terms(first.view, terms | whole),
            "sides": np.array([model.sides @ model.weight for model in models]),
            "square": first.weight**2 @ pairs.squares(),
            "curve clicks": self.metric.count_curve_clicks(first),
            **{
                title: measure_breakdown(pairs.banner, level, terms, self.keys)
                for title, level in levels.items()
            },
        }

    def conclude(self, sums: Sums, fit: Fit | None, findings: Findings) -> ModelComparison:
        if self.schema.position_curve is None:
            self.metric.require_curve(fit, sums["curve clicks"])
        sides = sums["sides"]
        for name, (above, tied, below) in zip(self.names, sides, strict=True):
            ratio(above, tied, below, self.metric.ties, f"model {name!r}")  # raises if undefined
        ratios = Ratios(sums["ratios"], fit, self.widening)
        values = np.array([ratios.moments.ratio(*key) for key in self.keys]) + self.metric.offset
        influence = np.array([ratios.influence(*key) for key in self.keys])
        n_effective = min(ratios.effective_clusters(bottom) for _, bottom in self.keys)
        n_clusters = ratios.moments.n_clusters
        findings.setdefault(DATA, []).extend(
            too_few(n_effective, n_clusters, self.schema.is_clustered)
        )
        warn_of(findings)

        def interval(centre: Floats, error: Floats, low: float) -> dict[str, Floats]:
            margin = t_quantile(self.confidence_level, n_effective) * error
            bounds = (-np.inf, np.inf) if self.metric.name == "clicks" else (low, 1)
            ends = np.clip([centre - margin, centre + margin], *bounds)
            return {"std_error": error, "ci_low": ends[0], "ci_high": ends[1]}

        index = self.index
        models = {
            self.metric.name: values,
            **interval(values, ratios.std_error(influence), 0),
            "tied_share": sides[:, 1] / sides.sum(axis=1),
            **({"placebo": placebos(sums["guards"])} if self.check else {}),
        }
        a, b = np.triu_indices(len(index), 1)
        difference = values[a] - values[b]
        error = np.concatenate(
            [ratios.std_error(influence[m + 1 :] - own) for m, own in enumerate(influence)]
        )
        raw = two_sided_p(difference, error, n_effective)
        pairs = {
            "model_a": pd.Series(index[a], dtype=index.dtype),
            "model_b": pd.Series(index[b], dtype=index.dtype),
            "difference": difference,
            **interval(difference, error, -1),
            "p_value": holm(raw),
            "raw_p_value": raw,
        }
        return ModelComparison(
            models=pd.DataFrame(models, index),
            pairs=pd.DataFrame(pairs),
            by_rank=breakdown(sums["rank"], self.keys, index, "rank", self.metric, fit),
            by_size=breakdown(sums["size"], self.keys, index, "size", self.metric, fit),
            n_clusters=n_clusters,
            effective_clusters=n_effective,
            effective_pairs=effective_count(sides[0].sum(), sums["square"]),
            confidence_level=self.confidence_level,
            ties=self.metric.ties,
            warnings=findings,
            metric=self.metric.name,
        )
