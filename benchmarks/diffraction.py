"""Diffraction against the stock solver, path by path, for users whom no specular path reaches.

python benchmarks/diffraction.py [KEY=VALUE]...     such as tracing.edge_diffraction=true
"""

import sys
from dataclasses import replace

import numpy as np

from reference import Floats, holds
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.site import load_site
from riskbeam.simulate.agreement import stock_beside
from riskbeam.simulate.engine.fast import FastEngine
from riskbeam.simulate.engine.matching import Match, Routes, match
from riskbeam.simulate.sampling import Sampler

SITES = (([8.5, 21, 27], 62, 36), ([45, 90, 10], -100, 32), ([100, 140, 30], -135, 32))
SEEDS = (1, 2, 3)
CONFIRMED = 300  # of the further paths at each site, drawn at random


def cell(position: list[float], azimuth: float, *overrides: str) -> Sampler:
    """A station in Munich."""
    place = f"base_station.position={position} base_station.azimuth_deg={azimuth}"
    site = load_site(open_experiment("munich", [place.replace(", ", ","), *overrides]))
    return Sampler(site)


def cell_users(sampler: Sampler, n: int) -> Floats:
    """Outdoors, 20 to 250 m away in 120 degrees."""
    station, random = sampler.site.settings.base_station, np.random.default_rng(0)
    distance = np.sqrt(random.uniform(20**2, 250**2, 4 * n + 200))
    turn = np.radians(station.azimuth_deg + random.uniform(-60, 60, len(distance)))
    xy = station.position[:2] + distance[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    positions, free = sampler.site.ground.stand(xy, 1.5)
    assert free.sum() >= n
    return positions[free][:n]


def stock_routes(
    sampler: Sampler, users: Floats, seeds: tuple[int, ...], rays: int
) -> list[Routes]:
    """Each user's paths from several runs together, since no single run has them all."""
    runs: list[list[Routes]] = [[] for _ in users]
    for seed in seeds:
        stock = stock_beside(sampler.engine, rays)
        stock.options["seed"] = seed
        for start in range(0, len(users), 4):
            paths = stock.paths(users[start : start + 4], sampler.true_materials)
            for k, own in enumerate(runs[start : start + 4]):
                own.append(Routes.of_stock(paths, k, sampler.site.ground.geometry.origin))
    return [Routes.union(each) for each in runs]


def matches(sampler: Sampler, users: Floats, stock: list[Routes]) -> list[Match]:
    listed = sampler.engine(users, sampler.true_materials, paths=True).paths
    return [match(Routes.of_fast(listed, k), each) for k, each in enumerate(stock)]


def confirmed(sampler: Sampler, users: Floats, found: list[Match], most: int) -> list[bool]:
    """For some of the paths that only the fast engine has, whether NumPy agrees."""
    geometry, source = sampler.site.ground.geometry, sampler.site.settings.base_station.position
    triangles = geometry.triangles + geometry.origin
    further = [
        (np.vstack([source, vertices[kinds > 0], user]), kinds[kinds > 0])
        for user, each in zip(users, found, strict=True)
        for kinds, vertices in zip(each.further.kinds, each.further.vertices, strict=True)
    ]
    chosen = np.random.default_rng(0).permutation(len(further))[:most]
    return [holds(triangles, *further[k]) for k in chosen]


def shadowed_users(sampler: Sampler, n: int) -> Floats:
    users = cell_users(sampler, 1000)
    engine = sampler.engine
    plain = FastEngine(engine.world, engine.source, replace(engine.effects, diffraction=False))
    return users[plain(users, sampler.true_materials).path_count == 0][:n]


def row(name: str, stock: list[Routes], found: list[Match], checks: list[bool]) -> str:
    power = np.array([each.power.sum() for each in stock])
    share = np.array([each.found_power for each in found])[power > 0]
    errors = np.concatenate([each.errors_db for each in found])
    sound = errors[~np.concatenate([each.mismeasured for each in found])]
    return (
        f"| {name} | {len(share)} of {len(stock)} "
        f"| {len(errors)} of {sum(len(each.gain) for each in stock)} "
        f"| {np.average(share, weights=power[power > 0]):.2%} | {share.mean():.2%} "
        f"| {np.median(errors):.0f} | {(sound < -30).mean():.0%} "
        f"| {sum(len(each.further.gain) for each in found)} | {sum(checks)} of {len(checks)} |"
    )


def main() -> None:
    print(
        "| site | users with stock paths | paths found | of all power | of a user's, on average "
        "| median gain error (dB) | sound gains within -30 dB | further | confirmed |"
    )
    totals: tuple[list, ...] = ([], [], [])
    for position, azimuth, count in SITES:
        sampler = cell(position, azimuth, "tracing.diffraction=true", *sys.argv[1:])
        users = shadowed_users(sampler, count)
        stock = stock_routes(sampler, users, SEEDS, 1_000_000)
        found = matches(sampler, users, stock)
        results = (stock, found, confirmed(sampler, users, found, CONFIRMED))
        print(row(str(position), *results), flush=True)
        for total, each in zip(totals, results, strict=True):
            total.extend(each)
    print(row("all", *totals))


if __name__ == "__main__":
    main()
