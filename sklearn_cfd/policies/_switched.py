"""Several rules in one log."""

from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from sklearn_cfd._typing import Bools, Floats, Served
from sklearn_cfd.policies import Policy, PolicyTags, Requests
from sklearn_cfd.policies._helpers import check_names


class Switched(Policy):
    """A column says which of several policies ordered each banner.

    A history of experiments, changing shares and unrandomised weeks is then one log, with one
    position curve. Each policy reads only its own banners, so its columns may be missing elsewhere.
    The choice of a policy must not depend on the order that it drew.

    Parameters
    ----------
    column : column name
        Such as the experiment or the week. It has one value a banner.
    policies : dict
        From each value to its policy, which may be any. The simulators choose among them evenly.

    Examples
    --------
    >>> from sklearn_cfd import BannerLog, Deterministic, TeamDraft, datasets
    >>> policy = Switched("month", {"May": TeamDraft("a", "b"), "June": Deterministic()})
    >>> df = datasets.make_banner_log(2000, logger=policy, random_state=0)
    >>> BannerLog(df, policy=policy, position_curve="fit").n_banners
    2000
    """

    def __init__(self, column: Hashable, policies: Mapping[Hashable, Policy]) -> None:
        if not (
            isinstance(policies, Mapping)
            and policies
            and all(isinstance(policy, Policy) for policy in policies.values())
        ):
            raise ValueError(
                "Switched takes a policy for each value of the column, as in "
                f"{{'May': Uniform(), 'June': Deterministic()}}; got {policies!r}."
            )
        self.column = column
        # A policy that is fitted to its banners must not share the fit with another value's.
        self.policies = {value: deepcopy(policy) for value, policy in policies.items()}
        names = check_names([column])
        for policy in policies.values():
            if isinstance(policy.columns, str):
                raise ValueError(f"A policy's columns must be a list: [{policy.columns!r}].")
            names += policy.columns
        self.columns = list(dict.fromkeys(names))

    @property
    def policy_tags(self) -> PolicyTags:
        return PolicyTags(switch=(self.column, self.policies))

    def serve_requests(self, requests: Requests) -> Served:
        score = cache(requests.score)
        choice = requests.rng.integers(len(self.policies), size=len(requests.n_shown))
        order = np.empty(score(0).shape, dtype=np.int64)
        columns: dict[Hashable, np.ndarray] = {}
        for number, policy in enumerate(self.policies.values()):
            own = choice == number
            if not own.any():
                continue
            part = replace(
                requests, score=partial(_rows, score, own), n_shown=requests.n_shown[own]
            )
            order[own], logged = policy.serve_requests(part)
            for name, values in logged.items():
                kind = float if np.asarray(values).dtype.kind in "biuf" else object
                if name not in columns:
                    columns[name] = np.full(order.shape, np.nan, dtype=kind)
                columns[name][own] = values
        values = pd.Index(list(self.policies), tupleize_cols=False).to_numpy()
        return order, {self.column: values[choice, None], **columns}

    def __repr__(self) -> str:
        return f"Switched({self.column!r}, {self.policies!r})"


def _rows(score: Callable[[int], Floats], own: Bools, k: int) -> Floats:
    return score(k)[own]
