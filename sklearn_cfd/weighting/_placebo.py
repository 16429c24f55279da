"""Placebo clicks, which depend on position alone, on a seeded sample of the banners.

Any score that does not depend on the displayed order gets 0.5 on them, if the law is right.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Batch, Drawing, Law, Survey
from sklearn_cfd.weighting._pairs import Pairs
from sklearn_cfd.weighting._weigh import weigh

# The products in the sample, for banners of up to 6. Longer ones get fewer, down to half. Those
# longer than SHORT get placebo clicks on three ranks only.
N_PRODUCTS, SHORT = 60_000, 10
# A user's policy may be arbitrarily slow, so a timed trial caps its sample.
_TRIAL_BANNERS, _SECONDS = 16, 0.25


@dataclass(frozen=True)
class Placebo:
    rows: Ints  # of the whole log, ascending. The pairs number rows by their place here.
    pairs: Pairs
    liking: Floats  # per row: the law's preference
    real: Bools  # per placebo click: the user clicked there too
    clicked_banner: Bools  # per placebo click


def sample_banners(drawing: Drawing, survey: Survey | None, among: Bools | None) -> Ints:
    law = drawing.law
    banners = np.flatnonzero(drawing.random if among is None else drawing.random & among)
    if not len(banners):
        return banners
    budget = N_PRODUCTS / drawing.cost * np.clip(6 / law.n_products.max(), 0.5, 1)
    total = law.n_products[banners].sum() * (survey.n_rows / law.lineup.starts[-1] if survey else 1)
    size = int(np.ceil(len(banners) * budget / total))
    if drawing.is_custom:
        start, trial = time.perf_counter(), banners[:_TRIAL_BANNERS]
        for _, batch in law.batches(trial):
            law.column(batch, 0)
        each = (time.perf_counter() - start) / len(trial) * min(law.lineup.n_shown.max(), SHORT)
        size = min(size, 2 ** int(np.log2(max(_SECONDS / max(each, 1e-9), _TRIAL_BANNERS))))
    if size >= len(banners):
        return banners
    # One from each of equal stretches, which needs no pass over the whole log.
    edges = np.arange(size + 1) * len(banners) // size
    return banners[np.random.RandomState(0).randint(edges[:-1], edges[1:])]


def make_placebo(impressions: Impressions, law: Law, banners: Ints) -> Placebo:
    lineup = impressions.lineup
    n_ranks = np.minimum(
        lineup.n_shown[banners], np.where(law.n_products[banners] > SHORT, 3, SHORT)
    )
    pairs = weigh(impressions, law, _falling, entry=_runs(lineup.starts[banners], n_ranks))
    rows = np.sort(lineup.rows(_runs(lineup.starts[banners], law.n_products[banners])))
    liking, clicked = np.zeros(len(rows)), np.zeros(len(banners), dtype=bool)
    for places, batch in law.batches(banners):
        own = lineup.rows(batch.entries)
        liking[np.searchsorted(rows, own)] = law.preference(batch)
        clicked[places] = impressions.click[own].any(axis=1)
    compact = replace(pairs.select(rows, len(lineup.shown)), scale=None)
    real = impressions.click[pairs.clicked]
    return Placebo(rows, compact, liking, real, np.repeat(clicked, n_ranks))


def _falling(impressions: Impressions, law: Law, batch: Batch, rank: int) -> Floats:
    return law.column(batch, rank) / (rank + 1)


def _runs(firsts: Ints, sizes: Ints) -> Ints:
    return np.arange(sizes.sum()) + np.repeat(firsts - np.cumsum(sizes) + sizes, sizes)
