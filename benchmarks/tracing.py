"""The engines against Sionna's stock solver."""

from functools import cache

import numpy as np

from riskbeam.simulate import trace
from timing import seconds, show

RANDOM = np.random.default_rng(0)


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


PARTS = (tracing, stock)
