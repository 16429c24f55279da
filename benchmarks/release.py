"""Run benchmark scripts in turns on this checkout and on a release.

Usage: python benchmarks/release.py logs.py main_job.py

The release, or the commit in SKLEARN_CFD_COMMIT, is built from git. To reuse a built copy, name its
folder in SKLEARN_CFD_RELEASE.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

COMMIT = os.environ.get("SKLEARN_CFD_COMMIT", "a750a57")
HERE = Path(__file__).resolve().parent


@contextmanager
def first_release() -> Iterator[Path]:
    if built := os.environ.get("SKLEARN_CFD_RELEASE"):
        yield Path(built)
        return
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "source"), Path(folder, "built")
        subprocess.run(["git", "clone", "-q", HERE.parent, source], check=True)
        subprocess.run(["git", "checkout", "-q", COMMIT], cwd=source, check=True)
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target"]
        subprocess.run([*install, target, source], check=True)
        yield target


def run(package: Path, script: str, *arguments: str) -> tuple[str, float, float]:
    """A script's output, seconds and peak megabytes, with the package found in that folder."""
    start, env = time.perf_counter(), {**os.environ, "PYTHONPATH": str(package)}
    command = [sys.executable, str(HERE / script), *arguments]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{script} failed on {package}")
    return output, time.perf_counter() - start, usage.ru_maxrss / 1024


if __name__ == "__main__":
    with first_release() as old:
        for script in sys.argv[1:]:
            for name, package in ((COMMIT, old), ("this checkout", HERE.parent)):
                output, seconds, megabytes = run(package, script)
                print(f"== {script} on {name}: {seconds:.1f} s, {megabytes:.0f} MB\n{output}")
