"""The Plackett-Luce policy, in each form that a logger may record it."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from sklearn_cfd._errors import check_integer, check_number
from sklearn_cfd._typing import Bools, Floats, Ints, Served
from sklearn_cfd.policies import Banners, Policy, PolicyTags, Recorded, Requests, SortedTable
from sklearn_cfd.policies._orderings import (
    MAX_CANDIDATES,
    MAX_SLOTS,
    column_of_logs,
    draw,
    row_of_logs,
    steps_of_logs,
)
from sklearn_cfd.policies._readers import FORMS
from sklearn_cfd.policies._softmax_fit import fit_softmax
from sklearn_cfd.policies._softmax_serving import serve_softmax


class PlackettLuce(Policy):
    """Products drawn one by one without replacement, in proportion to their weights.

    The weight of the unshown candidates is never assumed. Name ``total_weight`` or
    ``rest_weight``, or give the log a row, with no position, for each unshown candidate.

    Parameters
    ----------
    weight : column name
        The weight that the sampler used at serving time.
    total_weight : column name or float, optional
        The summed weight of all candidates, shown or not: 1 if the weights are probabilities.
    rest_weight : column name or float, optional
        The summed weight of the unshown candidates: 0 if every candidate was shown.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog
    >>> data = {"banner": [1, 1], "position": [0, 1], "click": [1, 0], "w": [3, 1]}
    >>> BannerLog(data, policy=PlackettLuce("w", rest_weight=2.5)).n_pairs
    1
    """

    def __init__(
        self,
        weight: Hashable,
        *,
        total_weight: Hashable | None = None,
        rest_weight: Hashable | float | None = None,
    ) -> None:
        if isinstance(rest_weight, Real):
            check_number("rest_weight", rest_weight, 0)
        self._describe("weights", weight, total_weight=total_weight, rest_weight=rest_weight)

    @classmethod
    def from_logits(
        cls,
        logit: Hashable,
        *,
        log_total: Hashable | None = None,
        log_rest: Hashable | float | None = None,
        temperature: Hashable | float = 1.0,
    ) -> "PlackettLuce":
        """A softmax without replacement: the weights are ``exp(logit / temperature)``.

        Parameters
        ----------
        logit : column name
            The score, before dividing by the temperature.
        log_total : column name or float, optional
            ``logsumexp(logit / temperature)`` over all candidates.
        log_rest : column name or float, optional
            The same over the unshown candidates: ``-inf`` if every candidate was shown.
        temperature : float or column name
            Lower is closer to sorting by score.

        Returns
        -------
        PlackettLuce
            The policy.

        Examples
        --------
        >>> PlackettLuce.from_logits("z", log_total="lse", temperature=0.5).columns
        ['z', 'lse']
        """
        if isinstance(temperature, Real):
            check_number("temperature", temperature, 0, closed=False)
        return cls.__new__(cls)._describe(
            "logits", logit, log_total=log_total, log_rest=log_rest, temperature=temperature
        )

    @classmethod
    def from_slot_propensities(cls, column: Hashable) -> "PlackettLuce":
        """A softmax without replacement, known by its slot propensities. Not for epsilon-greedy.

        Parameters
        ----------
        column : column name
            The probability of each slot's product, given the slots above it.

        Returns
        -------
        PlackettLuce
            The policy.

        Examples
        --------
        >>> PlackettLuce.from_slot_propensities("p").columns
        ['p']
        """
        return cls.__new__(cls)._describe("slot_propensities", column)

    @classmethod
    def from_prefix_propensities(cls, column: Hashable) -> "PlackettLuce":
        """A softmax without replacement, known by its prefix propensities. Not for epsilon-greedy.

        Parameters
        ----------
        column : column name
            The probability of the ordered products down to each slot.

        Returns
        -------
        PlackettLuce
            The policy.

        Examples
        --------
        >>> PlackettLuce.from_prefix_propensities("p").columns
        ['p']
        """
        return cls.__new__(cls)._describe("prefix_propensities", column)

    @classmethod
    def fitted(cls, score: Hashable) -> "PlackettLuce":
        """A softmax of ``score``, whose temperature and unshown weight nobody recorded.

        The log fits them to the displayed orders, and ``log.policy`` shows the result. That policy
        serves other logs, and Dask, without fitting again. The temperature is an effective one.
        You get an error or a warning if the orders are deterministic, or no softmax of the score.

        Parameters
        ----------
        score : column name
            The ranker's score, in any unit.

        Returns
        -------
        PlackettLuce
            The policy.

        Examples
        --------
        >>> from sklearn_cfd import BannerLog, datasets
        >>> df = datasets.make_banner_log(5000, n_candidates=6, temperature=0.5, random_state=0)
        >>> log = BannerLog(df, policy=PlackettLuce.fitted("logging_score"))
        >>> round(log.policy.fitted_params["temperature"], 1)
        0.5
        """
        return cls.__new__(cls)._describe("fitted", score)

    @property
    def fitted_params(self) -> dict[str, float]:
        """The fitted ``temperature``, and ``rest_weight`` against a typical shown product's."""
        if self._form != "fitted" or not self._options:
            return {}
        return {
            "temperature": self._options["temperature"],
            "rest_weight": float(np.exp(self._options["log_rest"])),
        }

    def _describe(self, form: str, column: Hashable, **options: Any) -> "PlackettLuce":
        options = {name: value for name, value in options.items() if value is not None}
        for name, value in {"The first argument": column, **options}.items():
            if not isinstance(value, Hashable):
                raise ValueError(
                    f"{name} must be a column name, got a {type(value).__name__}. "
                    "Put the values in the table and name their column."
                )
        totals = [name for name in options if name != "temperature"]
        if len(totals) > 1:
            raise ValueError(f"Give {totals[0]} or {totals[1]}, not both.")
        self._form = form
        self._column = column
        self._options = options
        named: list[Any] = [
            value
            for name, value in options.items()
            # Where columns are numbered, a whole number as the total names one.
            if not isinstance(value, Real)
            or ("total" in name and isinstance(value, Integral) and not isinstance(column, str))
        ]
        self.columns = [column, *named]
        return self

    def __repr__(self) -> str:
        if self._form == "fitted":
            found = " and ".join(
                f"{name} {value:.3g}" for name, value in self.fitted_params.items()
            )
            return f"PlackettLuce.fitted({self._column!r}){' with ' if found else ''}{found}"
        name = "" if self._form == "weights" else f".from_{self._form}"
        options = "".join(f", {key}={value!r}" for key, value in self._options.items())
        return f"PlackettLuce{name}({self._column!r}{options})"

    @property
    def policy_tags(self) -> PolicyTags:
        has_total = bool(self._options.keys() - {"temperature"})
        return PolicyTags(needs_unshown=self._form in ("weights", "logits") and not has_total)

    def rank_probabilities(self, banners: Banners, rank: int) -> Floats:
        check_integer("rank", rank, 0, banners.shape[1] - 1)
        return column_of_logs(
            banners["log_weight"], banners["log_rest"], rank, banners.n_jobs, banners.tol
        )

    def sample_orderings(self, banners: Banners, size: int, rng: np.random.Generator) -> Ints:
        draws = draw(banners["log_weight"], banners["log_rest"], size, rng, banners.n_jobs)
        return draws[:, :, : banners.n_shown]

    def product_probabilities(self, banners: Banners, product: int) -> Floats | None:
        if banners.n_shown < banners.shape[1]:
            return None
        logs = banners["log_weight"], banners["log_rest"]
        return row_of_logs(*logs, product, banners.n_jobs, banners.tol)

    def prefix_probabilities(self, banners: Banners, rank: int) -> Floats:
        logs = banners["log_weight"], banners["log_rest"]
        return steps_of_logs(*logs, rank + 1, banners.n_jobs, banners.tol).prod(axis=0)

    def had_more_candidates(self, banners: Banners) -> Bools | None:
        if self._form == "fitted":  # its unshown weight is one number for the whole log
            return None
        if self._options.keys() & {"rest_weight", "log_rest"}:
            return banners["log_rest"] > -np.inf
        # Less than this may be rounding, in a total or in the last slot's propensity.
        log_weight = banners["log_weight"]
        scale = log_weight[:, -1] if "propensities" in self._form else log_weight.max(axis=1)
        return banners["log_rest"] > scale + np.log(1e-3)

    def product_preferences(self, banners: Banners) -> Floats:
        return banners["log_weight"]

    def record_columns(self, table: SortedTable) -> Recorded:
        table.refuse(
            table.governed & (table.n_shown > MAX_SLOTS),
            f"A banner shows more than the limit of {MAX_SLOTS} products",
            "Keep the top slots, and count the others as unshown candidates.",
        )
        if table.with_candidates:
            table.refuse(
                np.diff(table.starts) > MAX_CANDIDATES,
                f"resample='banner' takes at most {MAX_CANDIDATES:,} candidates a banner",
                "Use resample='ordering', which takes any number.",
            )
        warnings: list[str] = []
        estimated = None
        if self._form == "fitted" and not self._options:
            estimated = table.governed
            # This is the log's own copy of the policy.
            self._options, warnings = fit_softmax(table, self._column)
        # Missing and infinite values pass through the arithmetic on their way to a check.
        with np.errstate(all="ignore"):
            recorded = FORMS[self._form](table, self._column, **self._options)
        return replace(recorded, warnings=warnings, estimated=estimated)

    def serve_requests(self, requests: Requests) -> Served:
        return serve_softmax(requests, self._form, self.columns, self._options)
