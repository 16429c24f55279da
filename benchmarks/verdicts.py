"""How often a report is confidently wrong, over simulated users, loggers and trackers.

Each log is asked about three candidates, one report each. A verdict is
  wrong       if it crowns a candidate that earns no more than the baseline, or calls one worse that
              is better on both clicks and disagreement;
  right       if it crowns the better one, rejects the worse, or finds no gain in the equal one;
  unreliable  if a guard failed, or the log was refused;
  undecided   otherwise.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import sklearn_cfd as cfd

import worlds

OUTCOMES = ["right", "undecided", "unreliable", "wrong"]
CANDIDATES = ["better", "equal", "worse"]
CELL = ["users", "logger", "tracker", "banners"]
RIGHT_WITHOUT_A_WINNER = [("worse", "worse"), ("worse", "equal"), ("undecided", "equal")]
MOST_WRONG = 0.025
LEAST_RIGHT = 0.8


def declare(logger: str) -> dict[str, Any]:
    """The log's arguments, as the manual advises for this logger."""
    if logger == "warm":
        return {"policy": cfd.PlackettLuce("weight", rest_weight="rest")}
    if logger == "cold":
        options = {"policy": cfd.PlackettLuce("weight", rest_weight="rest")}
    elif logger == "ab":
        options = {"policy": cfd.ABTest({"rank": 0.5, "rival_rank": 0.5})}
    elif logger == "greedy":
        n = worlds.N_CANDIDATES
        options = {"policy": cfd.EpsilonGreedy("rank", epsilon=worlds.EPSILON, n_candidates=n)}
    elif logger == "slice":
        options = {"policy": cfd.Deterministic(), "shuffled": "shuffled"}
    else:
        options = {"policy": cfd.Repeated("query", "product", feedback=True), "time": "time"}
    return options | {"position_curve": "fit"}


def outcome(status: str, candidate: str, gain: float, difference: float) -> str:
    """``gain`` is the candidate's true change in clicks, and ``difference`` in disagreement."""
    if status == "unreliable":
        return status
    earns_more = gain > 0 and candidate != "equal"
    if status == "better":
        return "right" if earns_more else "wrong"
    if status == "worse" and earns_more and difference < 0:
        return "wrong"
    is_right = (status, candidate) in RIGHT_WITHOUT_A_WINNER
    return "right" if is_right else "undecided"


def ask(rows: pd.DataFrame, logger: str) -> Iterator[dict[str, Any]]:
    """The report on each candidate, and the difference that plain pairwise sees."""
    try:
        log = cfd.BannerLog(rows, cluster="user", **declare(logger))
    except (ValueError, ArithmeticError) as error:
        yield from [{"status": "unreliable", "why": f"refused: {error}"}] * len(CANDIDATES)
        return
    level = cfd.pairwise_disagreement(None, rows["baseline"], log=log)
    for name in CANDIDATES:
        plain = cfd.pairwise_disagreement(None, rows[name], log=log) - level
        try:
            report = cfd.make_report(rows[["baseline", name]], log=log, baseline="baseline")
        except (ValueError, ArithmeticError) as error:
            yield {"status": "unreliable", "why": f"refused: {error}", "plain": plain}
            continue
        assert (report.winner == name) == (report.status == "better")
        measured = report.comparison.against("baseline").loc[name]
        yield {
            "status": report.status,
            "why": " ".join(report.to_dict()["findings"]),
            "plain": plain,
            "estimate": measured["difference"],
            "std_error": measured["std_error"],
            "curve_lift": report.paired_lift["lift"].get((name, "curve"), np.nan),
        }


def make_world(
    users: str, logger: str, n_banners: int, seed: int, gap: float
) -> tuple[pd.DataFrame, worlds.Truth]:
    """The whole log with a column for each model. It depends on nothing but these arguments."""
    cell = [worlds.USERS.index(users), worlds.LOGGERS.index(logger), n_banners]
    rng = np.random.default_rng([seed, *cell])
    df = worlds.simulate(users, logger, n_banners, rng)
    truth = worlds.Truth.of(users, df, rng)
    return df.assign(**worlds.make_models(df, truth, gap, worse_copies=seed % 2 == 0)), truth


