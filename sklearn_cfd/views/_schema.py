"""A log's arguments."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from sklearn_cfd._errors import check_number, check_option
from sklearn_cfd._kernels import thread_count
from sklearn_cfd._tables import as_list
from sklearn_cfd.curve import check_curve_option
from sklearn_cfd.impressions import Fields
from sklearn_cfd.policies import LOOSEST, Policy
from sklearn_cfd.weighting import Weighting, counterfactual, even


@dataclass(frozen=True, kw_only=True)
class Schema(Fields):
    """How to read a table: BannerLog's arguments."""

    policy: Policy
    shuffled: Hashable | None
    resample: str
    n_jobs: int | None
    check: bool
    impossible: str
    tol: float
    position_curve: Any
    waive: Any = ()

    def __post_init__(self) -> None:
        if not isinstance(self.policy, Policy):
            raise ValueError(
                "policy must be a Policy, such as PlackettLuce('weight', total_weight='total') "
                f"or Uniform(); got {self.policy!r}."
            )
        if isinstance(self.policy.columns, str):
            raise ValueError(f"A policy's columns must be a list: [{self.policy.columns!r}].")
        check_option("resample", self.resample, ["ordering", "banner"])
        check_option("impossible", self.impossible, ["raise", "skip"])
        check_curve_option(self.position_curve, self.layout)
        check_number("tol", self.tol, 0, LOOSEST)
        thread_count(self.n_jobs)
        vars(self)["waive"] = (
            (self.waive,) if isinstance(self.waive, str) else tuple(self.waive or ())
        )
        super().__post_init__()

    @property
    def columns(self) -> list[Hashable]:
        optional = [] if self.shuffled is None else [self.shuffled]
        return [*super().columns, *optional, *self.policy.columns]

    @property
    def is_clustered(self) -> bool:
        return bool(as_list(self.cluster))

    @property
    def weighting(self) -> Weighting:
        return counterfactual if self.position_curve is None else even
