"""Errors, warnings and the argument checks that raise them."""

import math
import sys
import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from sklearn_cfd._typing import Seed


class Finding(str):
    """A reason to doubt a result. It is its own message: the cause, and then the fix."""

    code: str  # stable across releases
    cause: str
    fix: str

    def __new__(cls, code: str, cause: str, fix: str = "") -> "Finding":
        finding = super().__new__(cls, f"{cause} {fix}".strip())
        vars(finding).update(code=code, cause=cause, fix=fix)
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return Finding, (self.code, self.cause, self.fix)


# The checks that ran, by name, each with what it found.
Findings = dict[str, list[Finding]]


class ReliabilityWarning(UserWarning):
    """The number was computed, but there is a reason not to rely on it.

    Examples
    --------
    To stop at the first one:

    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ReliabilityWarning)
    """


class BannerError(ValueError):
    """Bad input that belongs to certain banners. The parts stay apart so partitions can merge."""

    unit = "banner"

    def __init__(self, cause: str, first: Any, count: int, fix: str) -> None:
        super().__init__(cause, first, count, fix)
        self.cause, self.first, self.count, self.fix = cause, first, count, fix

    def __str__(self) -> str:
        where = f"{counted(self.count, self.unit)}, first in {self.unit} {self.first!r}"
        return f"{self.cause} ({where}). {self.fix}"


class MissingIdError(BannerError):
    unit = "row"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def plain(value: Any) -> Any:
    """A label without NumPy's type in its repr."""
    if isinstance(value, tuple):
        return tuple(plain(part) for part in value)
    return value.item() if isinstance(value, np.generic) else value


def warn(message: str) -> None:
    """Issue a ReliabilityWarning that points at the first caller outside this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("sklearn_cfd"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReliabilityWarning, stacklevel=level)


def warn_of(findings: Findings) -> None:
    for found in findings.values():
        for finding in found:
            warn(finding)


def check_option(name: str, value: Any, options: Sequence[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(f"{name} must be one of {list(options)}, got {value!r}.")


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}, got {value!r}.")
    return int(value)


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, *, closed: bool = True
) -> float:
    number = float(value) if isinstance(value, Real) else math.nan
    if not math.isfinite(number) or not (low <= number <= high if closed else low < number < high):
        left, right = "[]" if closed else "()"
        raise ValueError(
            f"{name} must be a finite number in {left}{low}, {high}{right}, got {value!r}."
        )
    return number


def as_generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if not (random_state is None or isinstance(random_state, np.random.Generator)):
        check_integer("random_state", random_state, 0)
    return np.random.default_rng(random_state)
