"""Step 1: shoot rays from the base station, and note which sequences of planes pass each cell.

Space is cut into cells on a fixed lattice. What a cell gets depends on that cell alone, so a
position's channel is the same whatever other positions are traced with it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbeam.scenes.backend import dr, mi, rt
from riskbeam.simulate.engine.device import opaque, uints
from riskbeam.simulate.engine.surfaces import Surfaces

NONE = 0xFFFFFFFF  # no plane, no cell, no path
MOST_GRID_CELLS = 1 << 25  # the dense look-up of one pass
MOST_CELLS = 1 << 16  # wanted in one pass; the findings take up to 6 kB for each
TUBE = 1.0  # a ray stands for a tube of this radius, in ray spacings


@dataclass(frozen=True)
class Search:
    """What to look for, from where, and how densely."""

    source: tuple[float, float, float]
    max_depth: int
    refraction: bool
    rays: int
    cell_size: tuple[float, float, float]  # metres


@dataclass(frozen=True)
class _Grid:
    """The wanted cells, as a dense table over their bounding box."""

    size: Any
    first: Any
    last: Any
    index: Any

    @classmethod
    def of(cls, cells: NDArray[np.int64], size: tuple[float, ...]) -> "_Grid":
        first, last = cells.min(axis=0), cells.max(axis=0)
        index = np.full(last - first + 1, NONE, np.uint32)
        index[tuple((cells - first).T)] = np.arange(len(cells))
        corners = (opaque(mi.Vector3i, first), opaque(mi.Vector3i, last))
        return cls(opaque(mi.Vector3f, size), *corners, uints(index))

    def find(self, cell: Any) -> Any:
        at, shape = cell - self.first, self.last - self.first + 1
        flat = (at.x * shape.y + at.y) * shape.z + at.z
        return dr.gather(mi.UInt32, self.index, mi.UInt32(flat))

    def around(self, point: Any) -> Any:
        cell = dr.floor(point / self.size)
        return mi.Vector3i(dr.clip(cell, mi.Vector3f(self.first), mi.Vector3f(self.last)))


class _Findings:
    """Rows of (cell, planes). A lossy table drops most repeats; it never drops a new row."""

    def __init__(self, capacity: int, depth: int) -> None:
        self.capacity = opaque(mi.UInt32, capacity)
        self.seen = dr.zeros(mi.UInt64, capacity)
        self.count = dr.zeros(mi.UInt32, 1)
        self.rows = dr.empty(mi.UInt32, capacity * (1 + depth))
        dr.make_opaque(self.seen, self.count)

    def add(self, cell: Any, planes: list[Any], digest: Any, active: Any) -> None:
        key = _mix(digest, cell)
        slot = mi.UInt32(key >> 32) & (self.capacity - 1)
        new = active & (dr.scatter_exch(self.seen, key, slot, active) != key)
        index = dr.scatter_inc(self.count, mi.UInt32(0), new)
        for column, value in enumerate([cell, *planes]):
            at = index * (1 + len(planes)) + column
            dr.scatter(self.rows, value, at, new & (index < self.capacity))


def discover(surfaces: Surfaces, search: Search, cells: NDArray[np.int64]) -> NDArray[np.uint32]:
    """Rows (index into `cells`, first plane, second plane, ...), padded with NONE.

    Rows may repeat and come in any order. The empty sequence is not listed.
    """
    span = np.ptp(cells, axis=0) + 1
    if span.prod(dtype=float) > MOST_GRID_CELLS or len(cells) > MOST_CELLS:
        along = cells[:, span.argmax()]
        near = along < along.min() + span.max() // 2
        parts = []
        for half in (np.flatnonzero(near), np.flatnonzero(~near)):
            parts.append(discover(surfaces, search, cells[half]))
            parts[-1][:, 0] = half[parts[-1][:, 0]]
        return np.concatenate(parts)

    grid = _Grid.of(cells, search.cell_size)
    capacity = 1 << max(18, (128 * len(cells)).bit_length())
    while True:
        findings = _Findings(capacity, search.max_depth)
        _shoot(surfaces, search, grid, findings)
        count = findings.count[0]
        if count <= capacity:
            return findings.rows.numpy().reshape(capacity, -1)[:count].copy()
        capacity = 1 << count.bit_length()


def sphere_directions(rays: int) -> tuple[Any, float]:
    """About `rays` even directions and their spacing in radians.

    Sixteen in a row form a square, so that they cross the scene as one packet. Rows and columns
    are sheared, because a plain grid would miss a thin wall with a whole column of rays.
    """
    blocks_up = max(1, round(np.sqrt(rays / np.pi) / 4))
    blocks_around = max(1, rays // (16 * blocks_up))
    index = dr.arange(mi.UInt32, 16 * blocks_up * blocks_around)
    up, around = opaque(mi.UInt32, blocks_up), opaque(mi.UInt32, blocks_around)
    block = index >> 4
    i = (block // around) * 4 + (index & 3)
    j = (block % around) * 4 + ((index >> 2) & 3)
    z = 2 * (mi.Float(i) + mi.Float(j * 0x9E3779B9) * 2.0**-32) / mi.Float(4 * up) - 1
    turn = (mi.Float(j) + mi.Float(i * 0x6A09E667) * 2.0**-32) / mi.Float(4 * around)
    sine, cosine = dr.sincos(dr.two_pi * turn)
    radius = dr.safe_sqrt(1 - z * z)
    return mi.Vector3f(radius * cosine, radius * sine, z), np.sqrt(4 * np.pi / dr.width(index))


def _shoot(surfaces: Surfaces, search: Search, grid: _Grid, findings: _Findings) -> None:
    direction, spacing = sphere_directions(search.rays)
    count = dr.width(direction)
    coins = mi.sample_tea_32(dr.arange(mi.UInt32, count), mi.UInt32(0))[0]
    widening = opaque(mi.Float, TUBE * spacing)

    def bounce(
        active: Any, depth: Any, origin: Any, direction: Any, travelled: Any, spread: Any,
        planes: list[Any], digest: Any,
    ) -> tuple[Any, ...]:  # fmt: skip
        hit = surfaces.scene.ray_intersect_preliminary(mi.Ray3f(origin, direction), coherent=True)
        segment = _Segment(origin, direction, hit.t, travelled, spread)
        _visit_cells(grid, segment, findings, planes, digest, planes[0] != NONE)

        active = hit.is_valid() & (depth < search.max_depth)
        normal, plane = surfaces.face(hit.prim_index, active)
        reflects = mi.Bool(True)
        if search.refraction:  # half of the rays go each way, so each half lies further apart
            reflects = ((coins >> depth) & 1) == 1
            spread = spread * np.sqrt(2).item()
        pending, extended = reflects, []
        for known in planes:
            extended.append(dr.select(pending & (known == NONE), plane, known))
            pending = pending & (known != NONE)
        mirrored = direction - 2 * dr.dot(direction, normal) * normal
        direction = dr.select(reflects, mirrored, direction)
        origin = rt.utils.offset_p(surfaces.point(hit, active), direction, normal)
        digest = dr.select(reflects, _mix(digest, plane), digest)
        return active, depth + 1, origin, direction, travelled + hit.t, spread, extended, digest

    start = (
        dr.full(mi.Bool, True, count),
        mi.UInt32(0),
        opaque(mi.Point3f, search.source),
        direction,
        mi.Float(0),
        widening,
        [mi.UInt32(NONE) for _ in range(search.max_depth)],
        mi.UInt64(1),
    )
    dr.while_loop(start, lambda active, *_: active, bounce)
    dr.eval()


@dataclass(frozen=True)
class _Segment:
    origin: Any
    direction: Any
    length: Any
    travelled: Any  # metres before the origin
    spread: Any  # the tube's radius for each metre travelled

    def within(self, low: Any, high: Any, margin: Any) -> tuple[Any, Any]:
        """From where to where the segment runs inside a box that is wider by `margin`."""
        inverse = 1 / self.direction
        a, b = (low - margin - self.origin) * inverse, (high + margin - self.origin) * inverse
        enters, leaves = dr.max(dr.minimum(a, b)), dr.min(dr.maximum(a, b))
        return dr.maximum(enters, 0), dr.minimum(leaves, self.length)

    def radius(self, low: Any, high: Any, most: Any) -> Any:
        """The tube's radius at the farthest corner of a box."""
        farthest = dr.norm(dr.maximum(dr.abs(low - self.origin), dr.abs(high - self.origin)))
        return dr.minimum(self.spread * (self.travelled + farthest), most)


