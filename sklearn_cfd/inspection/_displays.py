"""Plots, in scikit-learn's Display convention: ``from_...`` computes, and ``plot`` draws."""

from collections.abc import Hashable, Mapping, Sequence
from textwrap import fill
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from sklearn_cfd._plotting import axes
from sklearn_cfd._tables import as_numbers
from sklearn_cfd.inspection._compare import ModelComparison, compare_models
from sklearn_cfd.inspection._policy_check import PolicyCheck, check_policy
from sklearn_cfd.log import BannerLog, view_of

_Self = TypeVar("_Self", bound="_Display")
# Matplotlib would read a user's "$" as the start of a formula.
_AS_TEXT = {"parse_math": False, "usetex": False}
_REFERENCE_LINE = {"color": "grey", "linestyle": "--"}


class _Display:
    def plot(self: _Self, ax: Any = None, **style: Any) -> _Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style
            Go to the Matplotlib call that draws the data.

        Returns
        -------
        display
            With ``ax_`` and ``figure_`` set.
        """
        self.ax_ = axes(ax, self._size())
        self.figure_ = self.ax_.figure
        self._draw(self.ax_, style)
        return self

    def _size(self) -> tuple[float, float] | None:
        return None

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        raise NotImplementedError


class PositionBiasDisplay(_Display):
    """Click rate by rank, one line per banner size.

    Parameters
    ----------
    click_rates : DataFrame
        ``size``, ``rank`` (from 0), ``click_rate``, ``n_banners``.

    Examples
    --------
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> PositionBiasDisplay.from_log(log).plot().ax_.get_ylabel()
    'Click rate'
    """

    def __init__(self, click_rates: pd.DataFrame) -> None:
        self.click_rates = click_rates

    @classmethod
    def from_log(cls, log: BannerLog, *, ax: Any = None, **style: Any) -> "PositionBiasDisplay":
        """On unshuffled banners the rates mix position with the logger's skill.

        To see position alone, pass the shuffled ones: ``log[df["shuffled"]]``.

        Parameters
        ----------
        log : BannerLog
            The clicks, and how their banners were drawn.
        ax, **style
            As in :meth:`plot`.

        Returns
        -------
        display
            With ``ax_`` and ``figure_`` set.
        """
        view = view_of(log)
        view.require_whole_banners()
        if not view.by_size:
            raise ValueError("The log has no banners to plot. Select some rows.")
        tables = []
        for size, own in view.by_size.items():
            columns = {"click_rate": own["clicks"] / own["banners"], "n_banners": own["banners"]}
            tables.append(pd.DataFrame({"size": size, "rank": np.arange(size), **columns}))
        return cls(pd.concat(tables, ignore_index=True)).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        by_size = self.click_rates.groupby("size")
        for size, table in by_size:
            ax.plot(table["rank"], table["click_rate"], **{"marker": "o", "label": size, **style})
        ax.set(xlabel="Rank (0 is the top)", ylabel="Click rate", ylim=(0, None))
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set_title("Click rate by slot")
        ax.legend(title="Banner size", ncols=1 + len(by_size) // 10)


class MetricAgreementDisplay(_Display):
    """One metric against another over many models, with their rank correlation.

    Parameters
    ----------
    reference, metric : array of shape (models,)
        The two values of each model.
    reference_name, metric_name : str
        The labels of the axes.
    names : list, optional
        Written beside the points.

    Attributes
    ----------
    spearman_ : float
        The rank correlation.

    Examples
    --------
    >>> offline, online = {"a": 1, "b": 2, "c": 3}, {"a": 4, "b": 6, "c": 5}
    >>> round(MetricAgreementDisplay.from_metrics(offline, online, names=True).plot().spearman_, 2)
    0.5
    """

    names: Sequence[Hashable] | None = None  # for a display that was stored without them

    def __init__(
        self,
        reference: ArrayLike,
        metric: ArrayLike,
        *,
        reference_name: str = "Reference",
        metric_name: str = "Metric",
        names: Sequence[Hashable] | None = None,
    ) -> None:
        self.reference = as_numbers(reference, "reference")
        self.metric = as_numbers(metric, "metric")
        self.reference_name = reference_name
        self.metric_name = metric_name
        both = (self.reference, self.metric)
        if len(self.reference) != len(self.metric) or not all(
            np.isfinite(values).all() and len(np.unique(values)) > 1 for values in both
        ):
            raise ValueError(
                "A correlation needs one finite value a model in each metric, not all equal."
            )
        if names is not None and len(names) != len(self.metric):
            raise ValueError(f"names has {len(names)} values for {len(self.metric)} models.")
        self.names = names
        self.spearman_ = float(stats.spearmanr(*both).statistic)

    @classmethod
    def from_metrics(
        cls,
        reference: Any,
        metric: Any,
        *,
        reference_name: str = "Reference",
        metric_name: str = "Metric",
        names: Sequence[Hashable] | bool = False,
        ax: Any = None,
        **style: Any,
    ) -> "MetricAgreementDisplay":
        """Draw two metrics of the same models.

        Parameters
        ----------
        reference, metric : array, dict or Series
            Two arrays in one order, or two mappings by model.
        reference_name, metric_name : str
            The labels of the axes.
        names : bool or list
            Name the points: True uses the keys of the mappings.
        ax, **style
            As in :meth:`plot`.

        Returns
        -------
        display
            With ``ax_`` and ``figure_`` set.
        """
        labels = None if isinstance(names, bool) else list(names)
        if all(isinstance(values, Mapping | pd.Series) for values in (reference, metric)):
            keys = list(reference.keys())
            if set(keys) != set(metric.keys()):
                raise ValueError("The two metrics name different models. Give both for each.")
            reference = [reference[key] for key in keys]
            metric = [metric[key] for key in keys]
            labels = keys if names is True else labels
        elif names is True:
            raise ValueError("Arrays carry no names. Pass a list as names, or dicts by model.")
        display = cls(
            reference, metric, reference_name=reference_name, metric_name=metric_name, names=labels
        )
        return display.plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        ax.scatter(self.reference, self.metric, **style)
        middle = (self.reference.min() + self.reference.max()) / 2
        label = {"textcoords": "offset points", "va": "center", "fontsize": "small", **_AS_TEXT}
        for name, x, y in zip(self.names or (), self.reference, self.metric, strict=False):
            # Names point inwards, so that they stay in the axes.
            offset, side = (6, "left") if x < middle else (-6, "right")
            ax.annotate(str(name), (x, y), xytext=(offset, 0), ha=side, **label)
        ax.set_xlabel(self.reference_name, **_AS_TEXT)
        ax.set_ylabel(self.metric_name, **_AS_TEXT)
        ax.set_title(f"Spearman correlation {self.spearman_:.3f}")


class ModelComparisonDisplay(_Display):
    """Each model's paired difference from a baseline, with its interval, best on top.

    Parameters
    ----------
    comparison : ModelComparison
        From :func:`compare_models`.
    baseline : name, optional
        The model to compare with. By default, the first.

    Examples
    --------
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> display = ModelComparisonDisplay.from_predictions(df[["x0", "x1"]], log=log)
    >>> display.plot().ax_.get_title()
    'Against the baseline, x0'
    """

    baseline: Hashable | None = None  # for a display that was stored without one

    def __init__(self, comparison: ModelComparison, *, baseline: Hashable | None = None) -> None:
        self.comparison = comparison
        self.baseline = baseline

    @classmethod
    def from_predictions(
        cls,
        scores: Mapping[Any, ArrayLike],
        *,
        log: BannerLog,
        baseline: Hashable | None = None,
        ax: Any = None,
        **options: Any,
    ) -> "ModelComparisonDisplay":
        """Compare models, and draw the result.

        Parameters
        ----------
        scores : dict, or DataFrame
            Models by name, as in :func:`compare_models`.
        log : BannerLog
            The clicks, and how their banners were drawn.
        baseline : name, optional
            The model to compare with. By default, the first.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **options
            Go to :func:`compare_models`.

        Returns
        -------
        display
            With ``ax_`` and ``figure_`` set.
        """
        return cls(compare_models(scores, log=log, **options), baseline=baseline).plot(ax)

    def _size(self) -> tuple[float, float]:
        return 7.5, 2 + 0.4 * min(len(self.comparison.models), 100)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        models = self.comparison.models
        baseline = models.index[0] if self.baseline is None else self.baseline
        table = self.comparison.against(baseline)
        title = f"Against the baseline, {baseline}" if len(table) else "Against chance"
        metric = self.comparison.metric
        if not len(table):  # one model can only be compared with chance
            if metric != "disagreement":
                raise ValueError(f"Chance has no fixed {metric}. Compare two or more models.")
            table = models[["ci_low", "ci_high"]].assign(difference=models["disagreement"]) - 0.5
        table = table.sort_values("difference", ascending=metric != "disagreement")
        value = table["difference"].to_numpy()
        places = np.arange(len(table))
        spans = np.abs(table[["ci_low", "ci_high"]].to_numpy().T - value)
        ax.errorbar(value, places, xerr=spans, **{"fmt": "o", "capsize": 3, **style})
        ax.axvline(0, **_REFERENCE_LINE)
        ax.set_yticks(places, [fill(str(name), 40) for name in table.index], **_AS_TEXT)
        level = f"{self.comparison.confidence_level * 100:g}%"
        side = "left" if metric == "disagreement" else "right"
        ax.set_xlabel(
            f"Paired difference in {metric}, {level} interval\n({side} of the line is better)"
        )
        doubt = "\nUnreliable: a check failed" if any(self.comparison.warnings.values()) else ""
        ax.set_title(fill(title, 50) + doubt, **_AS_TEXT)
        ax.set_ylim(-0.5, len(table) - 0.5)


class PolicyCheckDisplay(_Display):
    """Declared against observed placement. The true policy lies on the diagonal.

    It draws the top three ranks, and bins of at least 30 products.

    Parameters
    ----------
    check : PolicyCheck
        From :func:`check_policy`.

    Examples
    --------
    >>> import sklearn_cfd as cfd
    >>> df = cfd.datasets.make_banner_log(2000, random_state=0)
    >>> log = cfd.BannerLog(df, policy=cfd.PlackettLuce("weight", total_weight="total_weight"))
    >>> PolicyCheckDisplay.from_log(log).plot().ax_.get_title().splitlines()[0]
    'Pass: the log fits the policy'
    """

    def __init__(self, check: PolicyCheck) -> None:
        self.check = check

    @classmethod
    def from_log(cls, log: BannerLog, *, ax: Any = None, **options: Any) -> "PolicyCheckDisplay":
        """Check a log's policy, and draw the result.

        Parameters
        ----------
        log : BannerLog
            The clicks, and how their banners were drawn.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **options
            Go to :func:`check_policy`.

        Returns
        -------
        display
            With ``ax_`` and ``figure_`` set.
        """
        return cls(check_policy(log, **options)).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        check = self.check
        ax.axline((0, 0), slope=1, label="As declared", **_REFERENCE_LINE)
        for rank, bins in check.placement.query("rank < 3 and n_products >= 30").groupby("rank"):
            line = {"marker": "o", "label": f"Rank {rank}", **style}
            ax.plot(bins["declared"], bins["observed"], **line)
        ax.set(xlabel="Declared probability of the rank", ylabel="Observed share at the rank")
        verdict = "Pass: the log fits" if check.passed else "Fail: the log does not fit"
        if check.verdict.startswith("No fault"):
            verdict = "Unclear: too little data to test"
        placebo = f"Placebo {check.placebo:.3f} ± {check.std_error:.3f}, where 0.5 is right"
        ax.set_title(f"{verdict} the policy\n{placebo}")
        ax.legend()
