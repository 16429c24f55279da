"""Let a policy serve simulated requests."""

from copy import deepcopy
from typing import Any

import numpy as np

from sklearn_cfd._tables import Table
from sklearn_cfd._typing import Served
from sklearn_cfd.impressions import Fields, read_impressions
from sklearn_cfd.policies._base import Policy, Requests
from sklearn_cfd.policies._drawing import record
from sklearn_cfd.policies._law import overridden
from sklearn_cfd.policies._rules import rules_of
from sklearn_cfd.policies._tags import tags_of


def serve(policy: Policy, requests: Requests) -> Served:
    """``policy.serve_requests``, checked, and with each column in the shape of the scores."""
    if not isinstance(policy, Policy):
        raise ValueError(f"logger must be a policy, such as Deterministic(); got {policy!r}.")
    padding = np.isneginf(requests.score(0))
    order, columns = policy.serve_requests(requests)
    order = np.asarray(order)
    if not (
        order.shape == padding.shape
        and order.dtype.kind in "iu"
        and (np.sort(order, axis=1) == np.arange(order.shape[1])).all()
        and (not padding.any() or (np.take_along_axis(padding, order, axis=1) == padding).all())
    ):
        raise ValueError(
            f"{type(policy).__name__}.serve_requests must return an order of shape {padding.shape} "
            "that lists each candidate once, with those that score -inf last."
        )
    columns = {name: np.broadcast_to(values, order.shape) for name, values in columns.items()}
    heirs = [rule for rule in rules_of(policy) if overridden(rule, "serve_requests")]
    if heirs and not _fits(policy, requests, (order, columns)):
        raise ValueError(
            f"{type(heirs[0]).__name__} changes its parent's probabilities, but would be served by "
            "its parent's rule. Define its serve_requests method."
        )
    return order, columns


def _fits(policy: Policy, requests: Requests, served: Served) -> bool:
    """Whether the policy gives these banners the probabilities of the class that served them."""
    order, columns = served
    if not set(policy.columns) <= columns.keys():
        return False
    banner, rank = np.nonzero(requests.score(0) > -np.inf)
    data = {name: values[banner, order[banner, rank]] for name, values in columns.items()}
    position = np.where(rank < requests.n_shown[banner], rank, np.nan)
    table = Table(data | {"banner": banner, "position": position, "click": 0 * rank})
    table.require(["banner"])
    unused: dict[str, Any] = dict.fromkeys(["cluster", "time", "value", "layout"])
    fields = Fields(
        banner="banner", position="position", click="click", position_gaps="raise", **unused
    )
    rules = rules_of(policy)
    resample = "banner" if any(tags_of(rule).is_conditional for rule in rules) else "ordering"
    impressions = read_impressions(table, fields, None)
    drawing = record(deepcopy(policy), table, impressions, None, resample, "skip", None, 0, None)
    return all(drawing.law.holds(k, "serve_requests") for k in range(len(rules)))
