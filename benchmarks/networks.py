"""A network's coverage against Sionna's solvers, and what more cells and positions cost."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats, slices
from riskbeam.progress import Reporter
from riskbeam.scenes.catalog import open_experiment
from riskbeam.simulate import trace
from timing import COMMAND, process, seconds, show

AREA = "users.x=[-140,460] users.y=[-180,420]"  # 600 m x 600 m around the three sites
REFLECTIONS = "tracing.diffraction=false tracing.over_roofs=false"
ONE_BEAM = "base_station.antennas=1 base_station.rows=1 beams.count=1 beams.rows=1"
SPACING, RAYS = 2.0, 100_000_000


class Network:
    """An experiment that is loaded, as Sionna's scene is before its solver runs."""

    def __init__(self, *overrides: str, scene: object = "munich_network") -> None:
        from riskbeam.scenes.site import load_site

        experiment = open_experiment(scene, overrides)
        self.site, self.book = load_site(experiment, users=False), experiment.codebook

    def predict(self, cells: slice = slice(None), positions: Floats | None = None) -> tuple:
        """What `coverage` does but for its files: from the grid and the search to SINR."""
        from riskbeam.simulate.network.coverage import CoverageJob, gains_at
        from riskbeam.simulate.network.service import Reception
        from riskbeam.simulate.streaming.places import Places, on_a_grid

        site = replace(self.site, network=self.site.network[cells])
        blocks = on_a_grid(site.ground, site.area, SPACING, site.settings.users.height)
        given = blocks if positions is None else [(positions, np.zeros(len(positions), bool))]
        places = Places(given, site.ground, Path(tempfile.gettempdir()))
        gains = gains_at(CoverageJob(site, places.landmarks, self.book), places, Reporter())
        positions = places.read(slice(0, places.count))[0]
        places.close()
        reception = Reception(site.cells, site.settings.link.noise_mw, site.settings.network.load)
        return positions, reception(gains.best, gains.mean)

    def in_sionna(self, scene: object, cells: Sequence[object]) -> object:
        """With these cells as its transmitters. Each sends one resource element."""
        from riskbeam.scenes.backend import rt

        link = self.site.settings.link
        scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="tr38901", polarization="V")
        scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        scene.frequency, scene.bandwidth = cells[0].frequency_hz, link.subcarrier_spacing_hz
        scene.temperature = 290 * 10 ** (link.noise_figure_db / 10)
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        for cell in cells:
            station = cell.station
            facing = np.radians([station.azimuth_deg, station.downtilt_deg, 0]).tolist()
            position = list(station.position)
            scene.add(
                rt.Transmitter(f"cell-{cell.name}", position, facing, power_dbm=cell.reference_dbm)
            )
        return scene

    def radio_map_sinr_db(self, scene: object, positions: Floats, rays: int) -> Floats:
        """`RadioMapSolver`'s, of the best cell, in the squares around points of the grid."""
        from riskbeam.scenes.backend import rt

        low, high = self.site.area.box
        found = rt.RadioMapSolver()(
            self.in_sionna(scene, self.site.cells),
            center=[*((low + high) / 2).tolist(), float(positions[0, 2])],
            orientation=[0, 0, 0],
            size=(high - low).tolist(),
            cell_size=[SPACING, SPACING],
            samples_per_tx=rays,
            max_depth=self.site.settings.tracing.max_depth,
            refraction=False,
        )
        column, row = ((positions[:, :2] - low) // SPACING).astype(int).T
        return _in_db(found.sinr.numpy().max(axis=0)[row, column])

    def stock_rsrp_dbm(
        self, scene: object, positions: Floats, rays: int, **effects: bool
    ) -> Floats:
        """(n, cells), from the summed powers of `PathSolver`'s paths."""
        from riskbeam.scenes.backend import mi, rt
        from riskbeam.simulate.engine.device import opaque

        power = np.zeros((len(positions), len(self.site.cells)))
        for k, cell in enumerate(self.site.cells):
            for rows in slices(len(positions), 4):
                self.in_sionna(scene, [cell])
                for j, position in enumerate(positions[rows].tolist()):
                    scene.add(rt.Receiver(f"user-{j}", opaque(mi.Point3f, position)))
                paths = rt.PathSolver()(scene, samples_per_src=rays, refraction=False, **effects)
                gains = paths.cir(out_type="numpy")[0].astype(complex)
                power[rows, k] = (np.abs(gains) ** 2).reshape(len(gains), -1).sum(axis=1)
        return _in_db(power) + [each.reference_dbm for each in self.site.cells]


def _in_db(power: Floats) -> Floats:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _gap(ours: Floats, theirs: Floats) -> str:
    gap = np.abs(ours - theirs)[np.isfinite(ours + theirs)]
    alone = ((np.isfinite(a) & np.isnan(b)).sum() for a, b in ((ours, theirs), (theirs, ours)))
    return (
        f"median {np.median(gap):.2g} dB, 90 % within {np.quantile(gap, 0.9):.2g} of {len(gap):,}; "
        + "only here {:,}, only there {:,}".format(*alone)
    )


def coverage() -> None:
    """Nine cells on 600 m x 600 m at 2 m, reflections only."""
    from riskbeam.scenes.backend import rt

    network, scene = Network(AREA, REFLECTIONS, ONE_BEAM), rt.load_scene(rt.scene.munich)
    positions, service = network.predict()
    network.radio_map_sinr_db(scene, positions, 1000)  # compiles its kernels
    before, started = seconds(network.predict), time.perf_counter()
    theirs = network.radio_map_sinr_db(scene, positions, RAYS)
    baseline = time.perf_counter() - started
    ours = (before + seconds(network.predict)) / 2
    show(f"RadioMapSolver, 9 cells x {RAYS:,} rays", f"{baseline:.0f} s")
    show(f"coverage at {len(positions):,} positions", f"{ours:.2f} s, {baseline / ours:.0f} times")
    beams = seconds(Network(AREA, REFLECTIONS).predict)
    show("the same with 64 beams a cell", f"{beams:.2f} s, {baseline / beams:.0f} times")
    with tempfile.TemporaryDirectory() as out:
        asked = (*COMMAND, "coverage", "munich_network", "--spacing", SPACING, "--set")
        asked += (f"{AREA} {REFLECTIONS} {ONE_BEAM}", "--out")
        whole = min(process(*asked, f"{out}/{k}")[0] for k in "ab")
    show(
        "as a whole process, with files and figures", f"{whole:.1f} s, {baseline / whole:.0f} times"
    )
    show("SINR against RadioMapSolver's", _gap(service.sinr_db, theirs))
    some = np.random.default_rng(0).choice(len(positions), 60, replace=False)
    stock = network.stock_rsrp_dbm(scene, positions[some], 1_000_000)
    show("RSRP against PathSolver's summed powers", _gap(service.of_cells[some], stock))


def masts() -> None:
    """One mast of that network, with one sector and with three."""
    for label, *more in (
        ("reflections, one beam", REFLECTIONS, ONE_BEAM),
        ("reflections, 64 beams", REFLECTIONS),
        ("diffraction and the way over roofs, 64 beams",),
    ):
        network = Network(AREA, *more)
        pairs = [
            [seconds(lambda k=k, n=network: n.predict(slice(k)), 1) for k in (1, 3)]
            for _ in range(3)
        ]
        one, three = np.median(pairs, axis=0)
        show(f"three sectors, {label}", f"{three:.2f} s, {three / one:.2f} times one")

    from riskbeam.scenes.backend import rt

    network = Network(AREA, REFLECTIONS, ONE_BEAM)
    positions, scene = (
        network.predict()[0],
        network.in_sionna(rt.load_scene(rt.scene.munich), network.site.cells),
    )
    for k in range(12):
        scene.add(rt.Transmitter(f"sector-{k}", [8.5, 21, 27], [k * np.pi / 6, 0, 0]))
    one, twelve = (
        seconds(
            lambda n=n: trace(
                scene, positions, transmitter=[f"sector-{k}" for k in range(n)], refraction=False
            ),
            3,
        )
        for n in (1, 12)
    )
    show("trace, twelve transmitters on one mast", f"{twelve:.2f} s, {twelve / one:.2f} times one")


def coverage_memory() -> None:
    """Whole processes, with 64 beams a cell."""
    with tempfile.TemporaryDirectory() as out:
        for label, more in (("reflections", REFLECTIONS), ("as bundled", "")):
            command = (
                *COMMAND,
                "coverage",
                "munich_network",
                "--out",
                out,
                "--set",
                f"{AREA} {more}",
            )
            process(*command, "--spacing", 20)  # compiles the kernels, which takes memory
            (short, low), (long, high) = (
                process(*command, "--spacing", k) for k in (SPACING, 0.632)
            )
            show(
                f"coverage, {label}: {short:.1f} s, {low:.0f} MB; ten times as many",
                f"{long:.1f} s, {high / low:.2f} times the memory",
            )


PARTS = (coverage, masts, coverage_memory)
