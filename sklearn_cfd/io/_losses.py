"""Count the events that a join drops, and warn where that can bias the log."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_cfd._errors import counted, warn
from sklearn_cfd._typing import Bools, Ints

_MANY = 0.02


class Losses:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def drop_banners(
        self, lost: Bools, of_row: Ints, name: Callable[[Any], Any], reason: str, fix: str
    ) -> None:
        if not lost.any():
            return
        count = int(lost.sum())
        n_rows = int(np.count_nonzero(lost[of_row]))
        self.counts[f"banners {reason}"] += count
        self.counts["impressions in dropped banners"] += n_rows
        # All the rows with no id make one banner, so the share of rows counts too.
        if count > _MANY * len(lost) or n_rows > _MANY * len(of_row):
            warn(
                f"Dropped {counted(count, 'banner')} {reason}: {n_rows:,} of "
                f"{counted(len(of_row), 'impression')}. The first is {name(lost.argmax())!r}. {fix}"
            )

    def drop_clicks(self, lost: Bools, name: Callable[[Any], Any], reason: str, fix: str) -> None:
        count = int(lost.sum())
        self.counts[f"clicks {reason}"] += count
        if count > _MANY * len(lost):
            warn(
                f"Dropped {counted(count, 'click')} {reason}, of {len(lost):,}. The first is "
                f"{name(lost.argmax())!r}. {fix}"
            )

    def drop_repeats(self, count: int, n_kept: int) -> None:
        self.counts["repeated impressions"] += count
        if count > 3 * n_kept + 100:
            warn(
                f"Dropped {count:,} of {count + n_kept:,} impressions as repeats. If the banner id "
                "names a list and not one showing of it, add the session and the time to banner=."
            )

    def as_dict(self) -> dict[str, int]:
        return dict(+self.counts)
