"""What the guards cost, and how often they warn of a right log, and how often of a spoilt one.

All clicks are simulated. Name a function, such as ``data_power``, to run only that part.
"""

import sys
import time
import warnings
from collections import Counter
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.linear_model import Ridge

from sklearn_cfd import BannerLog, CounterfactualDisagreement, Policy, compare_models
from sklearn_cfd._sums import settle
from sklearn_cfd.datasets import make_banner_log
from sklearn_cfd.guards import Context
from sklearn_cfd.guards._run import all_guards
from sklearn_cfd.log import view_of

from logs import POLICY, clicked_banners
from timing import race, report

sys.path.append(str(Path(__file__).parents[1] / "tests" / "guards"))
import trackers

ON_DATA = ("cut_lists", "shifted_clicks", "copied_clicks", "click_counts", "not_shuffled")
# Each fault, and the codes that name it.
FAULTS = {
    "cut at the last click": (trackers.cut_at_last_click, {"cut_lists"}),
    "cut by scrolling": (trackers.only_scrolled, {"cut_lists"}),
    "clicks one slot down": (partial(trackers.shifted, by=1), {"shifted_clicks"}),
    "clicks one slot up": (partial(trackers.shifted, by=-1), {"shifted_clicks"}),
    "joined by session": (trackers.joined_by_session, {"copied_clicks", "repeated_banners"}),
    "logged twice": (trackers.logged_again, {"repeated_banners"}),
    "summed over 20 showings": (partial(trackers.summed, showings=20), {"summed_clicks"}),
    "marked, not shuffled": (trackers.marked_as_shuffled, {"not_shuffled"}),
}
CODES = set().union(*(codes for _, codes in FAULTS.values()))


class Noisy(Policy):
    def sample_orderings(self, banners, size, rng):
        return np.argsort(rng.random((len(banners), size, banners.n_shown)), axis=2)


def cost() -> None:
    df = make_banner_log(1_000_000, n_candidates=8, n_features=6, random_state=0)
    for name, table in (("a million banners", df), ("all clicked", clicked_banners(1_000_000))):
        builds = (partial(BannerLog, table, policy=POLICY, check=c) for c in (True, False))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # those banners are in no policy's order
            report(f"build with the guards, {name}", *race(*builds), 1 / 1.15)
    log, X, y = BannerLog(df, policy=POLICY), df[["x0", "x1"]], df["click"]
    model, fold = Ridge().fit(X, y), df["banner"] % 5 == 0
    for name, rows in (("whole log", (X, y)), ("a fifth", (X[fold], y[fold]))):
        calls = (partial(CounterfactualDisagreement(log, check=c), model, *rows) for c in (1, 0))
        report(f"scorer with the guards, {name}", *race(*calls, repeats=25), 1 / 1.2)
    for n, policy in ((6, Noisy()), (12, POLICY), (16, POLICY), (100, POLICY), (256, POLICY)):
        df = make_banner_log(120_000 // n, n_slots=n, n_candidates=2 * n, random_state=0)
        df["click"] *= df["banner"] < 20
        builds = (partial(BannerLog, df, policy=policy, check=c, n_jobs=1) for c in (True, False))
        on, off = race(*builds, repeats=1)
        print(f"{n} slots, {type(policy).__name__}: the guards add {on - off:.2f} s on one thread")


def false_alarms() -> None:
    warnings.simplefilter("ignore")
    for n_banners, n_logs in ((300, 400), (3000, 200), (30_000, 40), (100_000, 20)):
        alarms = np.zeros(3, dtype=int)
        for seed in range(n_logs):
            temperature = (1, 0.3)[seed % 2]
            df = make_banner_log(n_banners, temperature=temperature, random_state=seed)
            df["user"] = df["banner"] // 5
            clicked = df[df.groupby("banner")["click"].transform("max") > 0]
            for case, (table, cluster) in enumerate([(df, None), (df, "user"), (clicked, None)]):
                log = BannerLog(table, policy=POLICY, cluster=cluster)
                scores = table[["relevance", "weight", "x0"]]
                found = compare_models(scores, log=log, y_true=log.target).warnings
                alarms[case] += bool(found["policy"] or found["leak"])
        print(f"{n_logs} logs of {n_banners:,}: plain, clustered, clicked only: {alarms} alarms")


def data_cost() -> None:
    df = make_banner_log(500_000, n_candidates=8, n_features=6, shuffled_share=0.1, random_state=0)
    view = view_of(BannerLog(df, policy=POLICY, shuffled="shuffled", check=False))
    for name in ON_DATA:
        guard, times = all_guards()[name], []
        for _ in range(7):
            start = time.process_time()
            list(guard.judge(settle(guard.measure(view)), Context(view.schema)))
            times.append(time.process_time() - start)
        print(f"{name} on 3 million rows: {1000 * min(times):.1f} ms")


def data_false_alarms() -> None:
    rng = np.random.default_rng(0)
    worlds = list(product(trackers.POLICIES, trackers.SIZES, trackers.USERS))
    for n_banners, n_logs in ((30, 140), (300, 280), (3000, 280), (30_000, 40), (300_000, 4)):
        alarms = []
        for seed, k in enumerate(rng.permutation(n_logs + -n_logs % len(worlds))[:n_logs]):
            policy, sizes, users = world = worlds[k % len(worlds)]
            rate = rng.choice([0.1, 0.5, 1])
            traffic = trackers.simulate(
                n_banners, policy, sizes=sizes, users=users, rate=rate, seed=seed
            )
            traffic = trackers.clicked_only(traffic) if rng.random() < 0.3 else traffic
            try:
                found = traffic.findings(cluster=rng.choice([None, "session"]))
            except ValueError:  # a tiny log may have no usable pair
                n_logs -= 1
                continue
            alarms += [(code, *world) for code in found.keys() & CODES]
        print(f"{n_logs} right logs of {n_banners:,}: {len(alarms)} alarms", *alarms)


def data_power() -> None:
    for n_banners, n_seeds in ((500, 3), (5000, 3), (40_000, 1)):
        print(f"Of {n_seeds} logs of {n_banners:,} a policy, those whose fault is named:")
        for name, (spoil, codes) in FAULTS.items():
            named = Counter()
            for policy, seed in product(trackers.POLICIES, range(n_seeds)):
                scrolls = spoil is trackers.only_scrolled
                traffic = spoil(trackers.simulate(n_banners, policy, scrolls=scrolls, seed=seed))
                named[policy] += bool(traffic.findings().keys() & codes)
            print(f"  {name:<25}", *(f"{policy} {n}" for policy, n in named.items()), sep="  ")


if __name__ == "__main__":
    parts = (cost, false_alarms, data_cost, data_false_alarms, data_power)
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
