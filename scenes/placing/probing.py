"""Questions that rays answer about a place in a scene."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Floats, Mask
from riskbeam.scenes.backend import dr, mi
from riskbeam.scenes.geometry import Geometry, Hits, to_device
from riskbeam.settings import Region

UP = (0.0, 0.0, 1.0)
GAP = 0.005  # metres left between a surface and the next ray's origin
UPRIGHT = 0.2  # the z of a wall's normal; a cliff, a vault or a crown of leaves has more
WALL = 0.5  # two faces this close are the sides of one wall
_TURNS = np.radians(10 + 45 * np.arange(8))
AROUND = np.stack([np.cos(_TURNS), np.sin(_TURNS), np.zeros(8)], axis=1)


class Surface(NamedTuple):
    z: Floats  # infinite where there is none
    facing: Floats  # the z of its normal
    triangle: NDArray[np.uint32]


def surface_above(geometry: Geometry, xy: Floats, z: Floats | None = None) -> Surface:
    """The next one over z, or the lowest of all."""
    start = np.full(len(xy), geometry.low[2] - 1) if z is None else z
    return _surface(geometry, xy, start + GAP, 1)


def surface_below(geometry: Geometry, xy: Floats, z: Floats | None = None) -> Surface:
    """The next one under z, or the highest of all."""
    return _surface(geometry, xy, np.full(len(xy), geometry.high[2] + 1) if z is None else z, -1)


def _surface(geometry: Geometry, xy: Floats, z: Floats, sense: int) -> Surface:
    hits = geometry.cast(np.column_stack([xy, z]), (0.0, 0.0, sense))
    # To a tenth of a millimetre, so that a flat ground is flat despite the ray's rounding.
    height = np.round(z + sense * hits.distance, 4) + 0.0
    return Surface(height, facing(geometry, hits), hits.triangle)


def facing(geometry: Geometry, hits: Hits) -> Floats:
    """The z of the normal at each hit."""
    empty = not len(geometry.normal)
    return np.zeros(len(hits.triangle)) if empty else geometry.normal[hits.triangle, 2]


def all_round(points: Floats) -> tuple[Floats, Floats]:
    """Origins and directions of eight level rays from each point."""
    return np.repeat(points, 8, axis=0), np.tile(AROUND, (len(points), 1))


def enclosed(geometry: Geometry, points: Floats, upright: int = 0) -> Mask:
    """Nearly every way out ends at a wall that is still under a roof. A door may be open.

    `upright` of the eight must be real walls, not a roof or the ground.
    """
    if not (len(points) and len(geometry.triangles)):
        return np.zeros(len(points), bool)
    # In one kernel, and with parallel rays side by side: a grid asks for every built-on point.
    point, way = dr.meshgrid(dr.arange(mi.UInt32, len(points)), dr.arange(mi.UInt32, 8))
    origin = dr.gather(mi.Point3f, to_device(mi.Point3f, points - geometry.origin), point)
    ray = mi.Ray3f(origin, dr.gather(mi.Vector3f, to_device(mi.Vector3f, AROUND), way))
    hit = geometry.scene.ray_intersect_preliminary(ray, coherent=True)
    walled = hit.is_valid()
    for share in (0.5, 0.97):
        up = mi.Ray3f(ray(share * hit.t), mi.Vector3f(0, 0, 1))
        walled &= geometry.scene.ray_test(up, coherent=True, active=walled)
    face = dr.select(walled, mi.Int32(hit.prim_index), -1).numpy().reshape(8, -1)
    inside = (face >= 0).sum(axis=0) >= 7
    if upright:
        real = (face >= 0) & (np.abs(geometry.normal[face, 2]) < UPRIGHT)
        inside &= real.sum(axis=0) >= upright
    return inside


def between_faces(geometry: Geometry, points: Floats, width: float) -> Mask:
    """Whether two faces, less than `width` apart, stand on either side."""
    within = np.zeros(len(points), bool)
    for direction in np.eye(3)[:2]:
        ahead = geometry.cast(points, direction, width).distance
        near = np.isfinite(ahead)
        behind = geometry.cast(points[near], -direction, width).distance
        within[near] |= ahead[near] + behind < width
    return within


class Solid(NamedTuple):
    """Around each point that has the backs of faces on all sides; inf for the others."""

    width: Floats  # the least between two parallel faces
    length: Floats  # the longest way through
    top: Floats  # the z at which the highest of those faces ends


def solid_around(geometry: Geometry, points: Floats) -> Solid:
    width, length, top = (np.full(len(points), each * np.inf) for each in (1, -1, -1))
    rows = np.arange(len(points) if len(geometry.triangles) else 0)
    for direction in AROUND[:4]:
        sides = [geometry.cast(points[rows], sense * direction) for sense in (1, -1)]
        ahead, behind = (geometry.normal[each.triangle] for each in sides)
        through = sides[0].distance + sides[1].distance
        back = np.isfinite(through) & (ahead @ direction > 0) & (behind @ direction < 0)
        rows, through, ahead = rows[back], through[back], ahead[back]
        parallel = (ahead * behind[back]).sum(axis=1) < -0.99
        width[rows] = np.fmin(
            width[rows], np.where(parallel, through * (ahead @ direction), np.inf)
        )
        length[rows] = np.maximum(length[rows], through)
        for each in sides:
            ends = geometry.triangles[each.triangle[back], :, 2].max(axis=1) + geometry.origin[2]
            top[rows] = np.maximum(top[rows], ends)
    closed = np.isin(np.arange(len(points)), rows)
    return Solid(*(np.where(closed, each, np.inf) for each in (width, length, top)))


def in_sight(geometry: Geometry, site: Floats, users: Floats) -> Mask:
    toward = users - site
    distance = np.maximum(np.linalg.norm(toward, axis=1), 1e-6)
    return geometry.cast(site, toward / distance[:, None]).distance > distance


def grid_points(low: Floats, high: Floats, count: int | tuple[int, int]) -> Floats:
    """(rows, columns, 2): the centres of a grid over a rectangle; y rises with the row."""
    counts = np.broadcast_to(count, 2)
    axes = [
        a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)
    ]
    return np.stack(np.meshgrid(*axes), axis=-1)


def region_points(region: Region, count: int) -> Floats:
    """(count, count, 2), evenly by area."""
    return region.spread(grid_points(np.zeros(2), np.ones(2), count))


def survey_points(geometry: Geometry, count: int) -> Floats:
    """(count * count, 2) over the whole scene."""
    return grid_points(geometry.low[:2], geometry.high[:2], count).reshape(-1, 2)
