"""Step 2 for diffraction: sift each position's candidates, and try the rest with rays."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Indices, Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import NONE, put, row, tagged, vectors, xyz
from riskbeam.simulate.engine.diffraction.cones import EdgeCandidates
from riskbeam.simulate.engine.diffraction.edges import Edge
from riskbeam.simulate.engine.sifting import Pairs, sift
from riskbeam.simulate.engine.specular.candidates import Ranges
from riskbeam.simulate.engine.specular.solving import BENDS, Found, Walk, backtrack, toward_images
from riskbeam.simulate.engine.surfaces import Mirror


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


def possible_pairs(candidates: EdgeCandidates, positions: Singles, ranges: Ranges) -> Pairs:
    """The positions of a voxel must come together."""

    def sieve(entry: DeviceArray) -> Callable[[DeviceArray], DeviceArray]:
        route = _Route.of(candidates, entry)
        return lambda user: route.unfold(xyz(user), candidates.lit_region)[1]

    return sift(candidates.entries, vectors(positions), ranges, sieve)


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
    walk = backtrack(surfaces, search, Walk.starting(user, reflections, depth), toward_edge, False)
    goes_on = walk.arrived & (walk.interactions < depth)
    walk = walk.through(tagged(images[0], edge.triangle | BENDS), goes_on)
    walk = replace(
        walk, arrived=mi.Bool(False), image=edge.image, point=outside, normal=edge.normal
    )
    walk = backtrack(surfaces, search, walk, toward_images(candidates.edges.images), False)

    vertices = dr.empty(mi.Float, 4 * pairs.count * depth + 4)  # pages never written cost nothing
    for k, vertex in enumerate(walk.vertices):
        put(vertices, vertex, lane * depth + k, walk.arrived)
    interactions = dr.select(walk.arrived, walk.interactions, 0)
    dr.eval(interactions, route.index, walk.rays)
    rays = int(walk.rays.numpy().sum())
    pair = _without_rivals(pairs, np.flatnonzero(interactions.numpy() != 0), candidates.rivals)
    packed = dr.empty(mi.Float, 4 * len(pair) * depth + 4)

    def columns(own: DeviceArray, _: DeviceArray) -> list[DeviceArray]:
        path = dr.arange(mi.UInt32, len(pair))
        for k in range(depth):
            put(packed, row(vertices, own * depth + k), path * depth + k)
        return [dr.gather(mi.UInt32, each, own) for each in (interactions, route.index)]

    tables = (pairs.users, *pairs.linked(pair, columns), packed)
    return Found(len(pair), depth, search.refraction, *tables, rays, candidates.edges.table)


def _without_rivals(pairs: Pairs, clear: Indices, rivals: Indices) -> Indices:
    """Of the clear pairs that go the same way to the same position, the first."""
    position, entry = pairs.table.numpy().reshape(-1, 2).take(clear, 0).T
    keep = (way := rivals.take(entry)) < 0
    contested = np.flatnonzero(~keep)
    keys = (way.take(contested) << 32) | position.take(contested)
    keep[contested[np.unique(keys, return_index=True)[1]]] = True
    return clear[keep]
