"""Read Open Bandit Pipeline's slate feedback."""

from collections.abc import Hashable, Mapping
from typing import Any

from sklearn_cfd.policies._base import Policy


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
    return columns
