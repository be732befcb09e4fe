"""Single reflections that rays would find only by luck, enumerated face by face.

Behind a face lies an image of the source. What the face reflects fills the pyramid from that image
through its corners, so its plane is a candidate in every voxel that the pyramid touches.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Numbers, joined, ranges, slices
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import floats, lanes, opaque, row, vectors, xyz
from riskbeam.simulate.engine.specular.voxels import Segment, Triple, Voxels
from riskbeam.simulate.engine.surfaces import SLACK, Surfaces

BROAD = 64  # spacings of the search's rays; of a face that looks narrower, only a strip may show
GENTLE = 0.5  # the z of a normal
ENDLESS = 1e6  # metres
MOST_PAIRS = 1 << 16  # of a face and a box, in one step
INSIDE = 1e-3  # of a face's size, so that a ray at its corner does not slip past
_AIMS = np.vstack([np.eye(3), (1 - np.eye(3)) / 2]) * (1 - INSIDE) + INSIDE / 3  # barycentric


def single_reflections(
    surfaces: Surfaces, source: Triple, spacing: float, voxels: Voxels, size: Triple
) -> tuple[Indices, Numbers]:
    """Pairs of an index into `voxels` and a plane. `spacing` is that of the rays, in radians."""
    levels = _tree(voxels, size)
    reach = _reach(surfaces, source, spacing, levels[0])
    triangles = np.flatnonzero(reach)
    bounds = floats(_pyramids(surfaces, source, triangles, reach[triangles]))
    everyone = np.arange(len(triangles))
    face, voxel = joined([(everyone[:0],) * 2, *_touched(bounds, levels, everyone, 0 * everyone)])
    return voxel, surfaces.plane[triangles[face]]


def _reach(surfaces: Surfaces, source: Triple, spacing: float, whole: "_Level") -> Numbers:
    """How far from the image each face's reflections may get; 0 if it is hidden, broad, or
    reflects past the `whole` box. The ground's have no end, and it counts as seen up to one
    spacing below what hides it."""
    triangle = dr.arange(mi.UInt32, len(surfaces.plane))
    start, spacing = opaque(mi.Point3f, source), opaque(mi.Float, spacing)
    corners = [each - start for each in surfaces.corners(triangle, True)]
    normal = surfaces.face(triangle, True)[0]
    wanted = (_breadth(corners) < BROAD * spacing) & _may_light(start, corners, normal, whole)
    chosen = dr.compress(wanted)
    reach = np.zeros(len(surfaces.plane), np.float32)
    if not len(chosen):
        return reach
    a, b, c = (each - start for each in surfaces.corners(chosen, True))
    normal, aims = surfaces.face(chosen, True)[0], floats(np.pad(_AIMS, ((0, 0), (0, 1))))
    gentle = dr.abs(normal.z) > GENTLE

    def look(aim: DeviceArray, farthest: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        weight = row(aims, aim)
        toward = a * weight.x + b * weight.y + c * weight.z
        distance = dr.norm(toward)
        toward.z += dr.select(gentle, spacing * distance, 0)
        ray = mi.Ray3f(start, dr.normalize(toward))
        ray.maxt = distance * (1 - 1e-4) - 1e-3
        seen = ~surfaces.scene.ray_test(ray, coherent=True)
        onward = ray.d - 2 * dr.dot(ray.d, normal) * normal
        ray = mi.Ray3f(rt.utils.offset_p(start + toward, onward, normal), onward)
        free = surfaces.scene.ray_intersect_preliminary(ray, coherent=True, active=seen & ~gentle).t
        return aim + 1, dr.select(seen, dr.maximum(farthest, distance + free), farthest)

    state = (dr.zeros(mi.UInt32, len(chosen)), mi.Float(0))
    farthest = dr.while_loop(state, lambda aim, far: (aim < len(_AIMS)) & (far < ENDLESS), look)[1]
    reach[chosen.numpy()] = np.minimum(farthest.numpy(), ENDLESS)
    return reach


def _breadth(corners: list[DeviceArray]) -> DeviceArray:
    """In radians, across its longest side; with Van Oosterom and Strackee's solid angle."""
    a, b, c = map(dr.normalize, corners)
    volume = dr.abs(dr.dot(a, dr.cross(b - a, c - a)))
    solid = 2 * dr.atan2(volume, 1 + dr.dot(a, b) + dr.dot(b, c) + dr.dot(c, a))
    return 2 * solid / dr.maximum(dr.maximum(dr.norm(a - b), dr.norm(b - c)), dr.norm(c - a))


