"""A simulated network with a turned, tilted and weakened cell: do the planted values come back?

python benchmarks/planted.py [RUNS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from maps import ORIGIN, city, write_map
from networks import Network
from riskbeam.arrays import Floats
from riskbeam.twins.summary import FitSummary
from timing import show

STATED = pd.DataFrame(
    {"PCI": [*"ABC"], "x": [5, 5, 125], "y": [5, 5, 95], "height": 45, "azimuth": [30, 200, 240]}
).assign(tilt=8, rs_power=15, hbw=65, vbw=15, gain=16)
COLUMNS = {"bearing_deg": "azimuth", "tilt_deg": "tilt", "rs_power_dbm": "rs_power"}
SITE = """[scene]
file = "town.osm"
origin = [{}, {}]
[network]
cells = "cells.csv"
[tracing]
max_depth = 1
diffraction = false
diffuse_reflection = false
over_roofs = true
""".format(*ORIGIN)
REACH = 200  # metres


def write_site(folder: Path, cells: pd.DataFrame = STATED) -> Path:
    write_map(folder / "town.osm", city(40))
    cells.to_csv(folder / "cells.csv", index=False)
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml"


def walk(
    site: Path, true: pd.DataFrame, count: int, random: np.random.Generator, *overrides: str,
    noise_db: float = 3, shadowing_db: float = 0,
) -> pd.DataFrame:  # fmt: skip
    """Each cell's RSRP at so many outdoor places, as `coverage` gives it for the `true` cells."""
    true.to_csv(table := site.with_name("true.csv"), index=False)
    network = Network(f"network.cells={table}", *overrides, scene=site)
    positions, free = network.site.stand(random.uniform(-REACH, REACH, (3 * count, 2)))
    positions = positions[free][:count]
    level = network.predict(positions=positions)[1].of_cells
    level += noise_db * random.normal(size=level.shape)
    level += shadowing_db * _shadowing(positions[:, :2], level.shape, random)
    wide = pd.DataFrame(level, columns=true.PCI).assign(x=positions[:, 0], y=positions[:, 1])
    return wide.melt(["x", "y"], var_name="PCI", value_name="rsrp").dropna().round(2)


def _shadowing(xy: Floats, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    """Gudmundson's, with a correlation distance of 40 m."""
    return np.linalg.cholesky(np.exp(-cdist(xy, xy) / 40)) @ random.normal(size=shape)


def fitted(site: Path, table: pd.DataFrame) -> FitSummary:
    """As `riskbeam fit`, without its files."""
    from riskbeam.measured.fitting.fit import fit_twin, with_diffuse_term
    from riskbeam.measured.fitting.observations import read_observations
    from riskbeam.progress import Reporter
    from riskbeam.scenes.catalog import open_experiment

    table.to_csv(path := site.with_name("walk.csv"), index=False)
    experiment = open_experiment(site)
    seen = read_observations(path, experiment)
    return fit_twin(*with_diffuse_term(experiment, seen), seen, Reporter(), experiment).summary


def recovery(runs: int, count: int, weakest_dbm: float = -np.inf, **errors: float) -> pd.DataFrame:
    """One row for each run, cell and value. In each run, another cell is off, by other amounts."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        site = write_site(Path(folder))
        for run in range(runs):
            random, true = (
                np.random.default_rng(run),
                STATED.astype(dict.fromkeys(COLUMNS.values(), float)),
            )
            planted = [
                random.choice([-1, 1]) * random.uniform(10, 40),
                random.uniform(2, 6),
                -random.uniform(3, 12),
            ]
            true.loc[run % 3, [*COLUMNS.values()]] += planted
            table = walk(site, true, count, random, **errors)
            summary = fitted(site, table[table.rsrp > weakest_dbm])
            for k, row in true.iterrows():
                for name, column in COLUMNS.items():
                    value = summary.cells[row.PCI].get(name)
                    off = value and (value.value - row[column] + 180) % 360 - 180
                    within = bool(value) and value.low <= value.value - off <= value.high
                    told = bool(value) and value.differs
                    found.append((name, k == run % 3, off, within, told))
    return pd.DataFrame(found, columns=["value", "planted", "off", "within", "told"])


if __name__ == "__main__":
    for label, count, conditions in (
        ("100 places, 3 dB of noise", 100, {}),
        ("and 5 dB of shadowing", 100, {"shadowing_db": 5}),
        ("and nothing heard under -100 dBm", 100, {"shadowing_db": 5, "weakest_dbm": -100}),
        ("20 places, with that shadowing", 20, {"shadowing_db": 5}),
    ):
        found = recovery(int(sys.argv[1]) if sys.argv[1:] else 24, count, **conditions)
        own, others = found[found.planted], found[~found.planted]
        held = (
            f"{own.within.mean():.0%} of {len(own)} planted, {others.within.mean():.0%} of the rest"
        )
        show(label, f"within the 90 % interval: {held}")
        for name, some in own.groupby("value"):
            shares = f"{some.within.mean():.0%} within, {some.told.mean():.0%} reported"
            rms = np.sqrt(np.mean(some.off.dropna() ** 2))
            show(f"  {name}", f"{shares}, RMS error {rms:.1f}, bias {some.off.mean():.1f}")
