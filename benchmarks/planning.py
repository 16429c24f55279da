"""Check plan_exploration against a simulator that shares no code with the package.

    python benchmarks/planning.py [accuracy] [power] [short] [guess] [time]

``accuracy`` runs each logger for 100,000 clicks, doubled until the curve's guard passes. It finds
the gap that such a log shows four times out of five, and asks the plan how many banners that gap
needs. Scaling one standard error to another length would not do: smoothing helps a short log's
curve more than a long one's.
``power`` checks the end result, on many logs of the planned length.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import sklearn_cfd as cfd

Z = ndtri(0.975) + ndtri(0.8)


def shuffle(m, n, rng):
    return np.argsort(rng.random((m, n)), axis=1)


def swap(m, n, a, b):
    order = np.tile(np.arange(n), (m, 1))
    order[np.arange(m), a] = b
    order[np.arange(m), b] = a
    return order


def pivot_swap(m, n, rng):
    return swap(m, n, 0, rng.integers(1, n, m))


def adjacent_swap(m, n, rng):
    upper = rng.integers(n - 1, size=m)
    return swap(m, n, upper, upper + 1)


def fair_pairs(m, n, rng):
    order = np.tile(np.arange(n), (m, 1))
    first = rng.integers(2, size=m)
    for upper in range(n - 1):
        heads = (first == upper % 2) & (rng.random(m) < 0.5)
        order[heads, upper : upper + 2] = [upper + 1, upper]
    return order


def loggers(n):
    """By name: the move, its share, and the policy that declares them."""
    moved = cfd.Rearranged
    return {
        "shuffle 5%": (shuffle, 0.05, moved.shuffled_top("rank", k=n, share=0.05)),
        "pivot swap 50%": (pivot_swap, 0.5, moved.pivot_swap("rank", share=0.5)),
        "adjacent swap 50%": (adjacent_swap, 0.5, moved.adjacent_swap("rank", share=0.5)),
        "fair pairs 100%": (fair_pairs, 1, moved.fair_pairs("rank")),
    }


class Shop:
    """Two models see a product's quality through noise. The old one shows its best n of 2n.

    ``click_rate`` is that of the top slot.
    """

    def __init__(self, n, click_rate, rng, n_pages=40_000, decay=0.7):
        self.n = n
        self.rng = rng
        self.curve = np.arange(1, n + 1) ** -decay
        quality = rng.normal(size=(n_pages, 2 * n))
        old = quality + rng.normal(size=quality.shape)
        best = np.argsort(-old, axis=1)[:, :n]
        quality = np.take_along_axis(quality, best, axis=1)
        self.old = np.take_along_axis(old, best, axis=1)
        self.new = 0.5 * self.old + 0.5 * quality + 0.5 * rng.normal(size=quality.shape)
        appeal = expit(quality + 0.5 * rng.normal(size=(n_pages, 1)) - 2)
        self.appeal = appeal * click_rate / appeal[:, 0].mean()

    def cost(self, move, share):
        mean = self.appeal.mean(axis=0)
        moved = mean[move(200_000, self.n, self.rng)].mean(axis=0)
        return share * (1 - moved @ self.curve / (mean @ self.curve))

    def serve(self, n_banners, move=shuffle, share=0.0, clicked_only=False):
        parts = []
        for done in range(0, n_banners, 100_000):
            m = min(100_000, n_banners - done)
            page = self.rng.integers(len(self.old), size=(m, 1))
            rank = np.tile(np.arange(self.n), (m, 1))
            moved = self.rng.random(m) < share
            rank[moved] = move(moved.sum(), self.n, self.rng)
            click = self.rng.random(rank.shape) < self.appeal[page, rank] * self.curve
            kept = click.any(axis=1) | (not clicked_only)
            parts.append((page[kept], rank[kept], click[kept]))
        page, rank, click = map(np.concatenate, zip(*parts, strict=True))
        banner, position = np.indices(rank.shape)
        columns = {"banner": banner, "position": position, "rank": rank, "click": click}
        columns |= {"old": self.old[page, rank], "new": self.new[page, rank]}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, copy=False)

    def compare(self, n_banners, move, share, policy):
        """The difference, its standard error, and whether the curve's guard passed."""
        df = self.serve(int(n_banners), move, share, clicked_only=True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            log = cfd.BannerLog(df, policy=policy, position_curve="fit")
            pair = cfd.compare_models(df[["new", "old"]], log=log, check=False).pairs.iloc[0]
        noisy = any("too noisy" in str(warning.message) for warning in caught)
        return pair["difference"], pair["std_error"], not noisy

    def banners_for(self, n_clicks):
        return int(n_clicks / (self.appeal.mean(axis=0) @ self.curve))


def plan(df, curve, policies=None, **options):
    log = cfd.BannerLog(df, policy=cfd.Deterministic(), position_curve=curve)
    return cfd.plan_exploration(
        df[["old", "new"]], log=log, baseline="old", loggers=policies, random_state=0, **options
    )


def accuracy():
    print("Planned over true. Targets: cost from 0.7 to 1.3, banners from 0.67 to 1.5.")
    rows = {}
    for n in (4, 10, 30):
        for click_rate in (0.01, 0.05, 0.3):
            shop = Shop(n, click_rate, np.random.default_rng(n))
            present = shop.serve(shop.banners_for(20_000))
            for name, (move, share, policy) in loggers(n).items():
                n_banners = shop.banners_for(100_000)
                while not (result := shop.compare(n_banners, move, share, policy))[2]:
                    n_banners *= 2
                gap = Z * result[1]
                planned = plan(present, shop.curve, {name: policy}, gap=gap).iloc[0]
                cost = shop.cost(move, share)
                rows[n, click_rate, name] = {
                    "gap": gap,
                    "true cost": cost,
                    "cost": planned["click_cost"] / cost,
                    "banners": planned["banners_needed"] / n_banners,
                }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(4).to_string())
    met = table["cost"].between(0.7, 1.3) & table["banners"].between(1 / 1.5, 1.5)
    print(table[["cost", "banners"]].agg(["min", "max"]).round(2), f"\nMissed: {(~met).sum()}")