def _may_light(
    source: DeviceArray, corners: list[DeviceArray], normal: DeviceArray, whole: "_Level"
) -> DeviceArray:
    """By a box around the pyramid's cross-section, at its widest."""
    centre = (corners[0] + corners[1] + corners[2]) / 3
    half = dr.abs(corners[0] - centre)
    for each in corners[1:]:
        half = dr.maximum(half, dr.abs(each - centre))
    onward, distance = centre - 2 * dr.dot(centre, normal) * normal, dr.norm(centre)
    middle = Segment(source + centre, onward / distance, mi.Float(dr.inf), distance, mi.Float(0))
    low, high = (opaque(mi.Vector3f, each[0]) for each in (whole.low, whole.high))
    nearest = dr.maximum(distance - dr.norm(half), 1e-3)
    enters, leaves = middle.within(
        low, high, half * (middle.reach(low, high) + dr.norm(half)) / nearest
    )
    return enters <= leaves


def _pyramids(surfaces: Surfaces, source: Triple, triangles: Indices, reach: Numbers) -> Floats:
    """(n, 5, 4): inward normals and offsets of three sides, the face itself and the far end."""
    corners = surfaces.triangles[triangles].astype(float)
    image = surfaces.mirror(np.tile(source, (len(triangles), 1)), surfaces.plane[triangles])
    rays = corners - image[:, None]
    sides = np.cross(rays, np.roll(rays, -1, axis=1))
    sides *= np.sign((sides[:, 0] * rays[:, 2]).sum(axis=1))[:, None, None]
    axis = rays.sum(axis=1) / np.maximum(np.linalg.norm(rays.sum(axis=1), axis=1), 1e-30)[:, None]
    normal = np.concatenate([sides, (source - image)[:, None], -axis[:, None]], axis=1)
    on_them = np.concatenate([corners, corners[:, :1], (image + reach[:, None] * axis)[:, None]], 1)
    return np.concatenate([normal, (normal * on_them).sum(axis=2, keepdims=True)], axis=2)


def _touched(
    bounds: DeviceArray, levels: list["_Level"], face: Indices, box: Indices
) -> Iterator[tuple[Indices, Indices]]:
    """Of pairs of a face and a box of the first level, the faces and voxels that remain."""
    level = levels[0]
    for some in slices(len(box), MOST_PAIRS):
        inside = _reaches(bounds, level.boxes, face[some], box[some])
        which, at = face[some][inside], box[some][inside]
        if len(levels) == 1:
            yield which, level.first[at]
            continue
        parent, parts = ranges(level.first[at], level.first[at + 1])
        yield from _touched(bounds, levels[1:], which[parent], parts)


def _reaches(bounds: DeviceArray, boxes: DeviceArray, face: Indices, box: Indices) -> Mask:
    """Whether each box has a corner within each plane of its face's pyramid."""
    faces, at = (lanes(np.resize(each, max(len(each), 2))) for each in (face, box))
    low, high = (xyz(row(boxes, 2 * at + k)) for k in range(2))
    inside = mi.Bool(True)
    for plane in (row(bounds, 5 * faces + k) for k in range(5)):
        inside &= dr.dot(xyz(plane), dr.select(xyz(plane) > 0, high, low)) > plane.w
    return inside.numpy()[: len(face)]


@dataclass(frozen=True)
class _Level:
    """Boxes around voxels."""

    low: Floats
    high: Floats
    first: Indices  # of each one's parts in the next level, and their end; in the last, its voxel

    @cached_property
    def boxes(self) -> DeviceArray:
        return vectors(np.hstack([self.low, self.high]).reshape(-1, 3))


def _tree(voxels: Voxels, size: Triple) -> list[_Level]:
    """From one box around them all down to the voxels, halving the sides on the plan each time."""
    cells = voxels - voxels.min(axis=0)
    bits = np.arange(int(cells[:, :2].max()).bit_length())
    code = ((cells[:, :2, None] >> bits & 1) << 2 * bits + [[0], [1]]).sum(axis=(1, 2))  # Z-order
    order = np.argsort(code, kind="stable")
    levels = [_Level(voxels[order] * size - SLACK, (voxels[order] + 1) * size + SLACK, order)]
    code = code[order]
    while len(code) > 1:
        first = np.flatnonzero(np.diff(code >> 2, prepend=-1))
        low, high = (
            np.minimum.reduceat(levels[0].low, first),
            np.maximum.reduceat(levels[0].high, first),
        )
        levels.insert(0, _Level(low, high, np.append(first, len(code))))
        code = code[first] >> 2
    return levels
