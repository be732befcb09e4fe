"""Every speed claim, as a ratio against its baseline in this one run.

python benchmarks/run.py [PART ...]
"""

import os
import platform
import sys

import streaming

import maps
import mathematics
import measurements
import networks
import tracing
import whole_runs

PARTS = (
    *tracing.PARTS,
    *mathematics.PARTS,
    *whole_runs.PARTS,
    *streaming.PARTS,
    *networks.PARTS,
    maps.scene_from_a_map,
    measurements.select,
)

if __name__ == "__main__":
    parts = {each.__name__: each for each in PARTS}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(parts)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or parts:
        parts[name]()
