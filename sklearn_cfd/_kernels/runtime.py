"""Choose the instruction set and the number of threads for a kernel call."""

import multiprocessing
import os
from functools import cache
from numbers import Integral

import joblib

from sklearn_cfd._kernels import _marginals

INSTRUCTION_SETS = ("portable", "avx2", "avx512")

# GNU OpenMP hangs in a child that was forked after its parent started threads. The first test
# covers a child that imports this package only after the fork.
_forked = (
    multiprocessing.parent_process() is not None
    and multiprocessing.get_start_method(allow_none=True) == "fork"
)


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)

_cpu_count = cache(joblib.cpu_count)


def available_instruction_sets() -> list[str]:
    """Those that this CPU runs, slowest first."""
    return [name for isa, name in enumerate(INSTRUCTION_SETS) if _marginals.supports(isa)]


def instruction_set() -> int:
    """The fastest available, unless ``SKLEARN_CFD_SIMD`` names another."""
    available = available_instruction_sets()
    name = os.environ.get("SKLEARN_CFD_SIMD") or available[-1]
    if name not in available:
        raise ValueError(
            f"SKLEARN_CFD_SIMD={name!r} does not run on this CPU. Unset it, or use one of "
            f"{available}."
        )
    return INSTRUCTION_SETS.index(name)


def thread_count(n_jobs: int | None) -> int:
    """``n_jobs``, capped by OpenMP's limit, which joblib and threadpoolctl also set."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")
    limit = 1 if _forked else min(_marginals.max_threads(), _cpu_count())
    if n_jobs is None:
        return limit
    return int(min(n_jobs, limit) if n_jobs > 0 else max(limit + 1 + n_jobs, 1))
