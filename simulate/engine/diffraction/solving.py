"""Step 2 for diffraction. A position has thousands of candidates and few are paths, so geometry
sifts them first, and rays try only the pairs of position and candidate that are left."""

from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Indices, Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import NONE, lanes, put, row, tagged, uints, vectors, xyz
from riskbeam.simulate.engine.diffraction.cones import EdgeCandidates
from riskbeam.simulate.engine.diffraction.edges import Edge
from riskbeam.simulate.engine.specular.candidates import Ranges
from riskbeam.simulate.engine.specular.discovery import Search
from riskbeam.simulate.engine.specular.solving import BENDS, Found, Walk, backtrack, toward_images
from riskbeam.simulate.engine.surfaces import Mirror

GROUP = 32  # positions of one voxel that a lane sifts: the bits of a word


@dataclass(frozen=True)
class _Route:
    index: DeviceArray  # of the lit edge
    edge: Edge
    mirrors: list[Mirror]  # after the edge

    @classmethod
    def of(cls, candidates: EdgeCandidates, entry: DeviceArray) -> "_Route":
        surfaces, depth = candidates.surfaces, candidates.search.max_depth
        index, *planes = (
            dr.gather(mi.UInt32, candidates.routes, entry * depth + k) for k in range(depth)
        )
        edge = Edge.of(candidates.edges.table, index)
        return cls(index, edge, [surfaces.mirror_of(plane) for plane in planes])

    def unfold(self, user: DeviceArray, lit_region: bool) -> tuple[list[DeviceArray], DeviceArray]:
        """The point on the edge, then its image in each plane; and whether it may be a path."""
        image = user
        for mirror in reversed(self.mirrors):
            image = mirror.image(image)
        offset, possible = self.edge.bend(image, lit_region)
        images = [self.edge.point(offset)]
        for mirror in self.mirrors:
            images.append(mirror.image(images[-1]))
        for mirror, target in zip(reversed(self.mirrors), reversed(images), strict=False):
            user, crosses = mirror.crossing(user, target)
            possible &= crosses
        return images, possible


@dataclass(frozen=True)
class Pairs:
    """What sifting leaves: by voxel, then by candidate, so that neighbours cast like rays."""

    count: int
    positions: int
    users: DeviceArray  # table (x, y, z, 0)
    table: DeviceArray  # (position, entry)


