"""Tell pages whose positions run on from banners that had ads on top. It takes the whole log."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

from sklearn_cfd._errors import counted
from sklearn_cfd._typing import Bools, Ints
from sklearn_cfd.impressions._impressions import Impressions

# How many banners have each layout, top position and bottom position. It adds across partitions.
Spans = Counter[tuple[Hashable, int, int]]

_SHORTEST_PAGE = 4


def page_starts(top: Ints, bottom: Ints, count: Ints | None = None) -> Ints:
    """The positions at which a later page starts, given the banners' first and last positions.

    Some banners start there, and none reaches it from above. Where pages have several sizes, some
    do reach it, and the sign is that many start there and many end just above.
    """
    weight = pd.Series(1 if count is None else count, index=range(len(top)))[bottom > top]
    starts = weight.groupby(top[bottom > top]).sum()
    ends = weight.groupby(bottom[bottom > top]).sum()
    at = starts.index.to_numpy(np.int64)
    ended = np.append(0, ends.cumsum())[ends.index.searchsorted(at)]
    crossing = (starts.cumsum() - starts).to_numpy() - ended
    is_size = _stands_out(ends, at - 1) & _stands_out(starts, at) & (at - at[:1] >= _SHORTEST_PAGE)
    return at[(ended > 0) & ((crossing == 0) | is_size)]


def _stands_out(counts: pd.Series, at: Ints) -> Bools:
    before, here, after = (counts.reindex(at + k, fill_value=0).to_numpy() for k in (-1, 0, 1))
    return here >= 10 + 2 * (before + after)


def count_spans(impressions: Impressions) -> Spans:
    lineup = impressions.lineup
    if lineup.position is None:
        return Counter()
    first = lineup.starts[:-1]
    spans = pd.DataFrame(
        {
            "layout": 0 if impressions.layout is None else impressions.layout,
            "top": lineup.position[first],
            "bottom": lineup.position[first + lineup.n_shown - 1],
        }
    )
    names = [None] if impressions.layouts is None else impressions.layouts
    return Counter({(names[k], *span): n for (k, *span), n in spans.value_counts().items()})


def describe_pages(spans: Spans) -> tuple[str, str] | None:
    """The cause and the fix, if one position curve would be fitted across a page break."""
    by_layout = defaultdict(list)
    for (layout, top, bottom), count in spans.items():
        by_layout[layout].append((top, bottom, count))
    breaks = []
    n_later = 0
    for rows in by_layout.values():
        tops, bottoms, counts = np.array(rows).T
        if len(starts := page_starts(tops, bottoms, counts)):
            breaks.append(starts[0])
            n_later += int(counts[tops >= starts[0]].sum())
    if not breaks:
        return None
    return (
        f"Positions run on across pages: {counted(n_later, 'banner')} began at position "
        f"{min(breaks)} or later, where the others had ended. One curve fitted across that break "
        "is wrong on every page.",
        "Name the page's column in layout=, or subtract each page's offset from its positions.",
    )
