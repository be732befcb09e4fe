"""The engines against Sionna's stock solver."""

from functools import cache

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.simulate import Tracer, trace
from timing import seconds, show

RANDOM = np.random.default_rng(0)
Area = tuple[tuple[float, float], tuple[float, float]]
SQUARE, CITY = ((35, 80), (65, 110)), ((-241.5, -229), (258.5, 271))
BAND = (np.arange(64) - 32) * 1e8 / 64


def users(n: int, area: Area = SQUARE) -> Floats:
    """Outdoors: inside a building there is little to trace."""
    positions, free = sampler().site.ground.stand(RANDOM.uniform(*area, (4 * n + 200, 2)), 1.5)
    assert free.sum() >= n
    return positions[free][:n]


@cache
def sampler() -> object:
    from diffraction import cell

    return cell([8.5, 21, 27], 62)


@cache
def munich() -> object:
    from riskbeam.scenes.backend import rt

    scene = rt.load_scene(rt.scene.munich)
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=8, pattern="tr38901", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", [8.5, 21, 27], [np.radians(62).item(), 0, 0]))
    return scene


def stock_seconds(
    batches: Floats, frequencies: Floats, plain: bool = False, **options: object
) -> float:
    """For one call of the stock solver on one of the batches of positions, in the median.

    A `plain` position, a list of numbers, has a kernel compiled for it, unless an earlier run
    left that in the cache. An opaque one has not, so it is the stronger and the steadier baseline.
    """
    from riskbeam.scenes.backend import mi, rt
    from riskbeam.simulate.engine.device import opaque

    scene, solver, left = munich(), rt.PathSolver(), batches.tolist()

    def call() -> None:
        for k, position in enumerate(left.pop()):
            scene.add(rt.Receiver(f"user{k}", position if plain else opaque(mi.Point3f, position)))
        paths = solver(scene, max_depth=3, refraction=False, **options)
        paths.cfr(frequencies.tolist(), normalize_delays=False, out_type="numpy")
        for name in list(scene.receivers):
            scene.remove(name)

    return seconds(call, repeats=len(batches) - 1)


def stock_rate(area: Area = SQUARE, frequencies: Floats = BAND[32:33]) -> float:
    """Positions a second of the stock solver, with 32 receivers a call and 100,000 rays.

    Measured next to each use, because a shared machine changes its pace.
    """
    batches = users(32 * 16, area).reshape(16, 32, 3)
    rate = 32 / stock_seconds(batches, frequencies, samples_per_src=100_000)
    show("stock solver, from 480 positions; extrapolated below", f"{rate:.0f} positions/s")
    return rate


def tracing() -> None:
    from riskbeam.scenes.backend import dr, mi
    from riskbeam.simulate.engine.specular.fans import sphere_directions

    for name, n, area in (("the default area", 100_000, SQUARE), ("500 m x 500 m", 10**6, CITY)):
        rate, positions = stock_rate(area), users(n, area)
        taken = seconds(lambda at=positions: trace(munich(), at, refraction=False))
        show(f"trace, {n:,} positions in {name}", f"{taken:.2f} s, {n / taken / rate:,.0f} times")

    engine, positions, cast = sampler().engine, users(100_000), sampler().engine.rays_cast
    taken = seconds(lambda: engine(positions, sampler().true_materials))
    own = (engine.rays_cast - cast) / 6 / taken

    def bare() -> None:
        ray = mi.Ray3f(
            sampler().engine.source.transmitter.position, sphere_directions(4_000_000)[0]
        )
        dr.eval(
            sampler().site.ground.geometry.scene.ray_intersect_preliminary(ray, coherent=True).t
        )
        dr.sync_thread()

    limit = 4e6 / seconds(bare)
    show(
        "rays a second, fields and sums included",
        f"{own / 1e6:.0f} million, {own / limit:.0%} of Mitsuba's bare {limit / 1e6:.0f} million",
    )


def wideband() -> None:
    rate, positions = stock_rate(frequencies=BAND), users(100_000)
    taken = seconds(lambda: trace(munich(), positions, refraction=False, frequencies=BAND), 3)
    show(
        "trace, 100,000 positions x 64 subcarriers x 8 antennas",
        f"{taken:.2f} s, {100_000 / taken / rate:,.0f} times",
    )
    # Each call is at a new place, as along a route.
    routes = [users(100, ((x, 60), (x + 15, 110))) for x in range(0, 90, 15)]
    stock = stock_seconds(np.array(routes), BAND, samples_per_src=100_000)
    tracer = Tracer(munich(), refraction=False)
    taken = seconds(lambda: tracer(routes.pop(), frequencies=BAND))
    show(
        "a Tracer's later calls, 100 new positions x 64 x 8",
        f"{1000 * taken:.0f} ms against {stock:.2f} s, {stock / taken:.0f} times",
    )


def diffraction() -> None:
    """The baseline has 4 receivers a call and 1,000,000 rays."""
    from diffraction import cell_users

    positions = cell_users(sampler(), 20_000)
    for name, free_edges in (("wedges", False), ("free edges too", True)):
        effects = {"diffraction": True, "edge_diffraction": free_edges}
        rate = 4 / stock_seconds(positions[:32].reshape(8, 4, 3), BAND[32:33], **effects)
        taken = seconds(lambda on=effects: trace(munich(), positions, refraction=False, **on), 3)
        show(
            f"trace, 20,000 positions of a cell, diffraction at {name}",
            f"{taken:.1f} s against {rate:.1f} positions/s, {20_000 / taken / rate:,.0f} times",
        )


def scattering() -> None:
    """The baseline has 4 receivers a call and 1,000,000 rays."""
    from diffraction import cell_users

    positions, materials = cell_users(sampler(), 20_000), munich().radio_materials.values()
    for each in materials:
        each.scattering_coefficient = 0.4
    on = {"diffuse_reflection": True}
    rate = 4 / stock_seconds(positions[:64].reshape(16, 4, 3), BAND[32:33], **on)
    taken = seconds(lambda: trace(munich(), positions, refraction=False, **on), 3)
    show(
        "trace, 20,000 positions of a cell, diffuse scattering",
        f"{taken:.1f} s against {rate:.1f} positions/s, {20_000 / taken / rate:,.0f} times",
    )
    for each in materials:
        each.scattering_coefficient = 0.0


def stock() -> None:
    """The solver as a script would call it, and the `sionna` engine as `make dataset` runs it."""
    import psutil

    from diffraction import cell

    rate, batches = stock_rate(), users(32 * 16).reshape(16, 32, 3)
    batches += np.random.default_rng().uniform(0, 0.01, 3)  # where no earlier run has been
    plain = 32 / stock_seconds(batches, BAND[32:33], plain=True, samples_per_src=100_000)
    show("with plain, new positions", f"{plain:.0f} positions/s, {plain / rate:.0%} of that")
    slow, positions = cell([8.5, 21, 27], 62, "tracing.engine=sionna"), users(1600)
    taken = seconds(lambda: slow.engine(positions[:8], slow.true_materials))
    show("the sionna engine, 4 receivers a call, 1e6 rays", f"{8 / taken:.1f} positions/s")
    engine, held = cell([8.5, 21, 27], 62, "tracing.engine=sionna", "tracing.rays=1e4").engine, []
    for count in (160, 1600):
        engine(positions[:count], slow.true_materials)
        held.append(psutil.Process().memory_info().rss)
    show("its memory after 440 calls, against 40", f"{held[1] / held[0]:.2f} times")


PARTS = (tracing, wideband, diffraction, scattering, stock)
