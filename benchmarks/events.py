"""join_events against a plain pandas merge, on simulated events.

Usage: python benchmarks/events.py [rows]

The merge only looks each click up. It drops no repeat and checks nothing.
"""

import sys
import tracemalloc

import numpy as np
import pandas as pd

from sklearn_cfd.io import join_events

from timing import race, report

KEY = ["banner", "product"]


def events(n_rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Banners of 10 from 100,000 products, five to a session. One row in 20 is clicked."""
    rng = np.random.default_rng(0)
    banner, position = np.divmod(np.arange(n_rows), 10)
    product = rng.integers(10_000, size=n_rows) * 10 + position
    impressions = pd.DataFrame({"banner": banner, "position": position, "product": product})
    impressions = impressions.assign(session=banner // 5, time=banner * 10)
    clicks = impressions.sample(frac=0.05, random_state=0).drop(columns="position")
    return impressions, clicks.assign(time=clicks["time"] + 3)


def merge(impressions: pd.DataFrame, clicks: pd.DataFrame) -> pd.DataFrame:
    return impressions.merge(clicks[KEY].assign(click=1), on=KEY, how="left")


def compare(work: str, impressions: pd.DataFrame, clicks: pd.DataFrame, **options: str) -> None:
    given = clicks.drop(columns="banner") if options else clicks
    calls = [lambda: join_events(impressions, given, **options), lambda: merge(impressions, clicks)]
    assert calls[0]()["click"].sum() == len(clicks)
    report(work, *race(*calls, repeats=3), target=1 / 3)


def bytes_a_row(n_rows: int) -> float:
    impressions, clicks = events(n_rows)
    tracemalloc.start()
    join_events(impressions, clicks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / n_rows


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(dict.fromkeys(KEY, str))


if __name__ == "__main__":
    n_rows = int(sys.argv[1]) if sys.argv[1:] else 10_000_000
    impressions, clicks = events(n_rows)
    compare("integer ids", impressions, clicks)
    compare("clicks with no banner id", impressions, clicks, session="session", time="time")
    compare("text ids", as_text(impressions), as_text(clicks))
    untidy = pd.concat([impressions, impressions[: n_rows // 10]]).sample(frac=1, random_state=0)
    compare("shuffled, with a tenth repeated", untidy, clicks)
    for size in (n_rows // 10, n_rows):
        print(f"peak memory at {size:,} rows: {bytes_a_row(size):.0f} bytes a row")
