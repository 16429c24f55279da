"""What each click would count for, had its banner been sorted by a model."""

from collections.abc import Hashable, Sequence

import numpy as np

from sklearn_cfd._sums import Sums
from sklearn_cfd._typing import Bools
from sklearn_cfd.curve import Term
from sklearn_cfd.lift._methods import WEIGHTED, model_chance, weights
from sklearn_cfd.lift._near_copies import measure_nearness
from sklearn_cfd.lift._support import measure_support
from sklearn_cfd.metrics import Metric, sum_terms
from sklearn_cfd.policies import tags_of
from sklearn_cfd.views import Scored, View

# The curve method, on the banners that the other methods count.
ON_RANDOM = "curve on the random banners"


def measure_lift(models: Sequence[Scored], baseline: int | None) -> Sums:
    view = models[0].view
    pairs = view.pairs
    kept, counted = _banners_in_use(view)
    value = models[0].value * kept[pairs.banner]
    banners = view.banners[counted[view.banners]]
    support, unknown = measure_support(models, banners)
    terms: dict[Hashable, Term] = {"clicks": Term(value)}
    if view.exposure is not None:
        terms |= {(m, "curve"): Metric("clicks").terms(model)[0] for m, model in enumerate(models)}
        if _has_fixed_part(view):
            for m in range(len(models)):
                terms[m, ON_RANDOM] = terms[m, "curve"].among(counted[pairs.banner])
    if view.law.with_candidates:
        support |= {(m, "curve"): model.count_rare() for m, model in enumerate(models)}
    for method in WEIGHTED:
        by_model = None
        if method == "slot" and view.exposure is not None and method not in unknown:
            # The curve's evidence holds the logger's chances already.
            inverse = counted[pairs.banner] / np.maximum(view.exposure.chance[view.clicks], 1e-30)
            by_model = [model_chance(method, m.places, pairs.rank) * inverse for m in models]
        elif method not in unknown:
            places = [model.places for model in models]
            by_model = weights(view, method, places, pairs.banner, pairs.rank, counted)
        if by_model is None:
            unknown.add(method)
        # Another partition may know the method, and all must have the same terms.
        for m in range(len(models)):
            terms[m, method] = Term(value * (0 if by_model is None else by_model[m]))
    return {
        "ratios": sum_terms(view, terms),
        "squares": {name: term.values @ term.values for name, term in terms.items()},
        "support": support,
        "unknown": unknown,
        "near": {} if baseline is None else {baseline: measure_nearness(models, models[baseline])},
        "banners": np.count_nonzero(kept[view.banners]),
        "counted banners": len(banners),
        "clicked banners": np.count_nonzero(np.bincount(pairs.banner, kept[pairs.banner])),
        "counted clicks": np.count_nonzero(counted[pairs.banner]),
    }


def _has_fixed_part(view: View) -> bool:
    """Whether the log may have both fixed and random banners. Every partition says the same."""
    rules = view.law.rules
    is_mixed = view.schema.shuffled is not None or len(rules) > 1
    return is_mixed and any(tags_of(rule).is_fixed for rule in rules)


def _banners_in_use(view: View) -> tuple[Bools, Bools]:
    """Those of the traffic; and those that importance weights count.

    Beside a fixed ranker, the random banners must stand for all the traffic.
    """
    drawing = view.contents.drawing
    kept = np.ones(len(view.n_shown), dtype=bool) if drawing.skipped is None else ~drawing.skipped
    has_random = view.schema.shuffled is not None or not drawing.is_fixed
    return kept, kept & ~drawing.fixed if has_random else kept
