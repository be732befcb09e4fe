"""What every benchmark measures with."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

COMMAND = [sys.executable, "-m", "riskbeam.cli"]


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median, after a first call that may compile."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])


def process(*arguments: object, **environment: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a command. A small parent starts it, because a child's peak
    includes what it was forked from."""
    parent = (
        "import os, subprocess, sys, time; started = time.perf_counter();"
        "_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=-3).pid, 0);"
        "print(time.perf_counter() - started, usage.ru_maxrss); sys.exit(bool(status))"
    )
    command = [sys.executable, "-c", parent, *map(str, arguments)]
    taken, peak = subprocess.check_output(command, env=os.environ | environment).split()
    return float(taken), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def show(work: str, result: str) -> None:
    print(f"{work:<58} {result}", flush=True)
