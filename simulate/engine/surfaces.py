"""Triangles grouped into planes: what the image method mirrors in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.scenes.geometry import Geometry
from riskbeam.simulate.engine.device import NONE, bits, floats, row, with_integers, xyz

# Tight: at centimetres, neighbouring walls merge and their paths vanish. A plane that rounding
# splits in two only costs a candidate.
NORMAL_STEP = 1e-5
OFFSET_STEP = 5e-4  # metres
GLANCING = 0.1  # the sine of an angle
SLACK = 0.05  # metres by which a plane's box is wider than its triangles, for rounding


@dataclass(frozen=True)
class Mirror:
    """A plane in a kernel. That of NONE leaves every point where it is."""

    plane: DeviceArray
    normal: DeviceArray
    offset: DeviceArray
    low: DeviceArray  # the box around its triangles
    high: DeviceArray

    def height(self, point: DeviceArray) -> DeviceArray:
        return dr.dot(point, self.normal) - self.offset

    def image(self, point: DeviceArray) -> DeviceArray:
        return dr.fma(self.normal, -2 * self.height(point), point)

    def crossing(self, start: DeviceArray, end: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """Where a segment meets the plane, and whether one of its triangles may be there."""
        a, b, unused = self.height(start), self.height(end), self.plane == NONE
        point = dr.lerp(start, end, a / (a - b))
        inside = (a * b < 0) & dr.all((point >= self.low) & (point <= self.high))
        return dr.select(unused, start, point), unused | inside


class Surfaces:
    def __init__(self, geometry: Geometry) -> None:
        self.scene, self.triangles = geometry.scene, geometry.triangles
        self.bounds = np.array([geometry.low, geometry.high]) - geometry.origin
        centre = geometry.triangles.mean(axis=1, dtype=np.float64)
        plane, largest = _group(geometry.normal, centre, geometry.area)
        self.largest_plane = int(np.bincount(plane, geometry.area, minlength=1).argmax())
        self._plane_normal = geometry.normal[largest]
        self._plane_offset = (self._plane_normal * centre[largest]).sum(axis=1)
        self.normal = geometry.normal
        self.plane = plane  # of each triangle
        self._faces = floats(with_integers(geometry.normal, plane))
        material = np.repeat(geometry.material[:, None], 3, axis=1)
        self._corners = floats(with_integers(geometry.triangles, material))

    def mirror(self, points: Floats, planes: Numbers) -> Floats:
        """Each of (n, 3) points mirrored in its plane."""
        normal = self._plane_normal[planes]
        height = (points * normal).sum(axis=1) - self._plane_offset[planes]
        return points - 2 * height[:, None] * normal

    def horizon(self, point: Floats) -> float:
        """The sine of an elevation above which nothing is seen from the point."""
        low, high = self._boxes
        rise = np.maximum(high[2] - point[2], 0) + SLACK
        x, y = (np.maximum(np.maximum(low[k] - point[k], point[k] - high[k]), 0) for k in range(2))
        above = high[2] > point[2] - SLACK
        return float((rise / np.sqrt(x * x + y * y + rise * rise))[above].max(initial=0)) + 1e-3

    def glanced_ground(self, point: Floats) -> Numbers:
        """The triangles that are nearly level, but not quite, and seen at a glancing angle."""
        tilted = self.triangles[self._tilted]
        toward = tilted[:, 0] - point
        glancing = np.abs((toward * self.normal[self._tilted]).sum(axis=1))
        return tilted[glancing < GLANCING * np.linalg.norm(toward, axis=1)]

    @cached_property
    def _tilted(self) -> Indices:
        slope = np.hypot(self.normal[:, 0], self.normal[:, 1])
        return np.flatnonzero((slope > 10 * NORMAL_STEP) & (slope < GLANCING))

    @cached_property
    def _boxes(self) -> tuple[Numbers, Numbers]:
        """(3, triangles) each."""
        a, b, c = np.ascontiguousarray(self.triangles.transpose(1, 2, 0))
        return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)

    def mirror_of(self, plane: DeviceArray) -> Mirror:
        table, used = self._mirrors, plane != NONE
        flat, low, high = (row(table, 3 * plane + k, used) for k in range(3))
        return Mirror(plane, xyz(flat), flat.w, xyz(low), xyz(high))

    @cached_property
    def _mirrors(self) -> DeviceArray:
        order = self.plane.argsort()
        corners = self.triangles[order].reshape(-1, 3)
        starts = 3 * np.flatnonzero(np.diff(self.plane[order].astype(int), prepend=-1))
        table = np.zeros((len(starts), 3, 4))
        table[:, 0] = np.column_stack([self._plane_normal, self._plane_offset])
        table[:, 1, :3] = np.minimum.reduceat(corners, starts) - SLACK
        table[:, 2, :3] = np.maximum.reduceat(corners, starts) + SLACK
        return floats(table)

    def face(self, triangle: DeviceArray, active: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """The normal and the plane of a triangle."""
        record = row(self._faces, triangle, active)
        return xyz(record), bits(record.w)

    def material(self, triangle: DeviceArray, active: DeviceArray) -> DeviceArray:
        return bits(dr.gather(mi.Float, self._corners, 12 * triangle + 3, active))

    def corners(self, triangle: DeviceArray, active: DeviceArray) -> list[DeviceArray]:
        return [xyz(row(self._corners, 3 * triangle + k, active)) for k in range(3)]

    def point(self, hit: DeviceArray, active: DeviceArray) -> DeviceArray:
        """Where a ray hit, rounded as Mitsuba rounds it, so that delays round as Sionna's do."""
        a, b, c = self.corners(hit.prim_index, active)
        u, v = hit.prim_uv
        return mi.Point3f(dr.fma(a, 1 - u - v, dr.fma(b, u, c * v)))


def _group(normal: Floats, centre: Floats, area: Floats) -> tuple[NDArray[np.uint32], Indices]:
    """The plane of each triangle, and the largest triangle of each plane."""
    steps = np.rint(normal / NORMAL_STEP).astype(np.int64)
    span = round(4 / NORMAL_STEP)
    direction = (steps[:, 0] * span + steps[:, 1]) * span + steps[:, 2]
    side = np.sign(direction)  # both windings lie in one plane
    offset = np.rint(side * (steps * centre).sum(axis=1) * (NORMAL_STEP / OFFSET_STEP))
    direction *= side
    order = np.lexsort((-area, offset, direction))
    first = np.ones(len(order), bool)
    first[1:] = (np.diff(direction[order]) != 0) | (np.diff(offset[order]) != 0)
    plane = np.empty(len(order), np.uint32)
    plane[order] = np.cumsum(first) - 1
    return plane, order[first]
