"""Step 2: try each candidate of each position by the image method, with real rays."""

from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.candidates import Candidates, Ranges
from riskbeam.simulate.engine.device import NONE, bits, opaque, row, tagged, vectors, xyz
from riskbeam.simulate.engine.discovery import Search
from riskbeam.simulate.engine.surfaces import Surfaces

PASSES = 1 << 31  # set in a vertex's triangle where the path goes through it
BENDS = 1 << 30  # and where it is diffracted at one of its edges
TRIANGLE = BENDS - 1


@dataclass(frozen=True)
class Found:
    """Paths, in any order. Each links to the one found before it for the same position, so
    that a position's paths are always summed in the order of their candidates."""

    count: int
    depth: int
    positions: DeviceArray  # table (x, y, z, 0)
    last: DeviceArray  # (positions,) the path found last, or NONE
    links: DeviceArray  # table (position, previous path, interactions, 0)
    vertices: (
        DeviceArray  # table (x, y, z, triangle); row path * depth + k, counted from the source
    )
    rays: int


def solve(
    surfaces: Surfaces,
    search: Search,
    candidates: Candidates,
    positions: Singles,
    ranges: Ranges,
) -> Found:
    """One lane takes a position through all its candidates, so neighbours cast like rays."""
    depth, n = search.max_depth, len(positions)
    capacity = int((ranges[:, 1] - ranges[:, 0]).sum())  # pages never written cost nothing
    links = dr.empty(mi.UInt32, 4 * capacity + 4)
    vertices = dr.empty(mi.Float, 4 * capacity * depth + 4)
    counter = opaque(mi.UInt32, 0)
    table = vectors(positions)
    lane = dr.arange(mi.UInt32, n)
    position = mi.Point3f(xyz(row(table, lane)))
    start, stop = (mi.UInt32(np.ascontiguousarray(part, np.uint32)) for part in ranges.T)

    def attempt(
        entry: DeviceArray, last: DeviceArray, rays: DeviceArray
    ) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        image = dr.gather(mi.UInt32, candidates.entries, entry)
        valid, interactions, points, cast = _backtrack(
            surfaces, search, candidates, position, image
        )
        path = dr.scatter_inc(counter, mi.UInt32(0), valid)
        dr.scatter(links, mi.Vector4u(lane, last, interactions, 0), path, valid)
        for k, point in enumerate(points):
            dr.scatter(vertices, point, path * depth + k, valid & (k < interactions))
        return entry + 1, dr.select(valid, path, last), rays + cast

    state = (start, dr.full(mi.UInt32, NONE, n), dr.zeros(mi.UInt32, n))
    _, last, rays = dr.while_loop(state, lambda entry, *_: entry < stop, attempt)
    dr.eval(last, rays)
    return Found(counter[0], depth, table, last, links, vertices, int(rays.numpy().sum()))


def _backtrack(
    surfaces: Surfaces,
    search: Search,
    candidates: Candidates,
    position: DeviceArray,
    image: DeviceArray,
) -> tuple[DeviceArray, DeviceArray, list[DeviceArray], DeviceArray]:
    """From the position toward each image in turn. A hit in the image's plane is the
    reflection; any other hit blocks the path or, with refraction, is passed through."""

    def step(
        active: DeviceArray, valid: DeviceArray, image: DeviceArray, point: DeviceArray,
        normal: DeviceArray, interactions: DeviceArray, points: list[DeviceArray],
        rays: DeviceArray,
    ) -> tuple[DeviceArray, ...]:  # fmt: skip
        target = row(candidates.images, image)
        expected = bits(target.w)
        ray = rt.utils.spawn_ray_to(point, mi.Point3f(xyz(target)), normal)
        hit = surfaces.scene.ray_intersect_preliminary(ray, coherent=True)
        blocked = hit.is_valid()
        normal, plane = surfaces.face(hit.prim_index, blocked)
        reflects = plane == expected
        long_enough = dr.minimum(hit.t, ray.maxt) > rt.constants.MIN_SEGMENT_LENGTH
        valid = ~blocked & (expected == NONE) & long_enough
        active = blocked & long_enough & (interactions < search.max_depth)
        if not search.refraction:
            active &= reflects
        point = surfaces.point(hit, active)
        triangle = dr.select(reflects, hit.prim_index, hit.prim_index | PASSES)
        vertex = tagged(point, triangle)
        shifted = zip([vertex, *points], points, strict=False)
        points = [dr.select(active, new, old) for new, old in shifted]
        image = dr.select(reflects, image - 1, image)
        interactions = dr.select(active, interactions + 1, interactions)
        return active, valid, image, point, normal, interactions, points, rays + 1

    state = (
        mi.Bool(True),
        mi.Bool(False),
        image,
        mi.Point3f(position),
        mi.Vector3f(0),
        mi.UInt32(0),
        [mi.Vector4f(0) for _ in range(search.max_depth)],
        mi.UInt32(0),
    )
    _, valid, _, _, _, interactions, points, rays = dr.while_loop(state, lambda on, *_: on, step)
    return valid, interactions, points, rays
