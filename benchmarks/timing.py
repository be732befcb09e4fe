"""What every benchmark measures with."""

import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path

from riskbeam.scenes.llvm import prefer_packaged_llvm

COMMAND = [sys.executable, "-m", "riskbeam.cli"]
RELEASED = "55c6b61"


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


def unpack_release(folder: Path) -> Path:
    """The released commit, as a folder for PYTHONPATH. It runs on the same libraries."""
    prefer_packaged_llvm()  # it inherits this choice; by itself it finds only the wheel
    packed = subprocess.check_output(["git", "archive", RELEASED], cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder / "source", filter="data")
    shutil.move(folder / "source/core", folder / "released/riskbeam")
    for package in ("analysis", "calibration", "cli", "measured", "pipeline", "scenes", "simulate"):
        shutil.move(folder / "source" / package, folder / "released/riskbeam")
    return folder / "released"
