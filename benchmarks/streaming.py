"""The figures for `riskbeam channels`."""

import tempfile
from pathlib import Path

import numpy as np

from timing import COMMAND, process, show


def streaming() -> None:
    """Munich's square, with 8 antennas and 64 subcarriers, in whole processes."""
    area = "users.x=[0,100] users.y=[50,150] link.bandwidth_hz=20e6"
    with tempfile.TemporaryDirectory() as scratch:
        for count in (counts := (50_000, 500_000)):
            xy = np.random.default_rng(0).uniform((0, 50), (100, 150), (count, 2))
            np.savetxt(Path(scratch, f"{count}.csv"), xy, "%.3f", ",", header="x,y", comments="")
        ways = {
            "a table of 50,000": [("--positions", f"{scratch}/{n}.csv") for n in counts],
            "a grid of 0.38 m": [("--spacing", step) for step in (0.38, 0.12)],
        }
        command = [*COMMAND, "channels", "munich", "--out", scratch, "--set", area]
        process(*command)  # compiles the kernels, which takes memory of its own
        for name, (few, many) in ways.items():
            (short, low), (long, high) = process(*command, *few), process(*command, *many)
            show(
                f"channels, {name}: {short:.1f} s, {low:.0f} MB; ten times as many",
                f"{long:.1f} s, {high / low:.2f} times the memory",
            )


PARTS = (streaming,)
