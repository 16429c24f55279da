"""Count the clicks at each rank, for each layout and size of banner."""

from collections.abc import Hashable

import numpy as np

from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Ints
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.weighting import Pairs


def count_by_size(impressions: Impressions, among: Ints, pairs: Pairs) -> dict[Hashable, Sums]:
    n_shown = impressions.lineup.n_shown
    width = int(n_shown.max()) + 1
    kind = n_shown if impressions.layout is None else impressions.layout * width + n_shown
    banners = np.bincount(kind[among])
    sizes = np.arange(len(banners)) % width * (banners > 0)
    firsts = np.cumsum(sizes) - sizes
    clicks = np.bincount(firsts[kind[pairs.banner]] + pairs.rank, minlength=sizes.sum())
    names = impressions.layout_names
    counts: dict[Hashable, Sums] = {}
    for k in np.flatnonzero(banners).tolist():
        own = {"banners": int(banners[k]), "clicks": clicks[firsts[k] : firsts[k] + sizes[k]]}
        counts.setdefault(names[k // width], {})[k % width] = own
    return counts
