"""A banner needs a row for every slot that was served, also where the user never looked."""

from collections.abc import Hashable, Iterator
from typing import ClassVar

import numpy as np

from sklearn_cfd._errors import Finding
from sklearn_cfd._statistics import exceeds
from sklearn_cfd._sums import Sums, add
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.views import View
from sklearn_cfd.weighting import sample_evenly

_SAMPLE = 4000  # banners
_FIX = (
    "The missing rows are those that position bias hides, so the curve, the lift and the verdict "
    "can be wrong. Log every served slot, with no click where it went unseen. If the lists really "
    'vary in size, waive="cut_lists" silences this.'
)


class CutLists(Guard):
    check = DATA
    waivers: ClassVar = {
        "cut_lists": "The lists really vary in size: none was cut by scrolling or at a click."
    }

    def measure(self, view: View) -> Sums:
        drawing = view.contents.drawing
        size = int(np.ceil(_SAMPLE * view.contents.share_of_log))
        banners = sample_evenly(np.arange(len(view.n_shown)), size)
        layout = view.contents.impressions.layout
        more = np.diff(view.lineup.starts)[banners] > view.n_shown[banners]
        asked = np.flatnonzero(~more & ~drawing.shuffled[banners])
        for places, batch in view.law.batches(banners[asked]):
            more[asked[places]] = view.law.had_more(batch)
        layouts = 0 * banners if layout is None else layout[banners]
        kinds = layouts, drawing.strata[banners], view.n_shown[banners]
        key = np.ravel_multi_index(kinds, [each.max() + 1 for each in kinds])
        _, firsts, kind = np.unique(key, return_index=True, return_inverse=True)
        counts = np.transpose([np.bincount(kind), np.bincount(kind, more)])
        names = view.contents.impressions.layout_names
        sampled: Sums = {name: {} for name in names}
        for k, (number, rule, size) in enumerate(np.transpose(kinds)[firsts].tolist()):
            sampled[names[number]].setdefault(rule, {})[size] = counts[k]
        return {"counts": view.by_layout_and_size, "sampled": sampled}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        counts = sums["counts"]
        # The layout may be the size itself, so this sign is read across layouts too.
        causes = [_ends_at_clicks(by_size) for by_size in (add(*counts.values()), *counts.values())]
        for layout, by_size in counts.items():
            if _looks_scrolled(by_size):
                causes.append(_left_products_out(by_size, sums["sampled"][layout]))
                causes.append(_outruns_curve(by_size, layout, context))
        if cause := next(filter(None, causes), None):
            yield Finding("cut_lists", cause, _FIX)


def _ends_at_clicks(by_size: dict[int, Sums]) -> str | None:
    """Compare the slots that a size adds to the next smaller one with the slot just above them.

    Both are in the same lists, so it does not matter if sizes go with the click rate.
    """
    sizes = sorted(by_size)
    for lag in range(4):  # a tracker may log a few rows past the click
        longer = np.zeros(sizes[-1], dtype=np.int64)
        strata = []
        for smaller, size in zip(sizes[-2::-1], sizes[:0:-1], strict=True):
            clicks = by_size[size]["clicks"]
            if (above := smaller - 1 - lag) >= 0:
                added = slice(smaller - lag, size - lag)
                width = size - smaller
                # Those slots may draw clicks wherever the list ends.
                usual = max(width, (longer[added].sum() + 1) / (longer[above] + 1))
                strata.append((clicks[added].sum(), clicks[above], 2 * usual))
            longer[:size] += clicks
        table = np.reshape(strata, (-1, 3))
        # The longest lists may be whole, and would drown the others.
        if exceeds(*table[1:].T) or (lag == 0 and exceeds(*table[:1].T)):
            return (
                f"The lists seem to be cut at the last click: they have {sizes[0]} to {sizes[-1]} "
                "rows, and a slot gets over twice as many clicks where it is near the end of its "
                "list as the slot above it does."
            )
    return None


def _looks_scrolled(by_size: dict[int, Sums]) -> bool:
    """Whether the short lists have many sizes, in uneven numbers. A few sizes are just devices."""
    total = sum(own["banners"] for own in by_size.values())
    short = sorted(by_size)[:-1]
    if sum(by_size[size]["banners"] for size in short) < 0.1 * total:
        return False
    sizes = np.array([size for size in short if by_size[size]["banners"] > 0.002 * total])
    if not (len(sizes) >= 8 or (sizes[3:] - sizes[:-3] == 3).any()):
        return False
    # Sizes in equal numbers were drawn by design: users do not scroll so.
    banners = np.sort([by_size[size]["banners"] for size in sizes])
    third = len(banners) // 3
    return exceeds(banners[-third:].sum(), banners[:third].sum(), 1.25)


def _left_products_out(by_size: dict[int, Sums], sampled: Sums) -> str | None:
    """``sampled`` counts, by rule and size, the banners and those that had more products."""
    # By rule, since some rules record nothing of the other products.
    short = [
        sum((counts for size, counts in own.items() if size < max(by_size)), np.zeros(2))
        for own in sampled.values()
    ]
    if not any(more >= max(20, 0.25 * banners) for banners, more in short):
        return None
    return (
        f"{_scrolled(by_size)}, though the policy's columns show that more products existed for "
        "many of the short ones."
    )


def _outruns_curve(by_size: dict[int, Sums], layout: Hashable, context: Context) -> str | None:
    """A given curve allows for the users who never scroll down, and so do the missing rows."""
    given = context.schema.position_curve
    if context.fit is None or given is None or isinstance(given, str):
        return None
    curve = context.fit.curve
    row = curve.log_exposure[0 if curve.layouts is None else curve.layouts.tolist().index(layout)]
    exposure = np.exp(row[~np.isnan(row)])
    strata = []
    for size, own in by_size.items():
        if size > max(by_size) / 2:
            top = slice(0, size // 4 + 1)
            bottom = slice(size - top.stop, size)
            ratio = exposure[bottom].sum() / exposure[top].sum()
            strata.append((own["clicks"][bottom].sum(), own["clicks"][top].sum(), 1.2 * ratio))
    if not exceeds(*np.transpose(strata)):
        return None
    return (
        f"{_scrolled(by_size)}, and their lower rows get more clicks than the given curve allows "
        "unless the worst products are on top. Either the unseen rows are missing, or the curve "
        "is too steep."
    )


def _scrolled(by_size: dict[int, Sums]) -> str:
    return (
        f"The lists seem to be cut by scrolling: they come in {len(by_size)} sizes, from "
        f"{min(by_size)} to {max(by_size)} rows"
    )
