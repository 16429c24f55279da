"""The pickled form of a log: plain containers under a format number.

Stored logs must open in every later release. To change what is stored, raise FORMAT and have
``unpack`` migrate each older state.
"""

from typing import Any

from sklearn_cfd._typing import Ints
from sklearn_cfd.log._build import Contents, Schema
from sklearn_cfd.log._layout import Layout
from sklearn_cfd.log._pairs import Pairs
from sklearn_cfd.log._traffic import Traffic
from sklearn_cfd.policies._base import Recorded

FORMAT = 1


def pack(contents: Contents, rows: Ints | None) -> dict[str, Any]:
    traffic = contents.traffic
    return {
        "format": FORMAT,
        "schema": vars(contents.schema),
        "layout": vars(traffic.layout),
        "recorded": vars(traffic.recorded),
        "pairs": vars(contents.pairs),
        "shuffled": traffic.shuffled,
        "index": contents.index,
        "click": contents.click,
        "cluster": contents.cluster,
        "time": contents.time,
        "rows": rows,
    }


def unpack(state: dict[str, Any]) -> tuple[Contents, Ints | None]:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This log was stored in format {state['format']}, and this release reads up to "
            f"{FORMAT}. Upgrade sklearn_cfd."
        )
    schema = Schema(**state["schema"])
    traffic = Traffic(
        Layout(**state["layout"]),
        schema.policy,
        Recorded(**state["recorded"]),
        state["shuffled"],
        schema.resample == "banner",
        schema.n_jobs,
    )
    per_row_and_banner = state["click"], state["cluster"], state["time"]
    pairs = Pairs(**state["pairs"])
    return Contents(schema, state["index"], traffic, *per_row_and_banner, pairs), state["rows"]
