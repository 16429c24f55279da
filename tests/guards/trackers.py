"""Simulated sessions under each kind of policy, and the ways a tracker spoils their log."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

import sklearn_cfd as cfd

AB = cfd.ABTest({"rank_a": 0.5, "rank_b": 0.5})
SOFTMAX = cfd.PlackettLuce("weight", total_weight="total")
POLICIES = {
    "uniform": {"policy": cfd.Uniform()},
    "softmax": {"policy": SOFTMAX},
    "ab": {"policy": AB},
    "repeated": {"policy": cfd.Repeated("query", "product")},
    "slice": {"policy": cfd.Deterministic(), "shuffled": "shuffled"},
    "given": {"policy": cfd.Deterministic()},
    "switched": {"policy": cfd.Switched("rule", {0: cfd.Deterministic(), 1: AB, 2: SOFTMAX})},
}
SIZES = ("fixed", "hits", "devices", "by click rate")
USERS = ("independent", "cascade", "choose one", "tastes", "double clicks")
REACH = 0.82  # the share of users who scroll on past a row


@dataclass(frozen=True)
class Traffic:
    table: pd.DataFrame
    options: dict

    def with_table(self, table):
        return replace(self, table=table)

    def log(self, **options):
        return cfd.BannerLog(self.table, **self.options | options)

    def findings(self, **options):
        """Those of the build, by code."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.log(**options)
        found = (w.message.args[0] for w in caught if w.category is cfd.ReliabilityWarning)
        return {finding.code: finding for finding in found if hasattr(finding, "code")}

    def findings_on_dask(self, n_partitions, **options):
        import dask.dataframe as dd

        table = self.table.sample(frac=1, random_state=0).reset_index(drop=True)
        frame = dd.from_pandas(table, npartitions=n_partitions)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = cfd.distributed.compare_models(frame, ["good"], **self.options | options)
        return {finding.code: finding for found in result.warnings.values() for finding in found}


def simulate(n, policy, *, sizes="fixed", users="independent", scrolls=False, rate=0.5, seed=0):
    """A right log of n banners. A session shows one query's list about three times."""
    rng = np.random.default_rng(seed)
    width = 20 if sizes == "hits" else 10
    n_queries = max(n // 60, 5)
    session = np.cumsum(rng.random(n) < 1 / 3)
    query = rng.integers(n_queries, size=n + 1)[session]
    good, junk, other = rng.normal(size=(3, n_queries, width))[:, query]
    hits = np.full(n, width)
    eagerness = np.ones(n)
    if sizes in ("hits", "by click rate"):
        hits = np.minimum(rng.geometric(0.12, n_queries), width)[query]
    if sizes == "by click rate":
        eagerness = 2 / np.sqrt(hits) if seed % 2 else hits / 6
    size = rng.choice([3, 4, 6, 10], n + 1)[session] if sizes == "devices" else hits
    slots = np.arange(width)
    exists = slots < hits[:, None]

    def ranks(score):
        return np.argsort(np.argsort(-np.where(exists, score, -np.inf), axis=1), axis=1)

    score = 0.7 * (good + junk)
    rank_a = ranks(score)
    rank_b = ranks(score + 0.6 * other)
    served = {
        "uniform": ranks(rng.random((n, width))),
        "softmax": ranks(score + rng.gumbel(size=(n, width))),
        "ab": np.where(rng.random((n, 1)) < 0.5, rank_a, rank_b),
        "repeated": ranks(2 * score + rng.gumbel(size=(n, width))),
    }
    rule = rng.integers(3, size=n)
    served["switched"] = np.choose(rule[:, None], [rank_a, served["ab"], served["softmax"]])
    position = served.get(policy, rank_a)
    shown = position < size[:, None]
    shuffled = (rng.random(n) < 0.2) & (policy == "slice")
    position = np.where(shuffled[:, None], ranks(shown + rng.random((n, width))), position)

    taste = 2 * rng.normal(size=(n + 1, width))[session] if users == "tastes" else 0
    exposure = (slots + 1.0) ** (-0.3 if scrolls else -0.8)
    chance = rate * eagerness[:, None] * expit(good + taste - 1) * exposure[position] * shown
    seen = rng.random((n, 1)) < REACH**position if scrolls else shown
    click = (seen & (rng.random((n, width)) < chance)).astype(int)
    if users == "cascade":
        click *= position == np.where(click, position, width).min(axis=1, keepdims=True)
    elif users == "choose one":
        click = (ranks(chance / rng.exponential(size=(n, width))) == 0).astype(int)
    elif users == "double clicks":
        click *= rng.geometric(0.6, (n, width))

    weight = np.exp(score) * exists
    per_banner = {
        "banner": np.arange(n),
        "session": session,
        "query": query,
        "rule": rule,
        "shuffled": shuffled,
        "total": weight.sum(axis=1),
    }
    per_row = {
        "position": position,
        "product": np.tile(slots, (n, 1)),
        "click": click,
        "chance": chance,
        "seen": seen,
        "good": good,
        "weight": weight,
        "rank_a": rank_a,
        "rank_b": rank_b,
    }
    table = pd.DataFrame(
        {name: np.repeat(values, size) for name, values in per_banner.items()}
        | {name: values[shown] for name, values in per_row.items()}
    )
    options = dict(POLICIES[policy])
    if policy == "given":
        options["position_curve"] = (exposure * (REACH**slots if scrolls else 1))[: size.max()]
    return Traffic(table.sort_values(["banner", "position"], ignore_index=True), options)


def clicked_only(traffic):
    df = traffic.table
    return traffic.with_table(df[df.groupby("banner")["click"].transform("max") > 0])


def cut_at_last_click(traffic, screen=4, beyond=0, block=1):
    """The first screen, then as far as the last click and ``beyond`` it, in whole blocks."""
    df = traffic.table
    last = df["position"].where(df["click"] > 0).groupby(df["banner"]).transform("max")
    end = np.fmax((last + beyond) // block * block + block, screen)
    return traffic.with_table(df[df["position"] < end])


def only_scrolled(traffic):
    return traffic.with_table(traffic.table[traffic.table["seen"]])


def shifted(traffic, by):
    df = traffic.table
    return traffic.with_table(
        df.assign(click=df.groupby("banner")["click"].shift(by, fill_value=0))
    )


def joined_by_session(traffic):
    df = traffic.table
    click = df.groupby(["session", "product"])["click"].transform("max")
    return traffic.with_table(df.assign(click=click))


def logged_again(traffic, times=2, adjacent=True):
    df = traffic.table
    step, offset = (times, 1) if adjacent else (1, len(df))
    copies = [df.assign(banner=df["banner"] * step + k * offset) for k in range(times)]
    return traffic.with_table(pd.concat(copies, ignore_index=True))


def summed(traffic, showings=100):
    df = traffic.table
    return traffic.with_table(
        df.assign(click=np.random.default_rng(0).binomial(showings, df["chance"]))
    )


def marked_as_shuffled(traffic):
    """A tenth of the banners are marked, but were served as usual."""
    df = traffic.table[~traffic.table["shuffled"]]
    table = df.assign(shuffled=df["banner"] % 10 == 0)
    return Traffic(table, traffic.options | {"shuffled": "shuffled"})