def run(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    for seed, users, logger, size in itertools.product(seeds, args.users, args.loggers, args.sizes):
        df, truth = make_world(users, logger, size, seed, args.gap)
        clicks = {name: truth.clicks(df[name]) for name in ["baseline", *CANDIDATES]}
        levels = {name: truth.disagreement(df[name]) for name in clicks}
        for tracker in args.trackers:
            answers = ask(worlds.track(tracker, df), logger)
            for name, answer in zip(CANDIDATES, answers, strict=True):
                gain = clicks[name] / clicks["baseline"] - 1
                difference = levels[name] - levels["baseline"]
                yield {
                    **dict(zip(CELL, (users, logger, tracker, size), strict=True)),
                    "seed": seed,
                    "candidate": name,
                    "gain": gain,
                    "difference": difference,
                    "outcome": outcome(answer["status"], name, gain, difference),
                    **answer,
                }


def count(results: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    table = pd.crosstab([results[name] for name in by], results["outcome"])
    return table.reindex(columns=OUTCOMES, fill_value=0).rename_axis(columns=None)


def show(results: pd.DataFrame) -> None:
    print(
        "True change in clicks", results.groupby("candidate")["gain"].describe().round(3), sep="\n"
    )
    whole = results[results["tracker"] == "whole"]
    unequal = whole[whole["candidate"] != "equal"].dropna(subset="plain")
    flipped = (unequal["plain"] * unequal["difference"] < 0).mean()
    print(f"\nOn whole lists, plain pairwise prefers the worse model in {flipped:.0%} of cases")
    print("", count(results, ["tracker", "banners"]).to_string(), sep="\n")
    for factor in ("users", "logger", "candidate") if len(whole) else ():
        print("\nWhole lists", count(whole, ["banners", factor]).to_string(), sep="\n")

    better = results[(results["candidate"] == "better") & (results["status"] != "unreliable")]
    better = better[better["banners"] == results["banners"].max()].dropna(subset="curve_lift")
    sizes = better.groupby(["tracker", "users"])[["gain", "curve_lift"]].mean()
    print("\nThe better candidate's true gain, and the curve's", sizes.round(3), sep="\n")

    refusals = results[results["outcome"] == "unreliable"]
    causes = refusals.groupby(["tracker", refusals["why"].str[:70]]).size()
    print("\nFindings of the unreliable verdicts", causes.to_string(), sep="\n")

    cells = count(results, CELL)
    shares = cells.div(cells.sum(axis=1), axis=0)
    must_decide = shares.eval(f"tracker == 'whole' and banners == {results['banners'].max()}")
    for title, missed in {
        f"over {MOST_WRONG:.1%} wrong": shares["wrong"] > MOST_WRONG,
        f"of whole lists under {LEAST_RIGHT:.0%} right at the largest size": must_decide
        & (shares["right"] < LEAST_RIGHT),
    }.items():
        print(f"\nCells {title}: {missed.sum()}")
        if missed.any():
            print(cells[missed].to_string())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    factors = {"users": worlds.USERS, "loggers": worlds.LOGGERS, "trackers": worlds.TRACKERS}
    for name, choices in factors.items():
        parser.add_argument(f"--{name}", nargs="+", choices=choices, default=choices)
    parser.add_argument("--sizes", nargs="+", type=int, default=[3000, 30_000], help="in banners")
    parser.add_argument("--seeds", type=int, default=4, help="an even number tests both biases")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--gap", type=float, default=0.02, help="in true disagreement")
    parser.add_argument("--csv", help="where to save every verdict")
    args = parser.parse_args()

    warnings.simplefilter("ignore", cfd.ReliabilityWarning)  # the status carries them
    results = pd.DataFrame(run(args))
    if args.csv:
        results.to_csv(args.csv, index=False)
    print(f"Simulated clicks: {len(results):,} verdicts in {time.process_time():.0f} s of CPU\n")
    show(results)


if __name__ == "__main__":
    main()
