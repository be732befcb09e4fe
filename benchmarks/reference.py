"""The fast engine's paths against the stock solver's, and a check that needs neither."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from riskbeam.simulate.agreement import error_db
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.radio import Radio

Floats = NDArray[np.float64]


@dataclass
class Agreement:
    errors_db: Floats  # where either has a path
    reference_paths: int
    found: int  # of the reference's paths
    repeats: int  # paths that the reference lists a second time
    extra: int  # paths that the reference lacks
    confirmed: int  # of the extra ones, by following them in NumPy


def compare(radio: Radio, positions: Floats, materials: MaterialSets, rays: int) -> Agreement:
    fast = radio.fast(positions, materials, paths=True)
    assert fast.paths
    mine = np.column_stack(
        [
            fast.paths.delay * speed_of_light,
            _direction(fast.paths.theta_t, fast.paths.phi_t),
            _direction(fast.paths.theta_r, fast.paths.phi_r),
        ]
    )
    step = 1 if radio.ground.indoor or radio.ground.geometry.high.max() < 20 else 4
    stock, triangles = radio.stock(rays=rays, receivers=step), radio.ground.geometry.triangles
    source = np.array(radio.settings.base_station.position)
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
                    radio.settings.tracing.refraction,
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
    edge, other, offset = (
        each - triangles[:, 0] for each in (*triangles[:, 1:].swapaxes(0, 1), origin)
    )
    normal = np.cross(edge, other)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale, swept = -1 / (normal @ direction), np.cross(offset, direction)
        u, v = (other * swept).sum(axis=1) * scale, -(edge * swept).sum(axis=1) * scale
        t = (offset * normal).sum(axis=1) * scale
        t = np.where((u >= 0) & (v >= 0) & (u + v <= 1) & (t > 1e-3), t, np.inf)
    hit = t.argmin()
    if not interactions:
        return bool(t[hit] > length and np.linalg.norm(origin + length * direction - user) < 0.1)
    if t[hit] > length:
        return False
    unit = normal[hit] / np.linalg.norm(normal[hit])
    onward = [direction - 2 * (direction @ unit) * unit] + [direction] * refraction
    point, left = origin + t[hit] * direction, length - t[hit]
    return any(
        arrives(triangles, point, each, user, left, interactions - 1, refraction) for each in onward
    )
