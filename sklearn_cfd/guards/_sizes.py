"""Count the clicks at each rank, for each layout and size of banner."""

from collections.abc import Hashable

import numpy as np

from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Ints
from sklearn_cfd.views import View


def count_by_size(view: View) -> dict[Hashable, dict[int, Sums]]:
    """By layout (or None) and size: the number of ``banners``, and the ``clicks`` by rank."""
    layout = view.contents.impressions.layout
    width = int(view.n_shown.max()) + 1
    kind = view.n_shown if layout is None else layout * width + view.n_shown
    banners = np.bincount(kind)
    sizes = np.arange(len(banners)) % width * (banners > 0)
    firsts = np.cumsum(sizes) - sizes
    clicks = np.bincount(firsts[kind[view.pairs.banner]] + view.pairs.rank, minlength=sizes.sum())
    names = layout_names(view)
    counts: dict[Hashable, dict[int, Sums]] = {}
    for k in np.flatnonzero(banners).tolist():
        own = {"banners": int(banners[k]), "clicks": clicks[firsts[k] : firsts[k] + sizes[k]]}
        counts.setdefault(names[k // width], {})[k % width] = own
    return counts


def layout_names(view: View) -> list[Hashable]:
    layouts = view.contents.impressions.layouts
    return [None] if layouts is None else layouts.tolist()


def exceeds(count: Ints | int, other: Ints | int, ratio: np.ndarray | float) -> bool:
    """Whether counts are clearly more than ``ratio`` times the others, over one or more strata."""
    total = np.add(count, other)
    share = ratio / (1 + ratio)
    excess = np.sum(count - total * share) - 0.5
    return bool(excess > 4 * np.sqrt(np.sum(total * share * (1 - share))))
