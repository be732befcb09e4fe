"""The fast engine against the stock solver, on a few of a run's own positions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from riskbeam.arrays import Floats, Numbers
from riskbeam.scenes.backend import mi, rt
from riskbeam.simulate.engine.fast import FastEngine
from riskbeam.simulate.engine.matching import Routes, match
from riskbeam.simulate.engine.stock import StockEngine

POSITIONS = 4
LARGE_DB = -30.0
USUAL_DB = -50.0
EXACT_DB = -150.0  # stands for no error at all, which JSON could not hold
ENOUGH_POWER = 0.9
ENOUGH_PATHS = 50  # diffuse ones of equal power; their sum is then known to 0.6 dB
DIFFUSE_GAP_DB = 2.0
BESIDE = 0.2  # of the distance from the station

Check: TypeAlias = dict[str, Any]  # as the dataset stores it, in JSON


def error_db(channel: Numbers, reference: Numbers) -> Floats:
    """For each position, the power of the difference over that of the stronger channel."""
    a, b = (each.reshape(len(channel), -1).astype(complex) for each in (channel, reference))
    difference, *powers = ((np.abs(each) ** 2).sum(axis=1) for each in (a - b, a, b))
    share = difference / np.maximum(np.maximum(*powers), 1e-300)
    return 10 * np.log10(np.maximum(share, 10 ** (EXACT_DB / 10)))


def stock_beside(engine: FastEngine, rays: int) -> StockEngine:
    effects = replace(engine.effects, rays=rays)
    return StockEngine(engine.world, engine.source, effects, deterministic=False)


def check_against_stock(engine: FastEngine, candidates: Numbers) -> Check:
    more = _check_diffuse(engine, candidates) if engine.effects.diffuse_reflection else {}
    engine = engine.unpruned(diffuse=False)
    traced = engine(candidates, engine.world.materials)
    more |= {"overlap": engine.overlap.warning(engine.world.scene)} if engine.overlap else {}
    chosen = np.argsort(traced.path_count == 0, kind="stable")[:POSITIONS]  # silence is too easy
    if engine.effects.diffraction:
        return _check_path_by_path(engine, candidates[chosen]) | more
    paths = int(traced.path_count[chosen].sum())
    return _check_sums(engine, candidates[chosen], traced.channel[chosen], paths) | more


def _check_sums(engine: FastEngine, users: Numbers, channel: Numbers, count: int) -> Check:
    """A quick stock run misses weak paths itself, so a thorough one must confirm a large error."""
    for rays, together in ((100_000, POSITIONS), (4_000_000, 1)):
        stock = stock_beside(engine, rays)
        calls = (
            stock.paths(users[k : k + together], engine.world.materials)
            for k in range(0, len(users), together)
        )
        listed = [each for paths in calls for each in _by_receiver(paths)]
        errors, errors_once = (
            error_db(channel, np.array([each[k].sum(axis=-1) for each in listed])) for k in range(2)
        )
        if errors_once.max() <= LARGE_DB and np.median(errors_once) <= USUAL_DB:
            break
    counts, counts_once = (sum(each[k].shape[-1] for each in listed) for k in range(2))
    return {
        "positions": len(users),
        "stock_rays": rays,
        "median_error_db": round(float(np.median(errors)), 1),
        "worst_error_db": round(float(errors.max()), 1),
        "worst_error_without_repeats_db": round(float(errors_once.max()), 1),
        "paths": count,
        "stock_paths": counts,
        "stock_repeats": counts - counts_once,
    }


def _check_path_by_path(engine: FastEngine, users: Numbers) -> Check:
    """The stock solver finds diffracted paths by chance, so its sums are no reference."""
    rays, origin = 200_000, engine.world.origin
    listed = engine(users, engine.world.materials, paths=True).paths
    assert listed
    stock = stock_beside(engine, rays).paths(users, engine.world.materials)
    theirs = [Routes.union([Routes.of_stock(stock, k, origin)]) for k in range(len(users))]
    ours = [Routes.of_fast(listed, k) for k in range(len(users))]
    matches = list(map(match, ours, theirs))
    # A position counts as far as the stock solver has seen its power: deep in the shadow, that
    # may have met only a path which is a millionth of the whole.
    stock_power, own_power = ([k.power.sum() + 1e-300 for k in each] for each in (theirs, ours))
    seen = np.minimum(np.divide(stock_power, own_power), 1)
    errors = [each.errors_db[~each.mismeasured] for each in matches]
    medians = [float(np.median(each)) for each in errors if len(each)] or [EXACT_DB]
    return {
        "positions": len(users),
        "stock_rays": rays,
        "median_error_db": round(float(np.median(medians)), 1),
        "worst_error_db": round(float(max(medians)), 1),
        "found_power": round(float(np.average([k.found_power for k in matches], weights=seen)), 4),
        "paths": len(listed.delay),
        "stock_paths": sum(len(each.gain) for each in theirs),
    }


def _check_diffuse(engine: FastEngine, candidates: Numbers) -> Check:
    """Diffuse paths come by chance in the stock solver, so only their summed power compares, and
    only where it has found enough of them."""
    rays, materials, kind = 200_000, engine.world.materials, rt.constants.InteractionType.DIFFUSE
    elements = (rt.AntennaArray(k.antenna_pattern, mi.Point3f(0, 0, 0)) for k in engine.arrays)
    engine, candidates = engine.unpruned(diffuse=True).with_arrays(*elements), candidates[:64]
    listed = engine(candidates, materials, paths=True).paths
    assert listed

    def from_afar(routes: Routes, user: Floats) -> Floats:
        """Few rays land beside the user. Each is strong, and a run with none looks sure."""
        scatters, metres = routes.kinds == kind, np.linalg.norm(routes.vertices - user, axis=2)
        near = metres < BESIDE * np.linalg.norm(user - engine.source.position)
        return routes.power[scatters.any(axis=1) & ~(scatters & near).any(axis=1)].astype(float)

    own = [from_afar(Routes.of_fast(listed, k), user).sum() for k, user in enumerate(candidates)]
    stock, gaps = stock_beside(engine, rays), []
    stock.options["diffraction"] = False  # no path has both, and it would take rays away
    for k in np.argsort(own)[::-1][:POSITIONS].tolist():
        theirs = Routes.of_stock(stock.paths(candidates[[k]], materials), 0, engine.world.origin)
        each = from_afar(theirs, candidates[k])
        if each.sum() ** 2 > ENOUGH_PATHS * np.square(each).sum():
            gaps.append(10 * np.log10(max(own[k] / each.sum(), 1e-9)))
    return {"diffuse_gap_db": round(float(np.median(gaps)), 2)} if gaps else {}


def _by_receiver(paths: "rt.Paths") -> Iterator[tuple[Numbers, Numbers]]:
    """Gains (antennas, paths): all, and without repeats. Where neighbouring triangles are nearly
    in one plane, the stock solver can reach the same path from both."""
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    if not delays.shape[-1]:
        yield from ((each[0, 0, ..., 0],) * 2 for each in gains)
        return
    routes = np.concatenate([each.numpy() for each in (paths.objects, paths.primitives)])
    for k, valid in enumerate(paths.valid.numpy()[:, 0]):
        listed = gains[k, 0, 0, :, :, 0][:, valid]
        yield listed, listed[:, np.unique(routes[:, k, 0, valid], axis=1, return_index=True)[1]]


def check_warnings(check: Check) -> list[str]:
    cure = 'Raise tracing.rays, or set tracing.engine = "sionna"'
    cure = "Mend the faces that coincide first" if "overlap" in check else cure
    found = [check["overlap"]] if "overlap" in check else []
    if abs(gap := check.get("diffuse_gap_db", 0)) > DIFFUSE_GAP_DB:
        found.append(f"The diffuse power differs from the stock solver's by {gap:.1f} dB. {cure}")
    return found + _differences(check, cure)


def _differences(check: Check, cure: str) -> list[str]:
    if "found_power" in check:
        if check["found_power"] >= ENOUGH_POWER and check["median_error_db"] <= LARGE_DB:
            return []
        return [
            f"The fast engine finds {check['found_power']:.0%} of the power in the stock solver's "
            f"paths, and their gains differ by {check['median_error_db']:.0f} dB. {cure}"
        ]
    if check["worst_error_db"] <= LARGE_DB:
        return []
    differs = (
        f"The fast engine differs from the stock solver by up to {check['worst_error_db']:.0f} dB"
    )
    if check["worst_error_without_repeats_db"] <= LARGE_DB:
        return [
            f"{differs}, because the stock solver lists {check['stock_repeats']} of its paths "
            "twice here. With each counted once, as the fast engine does, they differ by "
            f"{check['worst_error_without_repeats_db']:.0f} dB"
        ]
    counts = f"{check['paths']} paths against its {check['stock_paths']}"
    if check["paths"] > check["stock_paths"]:
        return [f"{differs}. It finds more ({counts}): the stock solver drops some paths"]
    return [f"{differs} ({counts}). {cure}"]
