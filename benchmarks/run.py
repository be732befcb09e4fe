"""Every speed claim, as a ratio against its baseline in this one run.

python benchmarks/run.py [tracing] [stock] [calibration] [stages] [lookups]
"""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from riskbeam import open_beam_map
from riskbeam.calibration import calibrate
from riskbeam.simulate import trace

COMMAND = [sys.executable, "-m", "riskbeam.cli"]
RANDOM = np.random.default_rng(0)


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


def users(n: int, low: tuple[float, float], high: tuple[float, float]) -> np.ndarray:
    """Outdoors: inside a building there is little to trace."""
    positions, free = ground().stand(RANDOM.uniform(low, high, (4 * n + 200, 2)), 1.5)
    assert free.sum() >= n
    return positions[free][:n]


@cache
def ground() -> object:
    from riskbeam.scenes.placing.ground import Ground
    from riskbeam.simulate.engine.fast import geometry_of

    return Ground(geometry_of(munich()))


@cache
def munich() -> object:
    from riskbeam.scenes.backend import rt

    scene = rt.load_scene(rt.scene.munich)
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=8, pattern="tr38901", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", [8.5, 21, 27], [np.radians(62).item(), 0, 0]))
    return scene


def stock_rate(low: tuple[float, float] = (35, 80), high: tuple[float, float] = (65, 110)) -> float:
    """Positions a second of the stock solver, with 32 receivers a call and 100,000 rays.

    Measured next to each use, because a shared machine changes its pace.
    """
    from riskbeam.scenes.backend import rt

    scene, solver = munich(), rt.PathSolver()

    batches = users(32 * 16, low, high).reshape(16, 32, 3).tolist()

    def call() -> None:
        for k, position in enumerate(batches.pop()):
            scene.add(rt.Receiver(f"user{k}", position))
        paths = solver(scene, max_depth=3, samples_per_src=100_000, refraction=False)
        paths.cfr([0], normalize_delays=False, out_type="numpy")
        for name in list(scene.receivers):
            scene.remove(name)

    rate = 32 / seconds(call, repeats=15)
    show("stock solver, from 480 positions; extrapolated below", f"{rate:.0f} positions/s")
    return rate


def tracing() -> None:
    from riskbeam.scenes.backend import dr, mi
    from riskbeam.simulate.engine.channels import MaterialSets
    from riskbeam.simulate.engine.discovery import sphere_directions
    from riskbeam.simulate.engine.fast import FastEngine, geometry_of

    scene = munich()
    for name, n, area in (
        ("the default area", 100_000, ()),
        ("500 m x 500 m", 1_000_000, ((-241.5, -229), (258.5, 271))),
    ):
        rate, positions = stock_rate(*area), users(n, *(area or ((35, 80), (65, 110))))
        taken = seconds(lambda at=positions: trace(scene, at, refraction=False))
        show(f"trace, {n:,} positions in {name}", f"{taken:.2f} s, {n / taken / rate:,.0f} times")

    geometry, positions = geometry_of(scene), users(100_000, (35, 80), (65, 110))
    station = scene.transmitters["station"]
    engine = FastEngine(scene, station, max_depth=3, refraction=False, geometry=geometry)
    taken = seconds(lambda: engine(positions, MaterialSets.of(scene)))
    own = engine.rays_cast / 6 / taken

    def bare() -> None:
        ray = mi.Ray3f(station.position, sphere_directions(4_000_000)[0])
        dr.eval(geometry.scene.ray_intersect_preliminary(ray, coherent=True).t)
        dr.sync_thread()

    limit = 4e6 / seconds(bare)
    show(
        "rays a second, fields and sums included",
        f"{own / 1e6:.0f} million, {own / limit:.0%} of Mitsuba's bare {limit / 1e6:.0f} million",
    )


