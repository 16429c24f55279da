"""The sentence that a report opens with."""

from collections.abc import Hashable

import pandas as pd
from scipy import stats

from sklearn_cfd._errors import counted
from sklearn_cfd.inspection import ModelComparison


def decide(
    comparison: ModelComparison, baseline: Hashable, n_banners: int, checked: bool
) -> tuple[Hashable | None, str]:
    """The winner, if any, and the verdict."""
    failed = sum(bool(found) for found in comparison.warnings.values())
    if not checked:
        return None, "No verdict: the log was built with check=False, so nothing vouches for it."
    if failed:
        return (
            None,
            f"No verdict: {counted(failed, 'check')} failed, so the comparison may be wrong.",
        )
    table, alpha = (
        comparison.against(baseline).sort_values("difference", kind="stable"),
        1 - comparison.confidence_level,
    )
    clear = table["p_value"] < alpha
    better, base = table[clear & (table["difference"] < 0)], _quoted(baseline)
    if len(better):
        winner = better.index[0]
        best = (
            ""
            if len(better) == 1
            else f", by the widest margin of the {len(better)} models that do"
        )
        return winner, f"{_quoted(winner)} beats {base}{best}."
    undecided = table[~clear & (table["std_error"] > 1e-13)]
    if not len(undecided):
        how = (
            "is clearly worse"
            if clear.all()
            else "is worse, or orders the products just as it does"
        )
        return None, f"No model beats {base}: each {how}."
    more = _banners_needed(undecided.iloc[0], alpha / len(table)) * n_banners
    question = f"This log cannot tell whether {_quoted(undecided.index[0])} beats {base}"
    if not more < 1000 * n_banners:
        return None, f"{question}: the gap is too small for even 1,000 times the banners to show."
    return (
        None,
        f"{question}: if the gap holds, about {float(f'{more:.2g}'):,.0f} more banners would.",
    )


def _banners_needed(pair: pd.Series, alpha: float) -> float:
    """How many more logs of this size give a gap like this one an 80% chance of showing."""
    needed = (stats.norm.isf(alpha / 2) + stats.norm.ppf(0.8)) * pair["std_error"]
    return max((needed / max(abs(pair["difference"]), 1e-100)) ** 2 - 1, 0.1)


def _quoted(name: Hashable) -> str:
    return f"“{name}”"
