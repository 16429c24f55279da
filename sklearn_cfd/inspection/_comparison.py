"""The result of a comparison, from its totals."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_cfd._errors import Findings, warn_of
from sklearn_cfd._formats import upgrade_attributes
from sklearn_cfd._statistics import too_few, two_sided_p
from sklearn_cfd._typing import Floats, Ties
from sklearn_cfd.curve import PositionCurve, curve_influence
from sklearn_cfd.inspection._totals import Totals
from sklearn_cfd.log import CURVE, DATA, judge_tilt
from sklearn_cfd.metrics import ratio


@dataclass(frozen=True, repr=False, eq=False)
class ModelComparison:
    """The result of :func:`compare_models`.

    Parameters
    ----------
    models : DataFrame
        By model: ``disagreement``, ``std_error``, ``ci_low``, ``ci_high``, ``tied_share``, and
        ``placebo``, which is near 0.5 for an honest model under the right policy.
    pairs : DataFrame
        ``model_a``, ``model_b``, ``difference`` (a minus b, so negative favours a), ``std_error``,
        ``ci_low``, ``ci_high``, ``p_value`` (Holm-adjusted over all pairs), ``raw_p_value``. The
        intervals are not adjusted.
    by_rank, by_size : DataFrame
        By model and clicked rank (from 0), or banner size: ``disagreement``, ``std_error``,
        ``n_clicks``, ``weight_share``.
    n_clusters : int
        Banners, or the log's clusters, that hold some pair weight.
    effective_clusters, effective_pairs : float
        The number of equally weighted ones that would carry as much: ``sum(w)^2 / sum(w^2)``.
    confidence_level : float
        That of the intervals.
    ties : str
        How ties were counted.
    warnings : dict
        The checks that ran, by name, each with a list of the warnings that it raised.

    Examples
    --------
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> result = cfd.compare_models(df[["x0", "x7"]], log=log)
    >>> result.against("x7")["difference"].round(1).to_dict()
    {'x0': -0.1}
    """

    models: pd.DataFrame
    pairs: pd.DataFrame
    by_rank: pd.DataFrame
    by_size: pd.DataFrame
    n_clusters: int
    effective_clusters: float
    effective_pairs: float
    confidence_level: float
    ties: Ties
    warnings: Findings = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_attributes("ModelComparison", state))

    def against(self, baseline: Hashable) -> pd.DataFrame:
        """Each other model's paired difference from one of them.

        Parameters
        ----------
        baseline : name
            The model to compare with.

        Returns
        -------
        DataFrame
            By model: ``difference`` (negative beats the baseline), ``std_error``, ``ci_low``,
            ``ci_high``, and ``p_value``, Holm-adjusted over these comparisons alone.
        """
        names = list(self.models.index)
        if baseline not in names:
            raise ValueError(f"baseline must be one of {names[:30]}, got {baseline!r}.")
        at, (a, b) = names.index(baseline), np.triu_indices(len(names), 1)
        own = (a == at) | (b == at)
        pairs, sign = self.pairs[own], np.where(b[own] == at, 1, -1)
        ends = np.sort(pairs[["ci_low", "ci_high"]].to_numpy() * sign[:, None], axis=1)
        columns = {
            "difference": pairs["difference"].to_numpy() * sign,
            "std_error": pairs["std_error"].to_numpy(),
            "ci_low": ends[:, 0],
            "ci_high": ends[:, 1],
            "p_value": _holm(pairs["raw_p_value"].to_numpy()),
        }
        return pd.DataFrame(columns, index=self.models.index.delete(at))

    def _notes(self) -> list[str]:
        return [f"Warning: {message}" for found in self.warnings.values() for message in found]

    def _sections(self) -> list[tuple[str, pd.DataFrame, bool]]:
        heading = (
            f"Counterfactual disagreement (lower is better), {self.confidence_level * 100:g}% "
            f"intervals; {self.effective_pairs:,.0f} effective pairs in "
            f"{self.n_clusters:,} clusters"
        )
        sections = [(heading, self.models.sort_values("disagreement", kind="stable"), True)]
        if len(self.pairs):
            shown = self.pairs.drop(columns=["std_error", "raw_p_value"])
            sections.append(("Differences (a - b), with Holm-adjusted p-values", shown, False))
        return sections

    def __repr__(self) -> str:
        tables = [
            f"{title}\n{table.to_string(index=index, **_STYLE)}"
            for title, table, index in self._sections()
        ]
        return "\n\n".join(tables + [fill(note, 100) for note in self._notes()])

    def _repr_html_(self) -> str:
        # The classes keep MathJax from reading a name with dollar signs as a formula.
        return "".join(
            f"<p>{escape(title)}</p>"
            + table.to_html(index=index, classes="tex2jax_ignore mathjax_ignore", **_STYLE)
            for title, table, index in self._sections()
        ) + "".join(
            f'<p class="tex2jax_ignore mathjax_ignore">{escape(note)}</p>' for note in self._notes()
        )


_STYLE: dict[str, Any] = {
    "float_format": "{:.4f}".format,
    "formatters": {"p_value": "{:.2g}".format},
    "max_rows": 50,
}


def summarise(
    totals: Totals,
    names: Sequence[Hashable],
    ties: Ties,
    confidence_level: float,
    clustered: bool,
    findings: Findings,
    placebos: Sequence[float],
    curve: PositionCurve | None,
    response: Floats | None,
) -> ModelComparison:
    """``placebos`` is empty where the guards are off."""
    moments, index = totals.moments, pd.Index(names, name="model", tupleize_cols=False)
    values = np.array(
        [
            ratio(above, tied, below, ties, f"model {name!r}")
            for name, (above, tied, below) in zip(names, totals.sides, strict=True)
        ]
    )
    models = range(len(names))
    n_effective = min(moments.effective_clusters(2 + 2 * m) for m in models)
    if curve is not None and response is None:  # another log's curve may rest on fewer
        n_effective = min(n_effective, curve.effective_clusters)
    findings.setdefault(DATA, []).extend(
        too_few(n_effective, "clusters" if clustered else "banners")
    )
    if totals.tilts is not None and placebos:
        for m, name in enumerate(names):
            found = judge_tilt(f"model {name!r}", totals.tilts, 4 * m, len(names))
            findings.setdefault(CURVE, []).extend(found)
    warn_of(findings)
    margin = stats.t.ppf((1 + confidence_level) / 2, max(n_effective - 1, 1))

    def interval(centre: Floats, error: Floats, low: float) -> dict[str, Floats]:
        return {
            "std_error": error,
            "ci_low": np.maximum(centre - margin * error, low),
            "ci_high": np.minimum(centre + margin * error, 1),
        }

    influence = np.array([moments.influence(1 + 2 * m, 2 + 2 * m) for m in models])
    if curve is not None and moments.n_clusters > 1:
        gradient = _gradient(totals.breakdowns["size"].sum(axis=2))
        own, apart = curve_influence(
            curve, response, moments.factor[:, 1 + 2 * len(names) :], gradient
        )
        influence = np.hstack([influence + own, apart])
    a, b = np.triu_indices(len(names), 1)
    difference = values[a] - values[b]
    error = np.concatenate(
        [np.linalg.norm(influence[m + 1 :] - influence[m], axis=1) for m in models]
    )
    raw = two_sided_p(difference, error, n_effective)
    return ModelComparison(
        models=pd.DataFrame(
            {
                "disagreement": values,
                **interval(values, np.linalg.norm(influence, axis=1), 0),
                "tied_share": totals.sides[:, 1] / totals.sides.sum(axis=1),
                **({"placebo": placebos} if placebos else {}),
            },
            index=index,
        ),
        pairs=pd.DataFrame(
            {
                "model_a": index[a],
                "model_b": index[b],
                "difference": difference,
                **interval(difference, error, -1),
                "p_value": _holm(raw),
                "raw_p_value": raw,
            }
        ),
        by_rank=_breakdown(totals, "rank", index, curve),
        by_size=_breakdown(totals, "size", index, curve),
        n_clusters=moments.n_clusters,
        effective_clusters=n_effective,
        effective_pairs=float(moments.totals[0] ** 2 / totals.square),
        confidence_level=confidence_level,
        ties=ties,
        warnings=findings,
    )


def _holm(p: Floats) -> Floats:
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def _gradient(sums: Floats) -> Floats:
    """That of a ratio against the curve, from rows of a breakdown."""
    errors, weight = np.split(sums[:, 7:], 2, axis=1)
    return (errors - sums[:, [1]] / sums[:, [2]] * weight) / sums[:, [2]]


def _breakdown(
    totals: Totals, key: str, names: pd.Index, curve: PositionCurve | None
) -> pd.DataFrame:
    model, level = np.nonzero(totals.breakdowns[key][:, 2])
    sums = totals.breakdowns[key][model, :, level]
    n_clicks, e, w, ee, ew, ww, n = sums[:, :7].T
    value, n = e / w, np.where(n > 1, n, np.nan)
    square = ee - 2 * value * ew + value**2 * ww
    square[square < 1e-12 * ee] = 0  # rounding
    variance = square * n / (n - 1) / w**2
    if curve is not None:
        variance += (_gradient(sums) @ curve.covariance * _gradient(sums)).sum(axis=1)
    levels = [names, np.arange(level.max() + 1)]
    return pd.DataFrame(
        {
            "disagreement": value,
            "std_error": np.sqrt(variance),
            "n_clicks": n_clicks.astype(np.int64),
            "weight_share": w / np.bincount(model, w)[model],
        },
        index=pd.MultiIndex(levels, [model, level], names=["model", key], verify_integrity=False),
    )