def stock() -> None:
    """The `sionna` engine, as `make dataset` runs it."""
    import psutil

    from riskbeam.scenes.catalog import open_experiment
    from riskbeam.scenes.site import load_site
    from riskbeam.simulate.sampling import Job

    site = load_site(open_experiment("munich", ["tracing.engine=sionna"]))
    radio, positions = (
        Job(site.model, site.settings).sampler().radio,
        users(1600, (35, 80), (65, 110)),
    )
    taken = seconds(lambda: radio.engine(positions[:8], radio.true_materials))
    show("the sionna engine, 4 receivers a call, 1e6 rays", f"{8 / taken:.1f} positions/s")
    engine, held = radio.stock(rays=10_000, deterministic=True), []
    for count in (160, 1600):
        engine(positions[:count], radio.true_materials)
        held.append(psutil.Process().memory_info().rss)
    show("its memory after 440 calls, against 40", f"{held[1] / held[0]:.2f} times")


def calibration() -> None:
    model = RANDOM.random((12_000, 32, 64), np.float32)
    truth, reserves = RANDOM.random((12_000, 64), np.float32), np.linspace(0, 0.25, 30)

    def plain() -> np.ndarray:
        means = []
        for reserve in reserves.tolist():
            actions = np.maximum(model - reserve, 0).mean(axis=1).argmin(axis=1)
            means.append(np.maximum(truth[np.arange(12_000), actions] - reserve, 0).mean() / 0.2)
        return reserves + means + 5 * np.sqrt(np.log(30 / 0.05) / 24_000)

    def ours() -> np.ndarray:
        return calibrate(model, truth, bound="hoeffding").upper_bounds

    np.testing.assert_allclose(ours(), plain(), atol=2e-3)  # float32 sums break near ties
    slow, quick = seconds(plain, 3), seconds(ours, 9)
    show(
        "Algorithm 1, 12,000 x 32 x 64, 30 reserves",
        f"{quick:.3f} s against NumPy's {slow:.2f} s, {slow / quick:.0f} times",
    )


def stages() -> None:
    show("riskbeam --help", f"{min(process(*COMMAND, '--help')[0] for _ in range(3)):.2f} s")
    start = min(
        process(sys.executable, "-c", "import riskbeam.scenes.backend")[0] for _ in range(3)
    )
    show("start-up: importing Sionna", f"{start:.1f} s")
    with tempfile.TemporaryDirectory() as scratch:
        empty = {"HOME": scratch, "NUMBA_CACHE_DIR": scratch}
        for name, out in (("first, compiling every kernel", "a"), ("with kernels cached", "b")):
            taken, peak = process(*COMMAND, "run", "--out", f"{scratch}/{out}", **empty)
            show(f"the default run, {name}", f"{taken:.1f} s, {peak:.0f} MB")

        tenfold = ("--set", "samples.calibration=120000 samples.test=480000")
        for stage in ("dataset", "calibrate", "figures"):
            runs = [process(*COMMAND, stage, "--out", f"{scratch}/{k}", **empty) for k in range(3)]
            taken, peak = sorted(runs)[1]
            if stage == "dataset":
                ratio = 72_000 * 33 / stock_rate() / taken
                show(
                    "the default dataset, 72,000 x 33 channels",
                    f"{taken:.1f} s, {ratio:,.0f} times",
                )
            longer, higher = process(*COMMAND, stage, "--out", f"{scratch}/ten", *tenfold, **empty)
            show(
                f"{stage}: {taken:.1f} s and {peak:.0f} MB; with ten times the samples",
                f"{longer / taken:.1f} times the time, {higher / peak:.2f} times the memory",
            )


def lookups() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        process(*COMMAND, "calibrate", "--out", scratch, "--set", "samples.test=100")
        positions = RANDOM.uniform((35, 80), (65, 110), (2_000_000, 2))
        beam_map, table = open_beam_map(scratch), Path(scratch, "positions.csv")
        show("BeamMap.select", f"{2 / seconds(lambda: beam_map.select(positions)):.1f} million/s")
        np.savetxt(table, positions, "%.2f", ",", header="x,y", comments="")
        taken = min(process(*COMMAND, "select", scratch, table)[0] for _ in range(3))
        show("riskbeam select, 2 million rows, as a whole process", f"{2 / taken:.1f} million/s")


if __name__ == "__main__":
    parts = {each.__name__: each for each in (tracing, stock, calibration, stages, lookups)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or parts:
        parts[name]()
