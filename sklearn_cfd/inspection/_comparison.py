"""The result of a comparison."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import Findings
from sklearn_cfd._formats import upgrade_attributes
from sklearn_cfd._statistics import holm
from sklearn_cfd._typing import Ties


@dataclass(frozen=True, repr=False, eq=False)
class ModelComparison:
    """The result of :func:`compare_models`.

    Parameters
    ----------
    models : DataFrame
        By model: the metric, ``std_error``, ``ci_low``, ``ci_high``, ``tied_share``, and
        ``placebo``, which is near 0.5 for an honest model under the right policy.
    pairs : DataFrame
        ``model_a``, ``model_b``, ``difference`` (a minus b), ``std_error``, ``ci_low``,
        ``ci_high``, ``p_value`` (Holm-adjusted over all pairs), ``raw_p_value``. The intervals are
        not adjusted.
    by_rank, by_size : DataFrame
        By model and clicked rank (from 0), or banner size: the metric, ``std_error``, ``n_clicks``,
        ``weight_share``.
    n_clusters : int
        Banners, or the log's clusters, that hold some pair weight.
    effective_clusters, effective_pairs : float
        The number of equally weighted ones that would carry as much: ``sum(w)^2 / sum(w^2)``.
    confidence_level : float
        That of the intervals.
    ties : str
        How ties were counted.
    warnings : dict
        The checks that ran, by name, each with a list of the warnings that it raised. A warning is
        text, with the attributes ``code``, ``cause`` and ``fix``.
    metric : str
        Its name. Lower is better for ``disagreement``, and higher for every other.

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
    metric: str = "disagreement"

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
            By model: ``difference`` (its metric minus the baseline's), ``std_error``, ``ci_low``,
            ``ci_high``, and ``p_value``, Holm-adjusted over these comparisons alone.
        """
        names = list(self.models.index)
        if baseline not in names:
            raise ValueError(f"baseline must be one of {names[:30]}, got {baseline!r}.")
        at = names.index(baseline)
        a, b = np.triu_indices(len(names), 1)
        own = (a == at) | (b == at)
        pairs = self.pairs[own]
        sign = np.where(b[own] == at, 1, -1)
        ends = np.sort(pairs[["ci_low", "ci_high"]].to_numpy() * sign[:, None], axis=1)
        columns = {
            "difference": pairs["difference"].to_numpy() * sign,
            "std_error": pairs["std_error"].to_numpy(),
            "ci_low": ends[:, 0],
            "ci_high": ends[:, 1],
            "p_value": holm(pairs["raw_p_value"].to_numpy()),
        }
        return pd.DataFrame(columns, index=self.models.index.delete(at))

    def _notes(self) -> list[str]:
        return [f"Warning: {message}" for found in self.warnings.values() for message in found]

    def _sections(self) -> list[tuple[str, pd.DataFrame, bool]]:
        is_loss = self.metric == "disagreement"
        title = "Counterfactual disagreement (lower" if is_loss else f"{self.metric} (higher"
        heading = (
            f"{title} is better), {self.confidence_level * 100:g}% intervals; "
            f"{self.effective_pairs:,.0f} effective pairs in {self.n_clusters:,} clusters"
        )
        ranked = self.models.sort_values(self.metric, ascending=is_loss, kind="stable")
        sections = [(heading, ranked, True)]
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