def _visit_cells(
    grid: _Grid, segment: _Segment, findings: _Findings, planes: list[Any], digest: Any, active: Any
) -> None:
    """Walks the segment in pieces, and tests each wanted cell near a piece exactly."""
    low, high = mi.Vector3f(grid.first) * grid.size, mi.Vector3f(grid.last + 1) * grid.size
    margin = segment.radius(low, high, grid.size.x) + 0.01  # no less than any one cell's
    start, end = segment.within(low, high, margin)

    def piece(start: Any) -> tuple[Any]:
        stop = dr.minimum(start + grid.size.x, end)
        a, b = (dr.fma(segment.direction, at, segment.origin) for at in (start, stop))
        first = grid.around(dr.minimum(a, b) - margin)
        last = grid.around(dr.maximum(a, b) + margin)

        def visit(cell: Any) -> tuple[Any]:
            corner = mi.Vector3f(cell) * grid.size
            box = (corner, corner + grid.size)
            enters, leaves = segment.within(*box, segment.radius(*box, grid.size.x))
            index = grid.find(cell)
            findings.add(index, planes, digest, (index != NONE) & (enters <= leaves))
            wraps_z = cell.z == last.z
            wraps_y = wraps_z & (cell.y == last.y)
            x = dr.select(wraps_y, cell.x + 1, cell.x)
            y = dr.select(wraps_y, first.y, dr.select(wraps_z, cell.y + 1, cell.y))
            return (mi.Vector3i(x, y, dr.select(wraps_z, first.z, cell.z + 1)),)

        dr.while_loop((mi.Vector3i(first),), lambda cell: cell.x <= last.x, visit)
        return (start + grid.size.x,)

    dr.while_loop((start,), lambda start: active & (start <= end), piece)


def _mix(digest: Any, value: Any) -> Any:
    mixed = (digest + mi.UInt64(value) + 1) * mi.UInt64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> 32)) * mi.UInt64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> 29)
