import os
import signal
import subprocess
import sys
import time

import joblib
import pytest
from threadpoolctl import threadpool_limits

from sklearn_cfd import rank_probabilities
from sklearn_cfd._kernels.runtime import thread_count


def test_threads_respect_every_limit(two_threads):
    most = thread_count(None)
    assert thread_count(1) == 1
    assert thread_count(10**6) == thread_count(-1) == most
    assert thread_count(-2) == max(most - 1, 1)
    with threadpool_limits(1, user_api="openmp"):
        assert thread_count(2) == 1
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)(joblib.delayed(thread_count)(2) for _ in "ab") == [1, 1]


def test_omp_num_threads(two_threads, tmp_path):
    code = "from sklearn_cfd._kernels.runtime import thread_count; print(thread_count(2))"
    env = {**os.environ, "OMP_NUM_THREADS": "1"}
    assert subprocess.check_output([sys.executable, "-c", code], env=env, cwd=tmp_path) == b"1\n"


def test_unknown_instruction_set(monkeypatch):
    monkeypatch.setenv("SKLEARN_CFD_SIMD", "mmx")
    with pytest.raises(ValueError, match=r"mmx.*portable"):
        rank_probabilities([1, 2], 0)


@pytest.mark.parametrize(
    "call",
    [
        "rank_probabilities(np.ones((400_000, 20)), 1, rank=9, method='dp')",
        "rank_probabilities(np.ones((50_000, 256)), 1, rank=128)",
    ],
)
def test_ctrl_c_stops_a_long_call(call, tmp_path):
    code = (
        "import signal, numpy as np; from sklearn_cfd import rank_probabilities; "
        f"signal.signal(signal.SIGINT, signal.default_int_handler); print(flush=True); {call}"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            # Left alone, either call runs for many minutes.
            error = child.communicate(timeout=60)[1].decode()
        finally:
            child.kill()
    assert "KeyboardInterrupt" in error
    assert "_marginals" in error
