"""The fast engine's paths against the stock solver's, and a check that needs neither."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from riskbeam.simulate.agreement import error_db, stock_beside
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.sampling import Sampler

Floats = NDArray[np.float64]
ROUNDING = 1e-3  # metres by which a vertex in float32 may be off


@dataclass
class Agreement:
    errors_db: Floats  # where either has a path
    reference_paths: int
    found: int  # of the reference's paths
    repeats: int  # paths that the reference lists a second time
    extra: int  # paths that the reference lacks
    confirmed: int  # of the extra ones, by following them in NumPy


def compare(sampler: Sampler, positions: Floats, materials: MaterialSets, rays: int) -> Agreement:
    fast = sampler.engine(positions, materials, paths=True)
    assert fast.paths
    mine = np.column_stack(
        [
            fast.paths.delay * speed_of_light,
            _direction(fast.paths.theta_t, fast.paths.phi_t),
            _direction(fast.paths.theta_r, fast.paths.phi_r),
        ]
    )
    step = 1 if sampler.site.ground.indoor or sampler.site.ground.geometry.high.max() < 20 else 4
    stock, triangles = stock_beside(sampler.engine, rays), sampler.site.ground.geometry.triangles
    source = np.array(sampler.site.settings.base_station.position)
    result, channels = Agreement(np.zeros(0), 0, 0, 0, 0, 0), []
    for start in range(0, len(positions), step):
        paths = stock.paths(positions[start : start + step], materials)
        channels += list(paths.cfr([0], normalize_delays=False, out_type="numpy")[:, :, 0, :, 0, 0])
        for k, position in enumerate(positions[start : start + step]):
            rows = np.flatnonzero(fast.paths.position == start + k)
            gap = np.abs(_described(paths, k)[:, None] - mine[rows]).max(axis=2)
            same = gap < 0.01
            result.reference_paths += len(same)
            result.found += int(same.any(axis=1).sum())
            result.repeats += max(0, int(same.any(axis=1).sum() - same.any(axis=0).sum()))
            for row in rows[~same.any(axis=0)]:
                result.extra += 1
                result.confirmed += arrives(
                    triangles.astype(float),
                    source,
                    mine[row, 1:4],
                    position,
                    mine[row, 0],
                    int(fast.paths.interactions[row]),
                    sampler.site.settings.tracing.refraction,
                )
    heard = np.any(channels, axis=(1, 2)) | (fast.path_count > 0)
    result.errors_db = error_db(fast.channel[:, 0], np.array(channels))[heard]
    return result


def _direction(theta: Floats, phi: Floats) -> Floats:
    return np.column_stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )


def _described(paths: object, receiver: int) -> Floats:
    """(paths, 7): length, departure and arrival."""
    if not paths.tau.shape[-1]:
        return np.zeros((0, 7))
    tau, *angles, valid = (
        getattr(paths, name).numpy()[receiver, 0]
        for name in ("tau", "theta_t", "phi_t", "theta_r", "phi_r", "valid")
    )
    columns = [tau * speed_of_light, _direction(*angles[:2]), _direction(*angles[2:])]
    return np.column_stack(columns)[valid]


def arrives(
    triangles: Floats, origin: Floats, direction: Floats, user: Floats, length: float,
    interactions: int, refraction: bool,
) -> bool:  # fmt: skip
    """Follows a ray against every triangle in float64: does it end at the user, unblocked?"""
    t = _distances(triangles, origin, direction, 0)
    t[~(t > 1e-3)] = np.inf
    hit = t.argmin()
    if not interactions:
        return bool(t[hit] > length and np.linalg.norm(origin + length * direction - user) < 0.1)
    if t[hit] > length:
        return False
    normal = np.cross(*(triangles[hit, 1:] - triangles[hit, 0]))
    unit = normal / np.linalg.norm(normal)
    onward = [direction - 2 * (direction @ unit) * unit] + [direction] * refraction
    point, left = origin + t[hit] * direction, length - t[hit]
    return any(
        arrives(triangles, point, each, user, left, interactions - 1, refraction) for each in onward
    )


def holds(triangles: Floats, points: Floats, kinds: NDArray[np.uint32]) -> bool:
    """Whether a path from `points[0]` to `points[-1]` obeys the laws of geometric optics, checked
    against every triangle in float64. `kinds` are Sionna's codes for the points between."""
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    ways = steps / lengths[:, None]
    for start, way, length in zip(points, ways, lengths, strict=False):
        t = _distances(triangles, start, way, margin=-2 * ROUNDING)
        if ((t > 10 * ROUNDING) & (t < length - 10 * ROUNDING)).any():
            return False
    for k, kind in enumerate(kinds):
        point, came, goes = points[k + 1], ways[k], ways[k + 1]
        slack = 1e-4 + 5 * ROUNDING / lengths[k : k + 2].min()
        if kind == 8:  # on an edge, and at the same angle to it before and after
            start = triangles.reshape(-1, 3)
            side = np.roll(triangles, -1, axis=1).reshape(-1, 3) - start
            share = (((point - start) * side).sum(axis=1) / (side**2).sum(axis=1)).clip(0, 1)
            side = side[np.linalg.norm(start + share[:, None] * side - point, axis=1) < ROUNDING]
            errors = np.abs(side @ (goes - came)) / np.linalg.norm(side, axis=1)
        else:  # on a triangle, and mirrored in it or straight on
            met = triangles[np.abs(_distances(triangles, point, came, ROUNDING)) < 10 * ROUNDING]
            normal = np.cross(met[:, 1] - met[:, 0], met[:, 2] - met[:, 0])
            normal /= np.linalg.norm(normal, axis=1, keepdims=True)
            turned = 2 * (normal @ came)[:, None] * normal * (kind == 1)
            errors = np.linalg.norm(came - turned - goes, axis=1)
        if not (errors < slack).any():
            return False
    return True


def _distances(triangles: Floats, origin: Floats, direction: Floats, margin: float) -> Floats:
    """Along a line to each triangle, grown by `margin` metres; inf where it misses."""
    edge, other, offset = (
        each - triangles[:, 0] for each in (*triangles[:, 1:].swapaxes(0, 1), origin)
    )
    normal = np.cross(edge, other)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale, swept = -1 / (normal @ direction), np.cross(offset, direction)
        u, v = (other * swept).sum(axis=1) * scale, -(edge * swept).sum(axis=1) * scale
        t = (offset * normal).sum(axis=1) * scale
        sides = np.linalg.norm([other, edge, other - edge], axis=2)
        inside = np.array([u, v, 1 - u - v]) * np.linalg.norm(normal, axis=1) / sides
        return np.where((inside >= -margin).all(axis=0), t, np.inf)
