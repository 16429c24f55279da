"""Whether a log can support a lift at all."""

from dataclasses import dataclass

import numpy as np

from sklearn_cfd._statistics import Moments, is_clear
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.log import View

_MAX_SLOTS = 400_000


@dataclass(frozen=True)
class Slots:
    """Every slot of a seeded sample of banners, clicked or not, weighed by its click rate."""

    banners: Ints
    ranks: Ints
    rate: Floats
    cluster: Ints
    all_clicked: bool

    @classmethod
    def of(cls, view: View, banners: Ints, rates: Floats) -> "Slots":
        sizes = view.n_shown[banners]
        budget = _MAX_SLOTS / (1 if sizes.max() <= 12 else 4)
        banners = np.sort(
            np.random.RandomState(0).permutation(banners)[: int(budget / sizes.mean())]
        )
        sizes = view.n_shown[banners]
        each, ranks = (
            np.repeat(banners, sizes),
            np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes),
        )
        cluster = np.unique(view.cluster_of(each), return_inverse=True)[1]
        all_clicked = np.isin(banners, view.pairs.banner).mean() > 0.99
        return cls(each, ranks, rates[view.n_shown[each], ranks], cluster, bool(all_clicked))

    def lack_support(self, weight: Floats) -> bool:
        """Weights average 1 over all slots, unless the logger never reaches some of the model's."""
        moments = Moments.of(
            [weight * self.rate, self.rate], self.cluster, int(self.cluster.max()) + 1
        )
        missing = 1 - moments.ratio(0, 1)
        noise = 4 * np.linalg.norm(moments.influence(0, 1))
        return bool(missing > max(0.2 if self.all_clicked else 0.01, noise))


def click_rates(view: View, banners: Ints) -> Floats:
    """Indexed [size, rank]."""
    pairs, width = view.pairs, int(view.n_shown[banners].max()) + 1
    cells = view.n_shown[pairs.banner] * width + pairs.rank
    clicks = np.bincount(cells[np.isin(pairs.banner, banners)], minlength=width**2).reshape(
        width, width
    )
    return clicks / np.maximum(np.bincount(view.n_shown[banners]), 1)[:, None]


def users_stop(view: View, rates: Floats) -> list[str]:
    """Compare the clicks below a click with those that independent slots would bring."""
    pairs = view.pairs
    below = (
        np.searchsorted(pairs.banner, pairs.banner, side="right") - np.arange(len(pairs.rank)) - 1
    )
    sizes = np.minimum(view.n_shown[pairs.banner], len(rates) - 1)
    expected = (rates.sum(axis=1, keepdims=True) - rates.cumsum(axis=1))[
        sizes, np.minimum(pairs.rank, sizes)
    ].sum()
    if not below.sum() < 0.7 * expected or not is_clear(
        expected - below.sum(), np.sqrt(expected), np.inf
    ):
        return []
    return [
        f"Users seem to stop after a click: clicks below one are {below.sum() / expected:.0%} as "
        "common as if slots were independent. The curve and slot methods then overstate a gain. "
        "Rely on prefix, or on an A/B test."
    ]
