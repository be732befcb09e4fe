"""The vertical profile from a source to each position, exactly: where its plane cuts the edges."""

from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Mask, Numbers, Singles, ranges
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.simulate.engine.device import lanes, row, uints, vectors, xyz
from riskbeam.simulate.engine.world import World, digests

BEARINGS = 2048  # around a source, each with a list of the edges that it may cut
GRAZING = 0.01  # metres above the line, within which a ray may pass by rounding
NEAREST = 1e-3  # metres, within which an edge counts as at an end


class Obstacle(NamedTuple):
    """For each position, the one knife edge that stands for its profile. NaN for none."""

    along: Floats  # horizontal metres from the source
    above: Floats  # metres over the straight line; negative under it


def ridges(world: World, among: Mask) -> Singles:
    """(n, 2, 3): the edges of some triangles at which a profile can turn downward."""
    triangles = world.geometry.triangles[among]
    _, first, plane = np.unique(world.surfaces.plane[among], return_index=True, return_inverse=True)
    normal = np.repeat(world.geometry.normal[among][first][plane], 3, axis=0)
    a, b, c = (np.roll(triangles, -k, axis=1).reshape(-1, 3) for k in range(3))
    one, other = digests(a), digests(b)
    _, kept, edge = np.unique(one + other, return_index=True, return_inverse=True)
    # An edge with the same plane on both its sides only divides a face.
    left = ((np.cross(b - a, c - a) * normal).sum(axis=1) > 0) == (one < other)
    faces, face = np.unique(edge * len(first) + np.repeat(plane, 3), return_inverse=True)
    one_side = np.bincount(face, left, len(faces)) % np.bincount(face, minlength=len(faces)) == 0
    kept = kept[np.unique(edge[one_side[face]])]
    ends, bottom = np.stack([a[kept], b[kept]], axis=1), world.surfaces.bounds[0, 2]
    return ends[
        (ends[:, 0, :2] != ends[:, 1, :2]).any(axis=1) & (ends[..., 2].max(1) > bottom + GRAZING)
    ]


class Skyline:
    def __init__(self, edges: Singles, source: Numbers) -> None:
        """Both are in the engine's frame."""
        ends = edges - np.asarray(source, float)
        turn = _bearing(ends)
        sweep = (turn[:, 1] - turn[:, 0] + BEARINGS / 2) % BEARINGS - BEARINGS / 2
        first = np.floor(turn[:, 0] + np.minimum(sweep, 0) - 0.01).astype(np.intp)
        last = np.floor(turn[:, 0] + np.maximum(sweep, 0) + 0.01).astype(np.intp)
        start, step = ends[:, 0, :2], ends[:, 1, :2] - ends[:, 0, :2]
        share = (-(start * step).sum(axis=1) / (step * step).sum(axis=1)).clip(0, 1)
        nearest = np.linalg.norm(start + share[:, None] * step, axis=1)
        order = np.argsort(nearest, kind="stable")
        edge, bearing = ranges(first[order], last[order] + 1)
        bearing = (bearing % BEARINGS).astype(np.uint16)
        self._starts = np.append(0, np.cumsum(np.bincount(bearing, minlength=BEARINGS)))
        self._entries = uints(edge[np.argsort(bearing, kind="stable")])  # the nearest first
        self._ends, self._nearest = (
            vectors(ends[order].reshape(-1, 3)),
            vectors(nearest[order, None]),
        )

    def obstacles(self, users: Floats, in_sight: Mask) -> tuple[Obstacle, Obstacle]:
        """For (n, 3) positions, counted from the source: Bullington's point, where the horizons of
        both ends meet; or, where the line is clear, the edge that is deepest in its Fresnel zone.
        And the last edge before each position that is higher than it.

        A ray that is known to be `in_sight` has passed under whatever is above it.
        """
        if not self._starts[-1]:
            return (Obstacle(*np.full((2, len(users)), np.nan)),) * 2
        length = np.maximum(np.hypot(users[:, 0], users[:, 1]), NEAREST)
        found = (each.numpy()[: len(users)] for each in self._walk(users, length))
        out, back, along, above, last, its_height = found
        blocked = (out > 0) & (back > 0) & ~in_sight
        meeting = length * back / np.where(blocked, out + back, 1)
        along = np.where(blocked, meeting, np.where(along > 0, along, np.nan))
        return (
            Obstacle(along, np.where(blocked, out * meeting, np.minimum(above, 0))),
            Obstacle(np.where(last > 0, last, np.nan), its_height),
        )

    def _walk(self, users: Floats, length: Floats) -> tuple[DeviceArray, ...]:
        """The steepest slopes over the line from either end, the nearest edge under it, and the
        last that is higher than the user."""
        lane = dr.arange(mi.UInt32, max(len(users), 2))  # a single lane would be a constant
        bearing = np.resize(np.floor(_bearing(users)).astype(np.intp) % BEARINGS, dr.width(lane))
        unit = users / length[:, None]
        east, north, slope, _ = row(vectors(unit), lane)
        far = row(vectors(length[:, None]), lane).x
        stop = lanes(self._starts[bearing + 1])

        def cut(
            entry: DeviceArray, out: DeviceArray, back: DeviceArray, least: DeviceArray,
            along: DeviceArray, above: DeviceArray, last: DeviceArray, rim: DeviceArray,
        ) -> tuple[DeviceArray, ...]:  # fmt: skip
            edge = dr.gather(mi.UInt32, self._entries, entry)
            a, b = (xyz(row(self._ends, 2 * edge + k)) for k in range(2))
            left, right = (east * end.y - north * end.x for end in (a, b))
            point = dr.lerp(a, b, left / (left - right))
            x = east * point.x + north * point.y
            height, rest = point.z - slope * x, dr.maximum(far - x, NEAREST)
            cuts = (left * right <= 0) & (left != right) & (x > NEAREST) & (x < far + NEAREST)
            clearance = dr.square(dr.minimum(height, 0)) / (x * rest)
            nearer = cuts & (height < GRAZING) & (clearance < least)
            later = (
                cuts
                & (point.z > slope * far)
                & (x > last + dr.select(height < rim, -GRAZING, GRAZING))
            )
            return (
                dr.select(row(self._nearest, edge).x < far + NEAREST, entry + 1, stop),
                dr.select(cuts, dr.maximum(out, height / x), out),
                dr.select(cuts, dr.maximum(back, height / rest), back),
                *(dr.select(nearer, *k) for k in ((clearance, least), (x, along), (height, above))),
                *(dr.select(later, *k) for k in ((x, last), (height, rim))),
            )

        state = (lanes(self._starts[bearing]), *(mi.Float(k) for k in (0, 0, dr.inf, 0, 0, 0, 0)))
        _, out, back, _, *edges = dr.while_loop(state, lambda entry, *_: entry < stop, cut)
        dr.eval(out, back, edges)
        return out, back, *edges


def _bearing(points: Floats) -> Floats:
    return np.arctan2(points[..., 1], points[..., 0]) * (BEARINGS / (2 * np.pi))
