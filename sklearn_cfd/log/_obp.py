"""Read Open Bandit Pipeline's slate feedback."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from sklearn_cfd._tables import Table
from sklearn_cfd.impressions import refuse
from sklearn_cfd.policies import Policy


def read_bandit_feedback(feedback: Mapping[Any, Any], policy: Policy) -> dict[Hashable, Any]:
    columns = {key: value for key, value in feedback.items() if value is not None}
    if "slate_id" not in columns:
        raise ValueError(
            "The feedback has no 'slate_id', so it does not say which products were shown "
            "together. Use slate feedback, as SyntheticSlateBanditDataset returns it."
        )
    if "pscore_cascade" in policy.columns and "pscore_cascade" not in columns:
        raise ValueError(
            "The feedback has no 'pscore_cascade', from which the Plackett-Luce weights are "
            "derived. Add it, or pass policy=."
        )
    if "action" in columns:
        table = Table(columns)
        table.require(["slate_id", "action"])
        slate, ids = table.ids("slate_id")
        refuse(
            ids,
            slate[pd.Index(table.ids(["slate_id", "action"])[0]).duplicated()],
            "An action repeats in a slate, so the slots were drawn with replacement",
            "That is not a ranking of distinct products. Simulate with is_factorizable=False.",
        )
    return columns
