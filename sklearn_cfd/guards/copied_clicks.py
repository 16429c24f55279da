"""One click must not appear in several banners, nor one banner under several ids."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import ClassVar

import numpy as np
import pandas as pd

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.guards._neighbours import Neighbours, smallest
from sklearn_cfd.views import View

_TOP = 12  # the slots whose products are compared
# Banners this far apart still share a query or a keen user, but seldom a session.
_FAR = 10
_PRIOR = 20  # pairs
_JOIN = (
    "Join each click to one showing, the latest before it, as io.join_events does; and keep one "
    "banner a showing."
)

# From the sample and two lists of its banners: for each pair, the matches and the chances of one.
Match = Callable[[Sums, Ints, Ints], tuple[np.ndarray, np.ndarray]]


class CopiedClicks(Guard):
    """Lasting tastes make a session's clicks alike. Only copies make them the same."""

    check = DATA
    waivers: ClassVar = {
        "copied_clicks": "Users really repeat their clicks from one showing to the next.",
        "repeated_banners": "Banners with the same clicks are separate showings.",
    }

    def measure(self, view: View) -> Sums:
        ids = view.lineup.ids
        banners = smallest(ids)
        place = np.full(len(ids), -1, dtype=np.int32)
        place[banners] = np.arange(len(banners))
        own = place[view.pairs.banner]
        rank = view.pairs.rank[own >= 0]
        own = own[own >= 0]
        clicked = np.zeros((len(banners), _TOP), dtype=bool)
        clicked[own[rank < _TOP], rank[rank < _TOP]] = True
        columns: Sums = {
            "size": view.n_shown[banners],
            "clicks": np.bincount(own, minlength=len(banners)),
            "slots": np.bincount(own, np.sin(rank + 1.0), len(banners)),  # tells sets apart
            "clicked": clicked,
            "marks": _product_marks(view, banners),
        }
        return {"sample": Neighbours.of(banners, ids, columns), "kinds": _count_kinds(view)}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        sample = sums["sample"].columns
        kinds = sums["kinds"]
        # Copies under ids far apart still make every count a multiple of their number.
        times = np.gcd.reduce(kinds)
        if times > 1 and np.count_nonzero(kinds) >= max(8, 4 / np.log10(times)):
            yield _repeated(f"the count of every pattern of clicks is a multiple of {times}")
        elif share := _agreement(sample, _same_slots, 0.42):
            yield _repeated(f"{share:.0%} of the clicked ones have the same clicks as the next")
        # Banners that share products are mostly of one long session, unless they are further off.
        elif share := _agreement(sample, _same_products, 0.85, 10 * _FAR):
            yield _copied(f"{share:.0%} of the clicked products are clicked in the next one too")
        elif share := _agreement(sample, _same_count, 0.4):
            yield _copied(f"{share:.0%} of those with several have exactly as many as the next")


def _product_marks(view: View, banners: Ints) -> Floats:
    """A number for each top product, the same in other showings of its list; or NaN."""
    law = view.law
    # Each partition numbers its own histories.
    first_id = np.array([str(view.lineup.ids[0])], dtype=object)
    salt = int(pd.util.hash_array(first_id)[0] >> np.uint64(14))
    marks = np.full((len(banners), _TOP), np.nan)
    drawing = view.contents.drawing
    for places, batch in law.batches(banners):
        n = min(_TOP, batch.n_shown)
        with suppress(Exception):  # other guards report a policy that fails
            if (histories := law.histories(batch)) is not None:
                marks[places, :n] = histories[:, :n] + salt
            elif drawing.has_own_preferences[law.rule_of[batch.banners[0]]]:
                marks[places, :n] = law.preference(batch)[:, :n]
    return marks


def _count_kinds(view: View) -> Ints:
    """The clicks by their rank, and by that of the click above them if there is one."""
    banner = view.pairs.banner
    rank = np.minimum(view.pairs.rank, 30)
    before = np.zeros(len(rank), dtype=np.int64)
    before[1:] = (banner[1:] == banner[:-1]) * (rank[:-1] + 1)
    return np.bincount(32 * before + rank, minlength=32 * 32)


def _same_slots(sample: Sums, a: Ints, b: Ints) -> tuple[np.ndarray, np.ndarray]:
    size = sample["size"]
    clicks = sample["clicks"]
    chance = (clicks[a] > 0) & (clicks[a] < size[a]) & (size[a] == size[b])
    return (sample["slots"][a] == sample["slots"][b]) & chance, chance


def _same_count(sample: Sums, a: Ints, b: Ints) -> tuple[np.ndarray, np.ndarray]:
    # Of users who click once or never, neighbours match anyway.
    clicks = sample["clicks"]
    chance = (clicks[a] > 1) & (clicks[a] < sample["size"][a])
    return (clicks[a] == clicks[b]) & chance, chance


def _same_products(sample: Sums, a: Ints, b: Ints) -> tuple[np.ndarray, np.ndarray]:
    pair, rank = np.nonzero(sample["clicked"][a] & (sample["size"][a, None] > 1))
    there = sample["marks"][b[pair]] == sample["marks"][a[pair], rank, None]
    once = there.sum(axis=1) == 1
    same = once & (there & sample["clicked"][b[pair]]).any(axis=1)
    return np.bincount(pair, same), np.bincount(pair, once)


def _agreement(sample: Sums, match: Match, bar: float, far: int = _FAR) -> float | None:
    """How often neighbours match, if they leave under ``1 - bar`` of the mismatches of far ones."""
    cluster, names = pd.factorize(sample["cluster"])
    by_id = np.arange(len(cluster))
    orders = [(by_id, by_id[:-1])]
    if len(names) < len(cluster):
        order = np.argsort(cluster, kind="stable")
        orders.append((order, np.flatnonzero(np.diff(cluster[order]) == 0)))
    for order, near in orders:
        same, chances = match(sample, order[near], order[near + 1])
        if (n := np.count_nonzero(chances)) < 20:
            continue
        share = same.sum() / chances.sum()
        if share < bar:
            continue
        same, chances = match(sample, order[:-far], order[far:])
        # Far banners may have nothing to compare, so start from the best slot's click rate.
        rate = sample["clicked"].mean(axis=0).max()
        usual = (same.sum() + _PRIOR * rate) / (chances.sum() + _PRIOR)
        # Noise must not explain half of the excess. Pairs overlap, which widens it.
        error = np.sqrt(usual * (1 - usual) / (np.count_nonzero(chances) + _PRIOR) + 0.25 / n)
        if share - usual > max(bar * (1 - usual), bar / 2 * (1 - usual) + 3 * error):
            return float(share)
    return None


def _repeated(sign: str) -> Finding:
    return Finding(
        "repeated_banners",
        f"Banners seem to be logged several times under new ids: {sign}. Or clicks were copied to "
        "every showing in a session. Copies narrow the intervals, and can bias the result.",
        f'{_JOIN} If they are separate showings, waive="repeated_banners" silences this.',
    )


def _copied(sign: str) -> Finding:
    return Finding(
        "copied_clicks",
        "Clicks seem to be copied to every showing in a session, as a join on session and product "
        f"does: among neighbouring banners, {sign}. A copy lands in a slot where nobody clicked, "
        "which hides the position bias.",
        f'{_JOIN} If users really click the same again, waive="copied_clicks" silences this.',
    )
