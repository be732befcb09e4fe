"""Space cut into voxels on a fixed lattice, and the voxels that a ray's tube passes.

What a voxel gets depends on that voxel alone, so a position's channel is the same whatever other
positions are traced with it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Indices
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.simulate.engine.device import NONE, opaque, uints

Voxels = NDArray[np.int64]  # (n, 3) on the lattice
Rows = NDArray[np.uint32]  # (n, columns) of findings
Triple = tuple[float, float, float]

MOST_GRID_VOXELS = 1 << 25  # the dense look-up of one pass
FAR_VOXELS = 125  # from the source: beyond, too few rays meet a voxel, and tubes are wider
LONG_PATH = 4000.0  # metres; likewise
_MOST_SPREAD = 0.25  # a wider tube would outgrow its own length


def voxel_size(extent: float) -> Triple:
    """Flat voxels, because users stand in a thin layer; smaller in a room than in a city."""
    side = float(np.clip(2.0 ** np.round(np.log2(max(extent, 1.0) / 16)), 1.0, 8.0))
    return side, side, side / 8


def compact_groups(voxels: Voxels, most: int) -> list[Indices]:
    """Indices of voxels that lie together, each group small enough for one pass."""
    span = np.ptp(voxels, axis=0) + 1
    if span.prod(dtype=float) <= MOST_GRID_VOXELS and len(voxels) <= most:
        return [np.arange(len(voxels))]
    along = voxels[:, span.argmax()]
    near = along < along.min() + span.max() // 2
    halves = np.flatnonzero(near), np.flatnonzero(~near)
    return [half[group] for half in halves for group in compact_groups(voxels[half], most)]


class Findings:
    """Rows of whole numbers. A lossy table drops most repeats; it never drops a new row."""

    def __init__(self, capacity: int, columns: int) -> None:
        self._capacity = opaque(mi.UInt32, capacity)
        self._seen = dr.zeros(mi.UInt64, capacity)
        self._count = dr.zeros(mi.UInt32, 1)
        self._rows = dr.empty(mi.UInt32, capacity * columns)
        dr.make_opaque(self._seen, self._count)

    @classmethod
    def collect(cls, expected: int, columns: int, fill: Callable[["Findings"], None]) -> Rows:
        """What `fill` adds, in any order. It is called again if there was too little room."""
        capacity = 1 << max(18, expected.bit_length())
        while True:
            findings = cls(capacity, columns)
            fill(findings)
            count = findings._count[0]
            if count <= capacity:
                return findings._rows.numpy().reshape(capacity, -1)[:count].copy()
            capacity = 1 << count.bit_length()

    def add(
        self, first: DeviceArray, rest: list[DeviceArray], digest: DeviceArray, active: DeviceArray
    ) -> None:
        """`digest` stands for `rest`."""
        key = mix(digest, first)
        slot = mi.UInt32(key >> 32) & (self._capacity - 1)
        # Two threads may both take a row for new. That costs a repeat, and spares a lock.
        new = active & (dr.gather(mi.UInt64, self._seen, slot, active) != key)

        def note() -> tuple[()]:
            fresh = dr.scatter_exch(self._seen, key, slot) != key
            index = dr.scatter_inc(self._count, mi.UInt32(0), fresh)
            for column, value in enumerate([first, *rest]):
                at = index * (1 + len(rest)) + column
                dr.scatter(self._rows, value, at, fresh & (index < self._capacity))
            return ()

        dr.if_stmt((), new, note, lambda: ())


def mix(digest: DeviceArray, value: DeviceArray) -> DeviceArray:
    mixed = (digest + mi.UInt64(value) + 1) * mi.UInt64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> 32)) * mi.UInt64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> 29)


@dataclass(frozen=True)
class Segment:
    """A straight stretch of a ray, which stands for a tube around it."""

    origin: DeviceArray
    direction: DeviceArray
    length: DeviceArray
    travelled: DeviceArray  # metres before the origin
    spread: DeviceArray  # the tube's radius for each metre travelled

    def within(
        self, low: DeviceArray, high: DeviceArray, margin: DeviceArray
    ) -> tuple[DeviceArray, DeviceArray]:
        """From where to where the segment runs inside a box that is wider by `margin`."""
        inverse = 1 / self.direction
        a, b = (low - margin - self.origin) * inverse, (high + margin - self.origin) * inverse
        enters, leaves = dr.max(dr.minimum(a, b)), dr.min(dr.maximum(a, b))
        return dr.maximum(enters, 0), dr.minimum(leaves, self.length)

    def reach(self, low: DeviceArray, high: DeviceArray) -> DeviceArray:
        """Metres travelled at the farthest corner of a box."""
        return self.travelled + _farthest(self.origin, low, high)


def _farthest(point: DeviceArray, low: DeviceArray, high: DeviceArray) -> DeviceArray:
    return dr.norm(dr.maximum(dr.abs(low - point), dr.abs(high - point)))


class Grid:
    """The wanted voxels, as a dense table over their bounding box."""

    def __init__(self, voxels: Voxels, size: Triple, source: Triple, far_widening: float) -> None:
        first, last = voxels.min(axis=0), voxels.max(axis=0)
        index = np.full(last - first + 1, NONE, np.uint32)
        index[tuple((voxels - first).T)] = np.arange(len(voxels))
        self._index, self._size = uints(index), opaque(mi.Vector3f, size)
        self._first, self._last = opaque(mi.Vector3i, first), opaque(mi.Vector3i, last)
        self._low = opaque(mi.Vector3f, first * size)
        self._high = opaque(mi.Vector3f, (last + 1) * size)
        # How many wanted voxels lie before each corner of a coarse plan, to skip empty stretches.
        shift = int((last - first)[:2].max() >> 8).bit_length()
        plan = np.zeros(((last - first)[:2] >> shift) + 2, np.uint32)
        plan[tuple(((voxels - first)[:, :2] >> shift).T + 1)] = 1
        self._before = uints(plan.cumsum(axis=0).cumsum(axis=1))
        self._shift, self._columns = opaque(mi.Int32, shift), opaque(mi.Int32, plan.shape[1])
        self._source, self._far_widening = opaque(mi.Vector3f, source), far_widening

    def span(self, segment: Segment) -> tuple[DeviceArray, DeviceArray]:
        """From where to where the segment's tube may touch a wanted voxel."""
        margin = self._widest(segment)
        for _ in range(2):  # a shorter stretch has a thinner tube
            _, end = segment.within(self._low, self._high, margin)
            margin = dr.minimum(margin, self._margin(segment, dr.maximum(end, 0)))
        return segment.within(self._low, self._high, margin)

    def visit(
        self,
        segment: Segment,
        active: DeviceArray,
        note: Callable[[DeviceArray, DeviceArray], None],
    ) -> None:
        """Calls `note(index, touched)` for the wanted voxels near each piece of the segment."""
        dr.if_stmt((), active, lambda: self._visit(segment, note), lambda: ())

    def _visit(
        self, segment: Segment, note: Callable[[DeviceArray, DeviceArray], None]
    ) -> tuple[()]:
        widest = self._widest(segment)
        start, end = segment.within(self._low, self._high, widest)
        start, end = dr.if_stmt((), start <= end, lambda: self.span(segment), lambda: (start, end))

        def piece(start: DeviceArray) -> tuple[DeviceArray]:
            step = dr.maximum(self._size.x, self._margin(segment, start))
            stop = dr.minimum(start + step, end)
            margin = dr.minimum(self._margin(segment, stop), widest)
            a, b = (dr.fma(segment.direction, at, segment.origin) for at in (start, stop))
            first = self._around(dr.minimum(a, b) - margin)
            last = self._around(dr.maximum(a, b) + margin)

            def one_voxel(voxel: DeviceArray) -> tuple[DeviceArray]:
                corner = mi.Vector3f(voxel) * self._size
                box = (corner, corner + self._size)
                radius = self._radius(segment.spread, segment.reach(*box), box)
                enters, leaves = segment.within(*box, radius)
                index = self._find(voxel, enters <= leaves)
                note(index, (index != NONE) & (enters <= leaves))
                wraps_z = voxel.z == last.z
                wraps_y = wraps_z & (voxel.y == last.y)
                x = dr.select(wraps_y, voxel.x + 1, voxel.x)
                y = dr.select(wraps_y, first.y, dr.select(wraps_z, voxel.y + 1, voxel.y))
                return (mi.Vector3i(x, y, dr.select(wraps_z, first.z, voxel.z + 1)),)

            wanted = self._any_between(first, last)
            dr.while_loop((mi.Vector3i(first),), lambda at: wanted & (at.x <= last.x), one_voxel)
            return (start + step,)

        dr.while_loop((start,), lambda start: start <= end, piece)
        return ()

    def _radius(
        self, spread: DeviceArray, reach: DeviceArray, box: tuple[DeviceArray, DeviceArray]
    ) -> DeviceArray:
        far = (reach > LONG_PATH) | (_farthest(self._source, *box) > FAR_VOXELS * self._size.x)
        wide = dr.minimum(self._far_widening * spread, _MOST_SPREAD) * reach
        usual = dr.minimum(spread * reach, self._size.x)
        return dr.select(far, dr.maximum(wide, usual), usual)

    def _widest(self, segment: Segment) -> DeviceArray:
        """No less than the radius at any one voxel."""
        box = (self._low, self._high)
        return self._radius(segment.spread, segment.reach(*box), box) + 0.01

    def _margin(self, segment: Segment, along: DeviceArray) -> DeviceArray:
        """No less than the radius at any voxel that the tube touches up to here."""
        slope = np.sqrt(3).item() * dr.minimum(self._far_widening * segment.spread, _MOST_SPREAD)
        reach = (segment.travelled + along + 3.5 * self._size.x) / (1 - slope)
        return self._radius(segment.spread, reach, (self._low, self._high)) + 0.01

    def _any_between(self, first: DeviceArray, last: DeviceArray) -> DeviceArray:
        a, b = (first - self._first) >> self._shift, ((last - self._first) >> self._shift) + 1

        def before(x: DeviceArray, y: DeviceArray) -> DeviceArray:
            return dr.gather(mi.UInt32, self._before, mi.UInt32(x * self._columns + y))

        return before(b.x, b.y) + before(a.x, a.y) != before(a.x, b.y) + before(b.x, a.y)

    def _find(self, voxel: DeviceArray, active: DeviceArray) -> DeviceArray:
        at, shape = voxel - self._first, self._last - self._first + 1
        flat = (at.x * shape.y + at.y) * shape.z + at.z
        return dr.gather(mi.UInt32, self._index, mi.UInt32(flat), active)

    def _around(self, point: DeviceArray) -> DeviceArray:
        voxel = dr.floor(point / self._size)
        return mi.Vector3i(dr.clip(voxel, mi.Vector3f(self._first), mi.Vector3f(self._last)))