def power(n_logs=200):
    print(f"Of {n_logs} logs of the planned length: those that show the gap, with a sound curve.")
    for n, name, gap in [
        (4, "shuffle 5%", 0.04),
        (10, "fair pairs 100%", 0.04),
        (30, "pivot swap 50%", 0.04),
        (10, "adjacent swap 50%", 0.3),  # here the guard sets the length
    ]:
        shop = Shop(n, 0.3, np.random.default_rng(n))
        logger = loggers(n)[name]
        planned = plan(shop.serve(30_000), shop.curve, {name: logger[2]}, gap=gap)
        needed = planned["banners_needed"][name]
        difference, error, sound = np.array(
            [shop.compare(needed, *logger) for _ in range(n_logs)]
        ).T
        shown = (difference - difference.mean() + gap > ndtri(0.975) * error) & (sound > 0)
        print(f"{n} slots, {name}, gap {gap}: {needed:,.0f} banners, {shown.mean():.0%}")


def short():
    print("Planned from a log of 250 clicks over planned from 100,000: the middle 8 of 10 logs.")
    shop = Shop(10, 0.05, np.random.default_rng(0))
    policies = {name: logger[2] for name, logger in loggers(10).items()}
    long = plan(shop.serve(shop.banners_for(100_000)), shop.curve, policies)
    logs = [shop.serve(shop.banners_for(250)) for _ in range(20)]
    ratios = pd.concat([plan(df, shop.curve, policies) / long for df in logs])
    print(ratios.drop(columns="days").groupby("logger").quantile([0.1, 0.9]).round(2))


def guess():
    print("Ten slots, seen position ** -0.7 as much as the top. The plan under other decays:")
    shop = Shop(10, 0.05, np.random.default_rng(0))
    df = shop.serve(300_000)
    plans = {decay: plan(df, np.arange(1, 11) ** -decay) for decay in (0.7, 0.3, 0.5, 0.9, 1.2)}
    print({decay: own.index[0] for decay, own in plans.items()}, plans[0.7], sep="\n")
    for column in ("click_cost", "banners_needed"):
        ratios = {decay: own[column] / plans[0.7][column] for decay, own in plans.items()}
        print(column, pd.DataFrame(ratios).round(2), sep="\n")


def timing():
    for n in (10, 30):
        shop = Shop(n, 0.05, np.random.default_rng(0))
        df = shop.serve(1_000_000)
        start = time.process_time()
        log = cfd.BannerLog(df, policy=cfd.Deterministic(), position_curve=shop.curve)
        built = time.process_time()
        cfd.plan_exploration(df[["old", "new"]], log=log, baseline="old", random_state=0)
        spent = time.process_time() - built
        print(
            f"A million banners of {n}: {spent:.1f} s of CPU (target 60), "
            f"{spent / (built - start):.1f} times as long as building the log"
        )


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "power": power, "short": short, "guess": guess, "time": timing}
    for part in sys.argv[1:] or parts:
        parts[part]()
