"""Stands in for a walk test, so that docs/guides/network.md can be followed without a network.

python examples/practice_walk.py LOG [SPOTS]

It reads site.toml and cells.csv, and writes simulated readings to LOG: along streets, or at the
places of the table SPOTS. Its world differs from the table of cells, as a real one would. The first
cell is turned by 30 degrees, all are 6 dB weaker, and the signal is shadowed and noisy.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import riskbeam

TURN_DEG, WEAKER_DB, SHADOWING_DB, NOISE_DB = 30, 6, 3, 2


def true_coverage(spots):
    cells = pd.read_csv("cells.csv")
    cells.loc[0, "azimuth"] += TURN_DEG
    with tempfile.TemporaryDirectory() as out:
        cells.to_csv(table := Path(out, "true_cells.csv"), index=False)
        places = None if spots is None else pd.read_csv(spots)[["x", "y"]].to_numpy()
        found = riskbeam.run_coverage("site.toml", places, out, {"network.cells": str(table)})
        return pd.read_csv(found.path)


def shadowing_db(xy, cell):
    """A sum of waves, so that a place has the same shadow on every walk."""
    random = np.random.default_rng(cell)
    waves = np.cos(xy @ random.normal(0, 1 / 30, (2, 50)) + random.uniform(0, 2 * np.pi, 50))
    return SHADOWING_DB * waves.sum(axis=1) / 5


def walk(log, spots=None):
    rows = true_coverage(spots)
    if spots is None:  # every fourth metre, along streets 40 m apart
        rows = rows[(rows.x % 40 < 2) & (rows.y % 4 < 2) | (rows.y % 40 < 2) & (rows.x % 4 < 2)]
    xy, random, readings = rows[["x", "y"]].to_numpy(), np.random.default_rng(0), []
    for cell in pd.read_csv("cells.csv").PCI:
        level = rows[f"rsrp_dbm_{cell}"] - WEAKER_DB + shadowing_db(xy, cell)
        level += random.normal(0, NOISE_DB, len(rows))
        readings.append(rows[["latitude", "longitude"]].assign(PCI=cell, RSRP=level.round(1)))
    table = pd.concat(readings).sort_index(kind="stable").dropna()
    table.to_csv(log, index=False)
    print(f"Wrote {len(table):,} simulated readings to {log}")


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    walk(*sys.argv[1:])
