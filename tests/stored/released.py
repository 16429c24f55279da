"""What users wrote against the first release, and the numbers to take from a stored object."""

import inspect
import re

import numpy as np
from matplotlib.figure import Figure

import sklearn_cfd as cfd


class Softmax(cfd.Policy):
    """A user's policy. Its own method names must not collide with anything that we add."""

    columns = ("weight", "rest_weight")

    def rank_probabilities(self, banners, rank):
        return cfd.rank_probabilities(*self.bind(banners), rank=rank, n_jobs=banners.n_jobs)

    def bind(self, banners):
        return banners["weight"], banners["rest_weight"][:, 0]


class Sampled(cfd.Policy):
    columns = ("weight", "rest_weight")
    n_draws, seed = 200, 3

    def sample_orderings(self, banners, size, rng):
        rest = banners["rest_weight"][:, 0]
        return cfd.sample_orderings(banners["weight"], rest, size=size, random_state=rng)


class Blurred(cfd.PlackettLuce):
    def rank_probabilities(self, banners, rank):
        even = cfd.Uniform().rank_probabilities(banners, rank)
        return 0.9 * super().rank_probabilities(banners, rank) + 0.1 * even


def numbers(stored, df):
    """Everything that a stored object computes on the table ``df``, as one flat list."""
    X, y = df[["x0", "x1"]].to_numpy(), df["click"]
    if isinstance(stored, cfd.BannerLog):
        part = df.loc[stored.target.index]
        y, score, quality = part["click"], part["x0"], df["x0"].to_numpy()
        metrics = (
            cfd.counterfactual_disagreement,
            cfd.pairwise_disagreement,
            cfd.counterfactual_ndcg,
        )
        values = [len(stored), stored.n_banners, stored.n_clicks, stored.n_pairs]
        values += [metric(y, score, log=stored) for metric in metrics]
        if not re.match("Deterministic|.*feedback=True", repr(stored.policy)):
            values += [cfd.check_policy(stored, y_score=part["x1"]).placebo]
        values += [cfd.compare_models({"x0": score}, log=stored).models["std_error"].iloc[0]]
        values += list(next(cfd.BannerKFold(3, log=stored).split(part, y))[1])
        if not re.search("Softmax|SlotProb|NoisyScores|position curve", repr(stored)):
            whole = cfd.banner_disagreement(lambda r: quality[r[:, 0]], log=stored, random_state=0)
            values.append(whole)
        return values
    if isinstance(stored, cfd.Policy):
        return [cfd.counterfactual_disagreement(y, df["x0"], log=cfd.BannerLog(df, policy=stored))]
    if isinstance(stored, cfd.BannerKFold | cfd.BannerTimeSeriesSplit):
        return [row for fold in stored.split(X, y) for rows in fold for row in rows]
    if isinstance(stored, cfd.CounterfactualRanker | cfd.GroupedRanker):
        return [*stored.predict(X), stored.score(X, y)]
    if isinstance(stored, cfd.CounterfactualObjective):
        return list(np.ravel(stored(y.to_numpy(), X[:, 0].copy())))
    if isinstance(stored, cfd.ModelComparison):
        tables = stored.models.iloc[:, :5], stored.pairs.iloc[:, 2:], stored.by_rank, stored.by_size
        counts = stored.n_clusters, stored.effective_clusters, stored.effective_pairs
        return [*(value for table in tables for value in np.ravel(table)), *counts]
    if isinstance(stored, cfd.PositionCurve):
        return list(np.ravel(stored.table.select_dtypes("number")))
    if isinstance(stored, cfd.Report):
        return [len(stored.html), len(stored.verdict), *np.ravel(stored.lift)]
    if isinstance(stored, cfd.PolicyCheck):
        counts = stored.placebo, stored.std_error, stored.p_value, stored.n_banners
        return [*counts, *np.ravel(stored.placement)]
    if isinstance(stored, cfd.Banners):
        return [*stored.shape, stored.n_shown, *np.ravel(stored["weight"])]
    if isinstance(stored, cfd.ReliabilityWarning):
        return [len(str(stored))]
    if isinstance(stored, tuple):  # a drawn banner
        return [*stored.order, *stored.log_weight, stored.log_rest]
    if hasattr(stored, "plot"):
        ax = stored.plot(Figure().subplots()).ax_
        drawn = [line.get_xydata() for line in ax.lines] + [c.get_offsets() for c in ax.collections]
        return [float(value) for points in drawn for value in np.ravel(points)]
    return [stored(FirstColumn(), X, y)]


class FirstColumn:
    def predict(self, X):
        return X[:, 0]


def signatures():
    """Each public callable's parameters, as [name, kind, default], and each public property."""
    found = {}
    for module in (cfd, cfd.datasets, cfd.distributed, cfd.io):
        for name in module.__all__:
            thing = getattr(module, name)
            members = {"": thing} if callable(thing) and name != "ReliabilityWarning" else {}
            for base in getattr(thing, "__mro__", ()):
                if base.__module__.startswith("sklearn_cfd"):
                    own = [key for key in vars(base) if key[0] != "_" or key == "__call__"]
                    members |= {f".{key}": getattr(thing, key) for key in own}
            for suffix, member in members.items():
                parameters = inspect.signature(member).parameters if callable(member) else {}
                found[f"{module.__name__}.{name}{suffix}"] = [
                    [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
                    for p in parameters.values()
                ]
    return found
