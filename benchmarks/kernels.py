"""The DP, the quadrature and the sampler, through the public functions. Times are per banner."""

import ctypes
from functools import partial

import numpy as np

from sklearn_cfd import rank_probabilities, sample_orderings
from sklearn_cfd._kernels.runtime import INSTRUCTION_SETS, instruction_set

from timing import banners, compile_c, paper_dp, race, report

one_thread = partial(rank_probabilities, n_jobs=1)


def against_the_paper() -> None:
    for n, m, target in ((8, 40_000, 20), (12, 4000, 40), (16, 160, 60)):
        weights, rest = banners(m, n)
        baselines = paper_dp(n), paper_dp(n, any_size=True), paper_dp(n, "-march=native")
        for rank in (0, 1, n // 2):
            calls = [
                partial(one_thread, weights, rest, rank=rank, method=x) for x in ("auto", "dp")
            ]
            calls += [partial(baseline, weights, rest, rank) for baseline in baselines]
            assert all(np.allclose(call(), calls[2](), rtol=0, atol=1e-11) for call in calls)
            auto, dp, paper, any_size, native = np.divide(race(*calls, repeats=15), m)
            report(f"n = {n}, rank {rank}, default method", auto, paper, target)
            report("    method='dp'", dp, paper, target)
            report("    method='dp', baseline built for any n", dp, any_size)
            report("    method='dp', baseline built for this CPU", dp, native, target)
            report("    default, baseline built for this CPU", auto, native, target)


def threads() -> None:
    call = partial(rank_probabilities, *banners(2048, 16), rank=1, method="dp")
    two, one = race(partial(call, n_jobs=2), partial(call, n_jobs=1), repeats=15)
    report("DP, n = 16, two threads against one", two / 2048, one / 2048, 1.6)


def large_banners() -> None:
    baseline, small = paper_dp(16), banners(32, 16)
    for n, target in ((32, 4), (100, 1), (256, None)):
        for rank in (0, 1, 4, n // 2):
            ours = partial(one_thread, *banners(32, n), rank=rank)
            times = race(ours, partial(baseline, *small, 0))
            work = f"n = {n}, rank {rank}, against the paper at 16"
            report(work, times[0] / 32, times[1] / 32, target if rank < 5 else None)


def sampler() -> None:
    rng, m = np.random.default_rng(0), 100_000
    weights, rest = banners(m, 16)
    logits = np.log(weights)
    draw = partial(sample_orderings, random_state=0, n_jobs=1)
    shared, separate, gumbel = race(
        partial(draw, weights[0], rest[0], size=m),
        partial(draw, weights, rest),
        lambda: np.argsort(-logits - rng.gumbel(size=logits.shape), axis=1),
    )
    report("one draw of 16, of many from one banner", shared / m, gumbel / m, 1 / 3)
    report("one draw of 16, with its banner's set-up", separate / m, gumbel / m, 1 / 3)


def limits() -> None:
    """The DP against a loop that makes its n 2^(n-1) additions and nothing else."""
    lanes = 2 << instruction_set()
    flags = ([], ["-mavx2"], ["-mavx512f"])[instruction_set()]
    add = compile_c("add_rate.c", f"-DLANES={lanes}", *flags).add
    add.argtypes = [ctypes.c_long, ctypes.c_long]
    for n in (8, 12, 16):
        m = 2**22 >> n
        count = m // lanes * n * 2 ** (n - 1)
        dp, first_level, same_table = race(
            partial(one_thread, *banners(m, n), rank=0, method="dp"),
            partial(add, count, 256),
            partial(add, count, 2**n),
            repeats=30,
        )
        print(
            f"n = {n}: the DP runs at {first_level / dp:.0%} of the addition rate, and at "
            f"{same_table / dp:.0%} of the rate from a table of its size"
        )


if __name__ == "__main__":
    print("Instruction set:", INSTRUCTION_SETS[instruction_set()])
    for benchmark in (against_the_paper, threads, large_banners, sampler, limits):
        benchmark()
