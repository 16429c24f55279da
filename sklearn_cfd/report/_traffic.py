"""What the judged traffic is, and what it cannot test."""

from collections.abc import Hashable, Sequence

import numpy as np

from sklearn_cfd._sums import Sums
from sklearn_cfd._tables import as_list
from sklearn_cfd.guards import waivers
from sklearn_cfd.lift import Lifts
from sklearn_cfd.policies import contexts_of
from sklearn_cfd.views import Scored


def measure_traffic(models: Sequence[Scored]) -> Sums:
    view = models[0].view
    drawing = view.contents.drawing
    sums = {
        "banners": len(view.banners),
        "clicks": len(view.clicks),
        "slots": view.n_shown[view.banners].sum(),
        "sizes": set(np.flatnonzero(np.bincount(view.n_shown[view.banners])).tolist()),
        "dates": [],
        "pooled": np.count_nonzero(drawing.with_histories(feedback=False)),
        "shuffled": np.count_nonzero(drawing.shuffled[view.banners]),
        # A policy that favours no product makes no claim that its own placebo could refute.
        "prefers": view.schema.check
        and not drawing.has_noisy_preferences
        and view.placebo.bands(drawing.tie_tolerance)[1].any(),
        "unshown": np.zeros((len(models), 3)),  # with a score, on the page, and in its first slot
    }
    if view.time is not None and view.time.dtype.kind == "M":
        days = view.time[view.banners].astype("datetime64[D]")
        sums["dates"] = [str(days.min()), str(days.max())]
    if not view.lineup.shown.all():
        is_unshown = view.lineup.in_order(~view.lineup.shown).astype(np.float64)
        for own, model in zip(sums["unshown"], models, strict=True):
            own[0] = np.count_nonzero(np.isfinite(model.score) & ~model.view.shown)
            pages = (view.n_shown[view.banners], np.ones_like(view.banners)) if own[0] else ()
            for k, n_slots in enumerate(pages, 1):
                own[k] = model.view.share_on_top(model.score, view.banners, is_unshown, n_slots)
    return sums


def never_shown(sums: Sums) -> np.ndarray:
    """The share of each model's page, then of its first slot. NaN if it scores no unshown row."""
    shares = sums["unshown"][:, 1:] / [sums["slots"], sums["banners"]]
    return np.where(sums["unshown"][:, :1] > 0, shares, np.nan)


def assumptions(
    sums: Sums, lifts: Lifts, not_refitted: Sequence[Hashable], blind: bool
) -> list[str]:
    """``blind`` says that no placebo could be run."""
    schema = lifts.task.schema
    said = []
    if np.isnan(never_shown(sums)).any():
        said.append(
            "Each model would only reorder the products that were shown. The log has no scores for "
            "the others, so this report judges reordering alone."
        )
    elif schema.resample == "ordering":
        said.append(
            "The unshown products that a model would bring in are as good as those that they would "
            "replace. The figures count only the new order of the shown ones."
        )
    if len(not_refitted) == len(lifts.task.names):
        said.append("No model was trained, tuned or picked on these banners.")
    elif not_refitted:
        listed = ", ".join(f"“{name}”" for name in not_refitted[:5])
        said.append(
            f"The scores given for {listed} were not trained, tuned or picked on these banners."
        )
    said.append("No feature was computed from the click that it is judged on.")
    if contexts_of(schema.policy):
        said.append(
            "Nothing moved a product's rank and its appeal together, as a promotion, a season or "
            "personalisation would. Only a random order can rule that out."
        )
        said.append("Any drift in the click rate is alike for all products and slots.")
        if schema.time is not None:
            said.append("The time column gives the true order of the banners.")
    if sums["pooled"]:
        said.append(
            "The ranker does not learn from these clicks. A single retraining can escape that test"
            + ("." if schema.time is not None else ", and so can any without time=.")
        )
        said.append(
            "No model has learned single products' clicks from this log, not even from other rows "
            "of it. To judge one that has, build a log of the test rows alone."
        )
    if blind:
        said.append(
            "The declared policy made the log, and no model has seen the displayed order. The log "
            "has no random order to test that on."
        )
    elif not sums["prefers"]:
        said.append(
            "The banners that are declared random really were. That is tested only as far as the "
            "models' scores would reveal their order."
        )
    if not blind:
        said.append("No model depends on the displayed order too slightly for a sample to show it.")
    if schema.position_curve is not None and not isinstance(schema.position_curve, str):
        said.append("The position curve that was given is right for this traffic.")
    elif "curve" in lifts.methods:
        own = " of a layout" if as_list(schema.layout) else ", on every device,"
        said.append(f"All the banners{own} share one position curve.")
    if 0 < lifts.random_share < 1 and not lifts.is_uneven:
        said.append("The random banners stand for the fixed ones: the same users, days and pages.")
    if len(sums["sizes"]) > 1 and "cut_lists" not in schema.waive:
        said.append(
            "The shorter lists were served so. Lists cut by scrolling can look just the same."
        )
    if schema.value is not None:
        said.append(
            f"No rare product is worth far more than any “{schema.value}” in the log. One that got "
            "no click could reverse the verdict."
        )
    if not schema.is_clustered:
        said.append(
            "Banners are independent, and no click was copied to another. If users come back, the "
            "intervals may be too narrow."
        )
    said.append(
        "A click depends on a product's own appeal and its slot, and little on its neighbours. The "
        "log shows only gross breaches of that."
    )
    return said + waivers(schema.waive)
