"""A model that ties nearly everything scores as chance does, so that any other would beat it."""

from collections.abc import Iterator

from sklearn_cfd._errors import Finding
from sklearn_cfd._sums import Sums
from sklearn_cfd.guards._base import DATA, Context, Guard
from sklearn_cfd.views import Scored


class TiedScores(Guard):
    check = DATA
    scope = "model"
    waivers = {"tied_scores": "A model ties nearly all products, and is meant to."}  # noqa: RUF012

    def applies(self, context: Context) -> bool:
        return context.n_models > 1

    def measure(self, model: Scored) -> Sums:
        # Pairs count alike here: a cold logger's weights favour products that are rightly close.
        n_pairs = len(model.view.pairs.other)
        return {"pairs": n_pairs, "tied": (model.places[1] - 1).sum()}

    def judge(self, sums: Sums, context: Context) -> Iterator[Finding]:
        if sums["tied"] > 0.9 * sums["pairs"]:
            yield Finding(
                "tied_scores",
                f"The scores of {context.model} tie {sums['tied'] / sums['pairs']:.0%} of the "
                "pairs of products, so it hardly ranks at all, and beating it says nothing.",
                "Look for a join or a default that filled them with one value. If the ties are "
                "meant, build the log with waive='tied_scores'.",
            )
