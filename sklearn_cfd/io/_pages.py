"""Find each banner's page, where positions run on across pages."""

import numpy as np
import pandas as pd

from sklearn_cfd._errors import counted, warn
from sklearn_cfd._typing import Bools, Ints
from sklearn_cfd.impressions import page_starts


def find_pages(banner: Ints, position: Ints) -> tuple[Ints, Ints] | None:
    """Each row's page and that page's offset, or None if the positions are to stay as they are."""
    has_top = np.zeros(banner.max(initial=0) + 1, dtype=bool)
    has_top[banner[position <= 1]] = True
    if has_top.all() or has_top.take(banner).all():
        return None
    spans = pd.Series(position - min(position.min(), 1)).groupby(banner).agg(["min", "max"])
    width = spans["max"].max() + 1
    kind, kinds = pd.factorize(spans["min"] * width + spans["max"])
    top, bottom = np.divmod(kinds.to_numpy(), width)
    found = _number_pages(top, bottom, np.bincount(kind))
    if found is None:
        return None
    of_banner = np.zeros(len(has_top), dtype=np.int64)
    of_banner[spans.index] = kind
    return found[0][of_banner].take(banner), found[1][of_banner].take(banner)


def _number_pages(top: Ints, bottom: Ints, count: Ints) -> tuple[Ints, Ints] | None:
    """The same for each distinct span of positions from 0, which ``count`` banners have."""
    size, in_doubt = _page_sizes(top, bottom, count)
    fits = size > 0
    later = top > 0
    if fits[later].all():
        if in_doubt.any():
            warn(
                "Pages have several sizes, so the page's number is a guess for "
                f"{counted(int(count[in_doubt].sum()), 'banner')} too short to show which. The "
                "positions are right. Set the page to 'page_offset' // the banner's page size."
            )
        return top // np.maximum(size, 1), top
    # Ads or lost rows hide the sizes. That leaves breaks which all banners share.
    starts = page_starts(top, bottom, count)
    if count[fits].sum() > 0.75 * count[later].sum():
        starts = np.union1d(starts, top[fits])
    if not len(starts):
        return None
    page = starts.searchsorted(top, side="right")
    if (page == starts.searchsorted(bottom, side="right")).all():
        return page, np.append(0, starts)[page]
    warn(
        "Positions seem to run on across pages, but the banners do not show where each page "
        "starts, so no position was changed. If they are pages, subtract each one's offset from "
        "its positions, and keep its number in a column for layout=."
    )
    return None


def _page_sizes(top: Ints, bottom: Ints, count: Ints) -> tuple[Ints, Bools]:
    """The least page size that fits each later span, or 0, and whether another is as likely."""
    length = bottom - top + 1
    size = np.zeros_like(top)
    in_doubt = np.zeros(len(top), dtype=bool)
    # A size shows as first pages of that length, and second pages that are never longer.
    for n in np.intersect1d(length[(top == 0) & (length > 1)], top):
        second = top == n
        # A few longer lists that lost their top rows would look the same.
        is_rare = count[second].sum() < min(10, count[(top < n) & (bottom >= n)].sum() / 20)
        if is_rare or size[second].all() or length[second].max() > n:
            continue
        fits = (top > 0) & (top % n == 0) & (length <= n)
        in_doubt |= fits & (length < size)
        size[fits & (size == 0)] = n
    return size, in_doubt
