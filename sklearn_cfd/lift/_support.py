"""Whether the log shows a model's order often enough for an interval to hold.

On a sample of banners, the clicks that the model would get are sorted into levels, by the logarithm
of the weight that each would carry in the log. A level is *seen* if the log should hold a click at
least that heavy. The rest is missing from the estimate and from its standard error alike.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sklearn_cfd._arrays import places
from sklearn_cfd._kernels import _clicks
from sklearn_cfd._sums import Sums, add
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.lift._methods import model_chance, weights
from sklearn_cfd.policies import Batch
from sklearn_cfd.views import Scored
from sklearn_cfd.weighting import sample_evenly

_N_LEVELS = 40
_N_SLOTS = 20_000
# So many standard errors may be missing. The weights' skew and the logarithm make up for them.
_ALLOWED = 0.7


def measure_support(models: Sequence[Scored], banners: Ints) -> tuple[Sums, set[str]]:
    """Sums by model and method; and the methods that the policy does not allow."""
    view = models[0].view
    drawing = view.contents.drawing
    for own in {model.view for model in models} - {view}:  # one may lack some unclicked banners
        banners = banners[own.rows_per_banner()[banners] > 0]
    work = view.n_shown[banners] @ np.maximum(view.law.n_products[banners] / 10, 1) * drawing.cost
    share = (
        _N_SLOTS
        * view.contents.share_of_log
        / max(float(work), 1)
        * (20 if drawing.is_conditional else 1)
    )
    banners = sample_evenly(banners, int(np.ceil(len(banners) * share)))
    rates = {size: own["clicks"] / own["banners"] for size, own in view.by_size.items()}
    if drawing.is_conditional:
        return _on_logged_orders(models, banners, rates)
    sums = add(
        {}, *(_on_own_orders(models, batch, rates) for _, batch in view.law.batches(banners))
    )
    return sums, sums.pop("unknown", set())


def _on_own_orders(models: Sequence[Scored], batch: Batch, rates: dict[int, Floats]) -> Sums:
    """Ask the policy for its chance of doing what each model would do."""
    view = models[0].view
    m, n = batch.entries.shape
    ranks = np.arange(batch.n_shown)
    q = np.stack([view.law.column(batch, rank) for rank in ranks.tolist()], axis=2)
    tie_breaks = np.random.default_rng(0).random((m, n))
    rank = np.tile(ranks, m)
    rate = np.tile(rates[batch.n_shown], m)
    sums: Sums = {}
    for number, model in enumerate(models):
        row_of_entry = model.view.row_of_entry  # each model may list the rows in its own order
        rows = batch.entries if row_of_entry is None else row_of_entry[batch.entries]
        order = np.lexsort((tie_breaks, -model.score[rows]))
        score = np.take_along_axis(model.score[rows], order, axis=1).ravel()
        at = _clicks.place(score, None, np.repeat(np.arange(m) * n, len(ranks)), rank * 0 + n, rank)
        top = np.arange(m)[:, None], order[:, ranks]
        logged = {"slot": q[(*top, ranks)]}
        # A policy that goes by the displayed order shows here what it would never do.
        bound = np.minimum.accumulate(logged["slot"], axis=1)
        sorted_batch = replace(batch, entries=np.take_along_axis(batch.entries, order, axis=1))
        prefixes = [view.law.prefix(sorted_batch, rank) for rank in ranks.tolist()]
        if prefixes[0] is None:
            sums["unknown"] = {"prefix"}
        else:
            logged["prefix"] = np.fmin(bound, np.transpose(np.array(prefixes)))
        for method, chance in logged.items():
            weight = np.maximum(model_chance(method, at, rank), 1e-20) / np.maximum(
                chance.ravel(), 1e-40
            )
            sums[number, method] = _levels(weight, rate / weight) | {"total": rate.sum()}
    return sums


def _on_logged_orders(
    models: Sequence[Scored], sample: Ints, rates: dict[int, Floats]
) -> tuple[Sums, set[str]]:
    """For a policy that knows only its own path. The weights of all slots should average 1."""
    view = models[0].view
    sizes = view.n_shown[sample]
    banners = np.repeat(sample, sizes)
    ranks = places(sizes)
    rate = np.concatenate([np.zeros(0), *(rates[n] for n in sizes.tolist())])
    at = [model.view.place(model.score, banners, ranks) for model in models]
    by_model = weights(view, "prefix", at, banners, ranks, view.n_shown > 0)
    sums = {}
    for number, weight in enumerate(by_model or ()):
        hit = weight > 0
        # A banner's slots agree together, which multiplies their variance by at most its size.
        noise = (rate * (weight - 1)) ** 2 @ view.n_shown[banners]
        sums[number, "prefix"] = _levels(weight[hit], rate[hit]) | {"total": rate.sum()}
        sums[number, "prefix"]["noise"] = noise
    return sums, {"slot"} if by_model is not None else {"slot", "prefix"}


def _levels(weight: Floats, rate: Floats) -> Sums:
    """``rate`` is how often the log has each case, and ``rate * weight`` how often the model."""
    level = np.clip(np.frexp(weight)[1] - 1, 0, _N_LEVELS - 1)
    moments = [np.bincount(level, rate * weight**power, _N_LEVELS) for power in range(3)]
    return dict(zip(("in log", "in model", "second moment"), moments, strict=True))


def expected_error(sums: Sums | None, n_clicks: int, all_clicked: bool) -> float:
    """The relative standard error that the weights should give. NaN if they lack support."""
    if sums is None or not (sums["total"] > 0 and n_clicks):
        return np.nan
    total = sums["total"]
    seen = sums["in log"][::-1].cumsum()[::-1] / total * n_clicks >= 1
    missing = 1 - sums["in model"][seen].sum() / total
    std_error = np.sqrt(max(sums["second moment"][seen].sum() / total - 1, 0) / n_clicks)
    allowed = max(_ALLOWED * std_error, 1e-9)
    if "noise" in sums:  # dropping the unclicked banners also changes which orders are left
        allowed = max(allowed, min(2 * np.sqrt(sums["noise"]) / total, 0.1), 0.2 * all_clicked)
    return float(std_error) if missing <= allowed else np.nan