def sift(candidates: EdgeCandidates, positions: Singles, ranges: Ranges) -> Pairs:
    """The positions of a voxel must come together."""
    n, users = len(positions), vectors(positions)
    run = np.flatnonzero(np.diff(ranges, axis=0, prepend=-1).any(axis=1))
    place = np.arange(n) - np.repeat(run, np.diff(run, append=n))
    first = np.flatnonzero(place % GROUP == 0)
    sizes = ranges[first, 1] - ranges[first, 0]
    if not sizes.any():
        return Pairs(0, n, users, None)
    shift = ranges[first, 0] - (sizes.cumsum() - sizes)  # from a lane to its entry
    groups = np.column_stack([first, np.diff(first, append=n), shift & NONE, sizes])

    lane = dr.arange(mi.UInt32, int(sizes.sum()))
    group = dr.gather(mi.UInt32, uints(np.repeat(np.arange(len(first), dtype="u4"), sizes)), lane)
    start, members, to_entry, _ = dr.gather(mi.Vector4u, uints(groups), group)
    entry = dr.gather(mi.UInt32, candidates.entries, lane + to_entry)
    route = _Route.of(candidates, entry)

    def test(k: DeviceArray, passed: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        _, possible = route.unfold(xyz(row(users, start + k)), candidates.lit_region)
        return k + 1, dr.select(possible, passed | (mi.UInt32(1) << k), passed)

    _, passed = dr.while_loop((mi.UInt32(0), mi.UInt32(0)), lambda k, _: k < members, test)
    counts = dr.popcnt(passed)
    dr.eval(passed, counts, start, entry)
    ends = dr.cumsum(counts)
    count = int(ends.numpy()[-1])
    table = dr.empty(mi.UInt32, 2 * count + 2)

    def emit(left: DeviceArray, at: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        dr.scatter(table, mi.Vector2u(start + dr.tzcnt(left), entry), at)
        return left & (left - 1), at + 1

    dr.while_loop((passed, ends - counts), lambda left, _: left != 0, emit)
    dr.eval(table)
    return Pairs(count, n, users, table)


def solve_pairs(candidates: EdgeCandidates, pairs: Pairs) -> Found:
    surfaces, search = candidates.surfaces, candidates.search
    depth, lane = search.max_depth, dr.arange(mi.UInt32, pairs.count)
    position, entry = dr.gather(mi.Vector2u, pairs.table, lane)
    route, user = _Route.of(candidates, entry), xyz(row(pairs.users, position))
    edge, (images, _) = route.edge, route.unfold(user, candidates.lit_region)
    outside = edge.outside(images[0])

    def toward_edge(walk: Walk) -> tuple[DeviceArray, DeviceArray]:
        target, plane = rt.utils.offset_p(outside, walk.point - images[0], edge.normal), NONE
        for k, mirror in enumerate(route.mirrors, 1):
            target = dr.select(walk.image == k, images[k], target)
            plane = dr.select(walk.image == k, mirror.plane, mi.UInt32(plane))
        return target, mi.UInt32(plane)

    reflections = sum((mi.UInt32(each.plane != NONE) for each in route.mirrors), mi.UInt32(0))
    walk = backtrack(surfaces, search, Walk.starting(user, reflections, depth), toward_edge)
    goes_on = walk.arrived & (walk.interactions < depth)
    walk = walk.through(tagged(images[0], edge.triangle | BENDS), goes_on)
    walk = replace(
        walk, arrived=mi.Bool(False), image=edge.image, point=outside, normal=edge.normal
    )
    walk = backtrack(surfaces, search, walk, toward_images(candidates.edges.images))

    vertices = dr.empty(mi.Float, 4 * pairs.count * depth + 4)  # pages never written cost nothing
    for k, vertex in enumerate(walk.vertices):
        put(vertices, vertex, lane * depth + k, walk.arrived)
    interactions = dr.select(walk.arrived, walk.interactions, 0)
    dr.eval(interactions, route.index, walk.rays)
    rays = int(walk.rays.numpy().sum())
    pair = _without_rivals(pairs, np.flatnonzero(interactions.numpy() != 0), candidates.rivals)
    found = _by_position(pairs, pair, search, vertices, interactions, route.index)
    return replace(found, rays=rays, edges=candidates.edges.table)


def _without_rivals(pairs: Pairs, clear: Indices, rivals: Indices) -> Indices:
    """Of the clear pairs that go the same way to the same position, the first."""
    table = pairs.table.numpy()
    way = rivals[table[2 * clear + 1]]
    keep, contested = way < 0, np.flatnonzero(way >= 0)
    keys = (way[contested] << 32) | table[2 * clear[contested]]
    keep[contested[np.unique(keys, return_index=True)[1]]] = True
    return clear[keep]


def _by_position(
    pairs: Pairs, pair: Indices, search: Search, vertices: DeviceArray, interactions: DeviceArray,
    edge: DeviceArray,
) -> Found:  # fmt: skip
    depth = search.max_depth
    position = pairs.table.numpy()[2 * pair].astype(np.min_scalar_type(pairs.positions))
    order = np.argsort(position, kind="stable")
    pair, position, count = pair[order], position[order].astype(np.intp), len(pair)
    previous = np.where(np.diff(position, prepend=-1) != 0, NONE, np.arange(count) - 1)
    ends = np.flatnonzero(np.diff(position, append=-1))
    last = np.full(pairs.positions, NONE, np.uint32)
    last[position[ends]] = ends
    links = np.column_stack([position, previous, interactions.numpy()[pair], edge.numpy()[pair]])
    path, packed = dr.arange(mi.UInt32, count), dr.empty(mi.Float, 4 * count * depth + 4)
    if count:
        source = dr.gather(mi.UInt32, uints(pair), path)
        for k in range(depth):
            put(packed, row(vertices, source * depth + k), path * depth + k)
    return Found(count, depth, search.refraction, pairs.users, lanes(last), uints(links), packed, 0)
