"""Step 2: try each candidate of each position by the image method, with real rays."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from riskbeam.arrays import Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import NONE, bits, lanes, opaque, row, tagged, vectors, xyz
from riskbeam.simulate.engine.specular.candidates import Ranges, SpecularCandidates
from riskbeam.simulate.engine.specular.discovery import Search
from riskbeam.simulate.engine.surfaces import Surfaces

PASSES = 1 << 31  # set in a vertex's triangle where the path goes through it
BENDS = 1 << 30  # and where it is diffracted at one of its edges
SCATTERS = 1 << 29  # and where it is scattered diffusely
TRIANGLE = SCATTERS - 1


@dataclass(frozen=True)
class Found:
    """Paths, in any order. Each links to the one found before it for the same position, so
    that a position's paths are always summed in the order of their candidates."""

    count: int
    depth: int
    refraction: bool  # whether a path may pass through a surface
    positions: DeviceArray  # table (x, y, z, 0)
    last: DeviceArray  # (positions,) the path found last, or NONE
    links: DeviceArray  # table (position, previous path, interactions, lit edge or patch)
    vertices: DeviceArray  # table (x, y, z, triangle); row path * depth + k, from the source on
    rays: int
    edges: DeviceArray | None = None  # the table of lit edges, if the paths are diffracted
    scattered: bool = False  # then `vertices` has rows for each patch, and not for each path


def solve(candidates: SpecularCandidates, positions: Singles, ranges: Ranges) -> Found:
    """One lane takes a position through all its candidates, so neighbours cast like rays."""
    surfaces, search = candidates.surfaces, candidates.search
    depth, n = search.max_depth, len(positions)
    capacity = int((ranges[:, 1] - ranges[:, 0]).sum())  # pages never written cost nothing
    links = dr.empty(mi.UInt32, 4 * capacity + 4)
    vertices = dr.empty(mi.Float, 4 * capacity * depth + 4)
    counter = opaque(mi.UInt32, 0)
    table = vectors(positions)
    lane = dr.arange(mi.UInt32, n)
    position = mi.Point3f(xyz(row(table, lane)))
    start, stop = map(lanes, ranges.T)

    def attempt(
        entry: DeviceArray, last: DeviceArray, rays: DeviceArray
    ) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        image = dr.gather(mi.UInt32, candidates.entries, entry)
        start = Walk.starting(position, image, depth)
        start.active = _may_reflect(surfaces, candidates.images, position, image)
        walk = backtrack(surfaces, search, start, toward_images(candidates.images))
        path = dr.scatter_inc(counter, mi.UInt32(0), walk.arrived)
        dr.scatter(links, mi.Vector4u(lane, last, walk.interactions, 0), path, walk.arrived)
        for k, vertex in enumerate(walk.vertices):
            dr.scatter(vertices, vertex, path * depth + k, walk.arrived & (k < walk.interactions))
        return entry + 1, dr.select(walk.arrived, path, last), rays + walk.rays

    state = (start, dr.full(mi.UInt32, NONE, n), dr.zeros(mi.UInt32, n))
    _, last, rays = dr.while_loop(state, lambda entry, *_: entry < stop, attempt)
    dr.eval(last, rays)
    cast = int(rays.numpy().sum())
    return Found(counter[0], depth, search.refraction, table, last, links, vertices, cast)


def _may_reflect(
    surfaces: Surfaces, images: DeviceArray, point: DeviceArray, image: DeviceArray
) -> DeviceArray:
    """False where a reflection would lie beside its plane's triangles, which needs no ray."""

    def back(
        _: DeviceArray, point: DeviceArray, image: DeviceArray, target: DeviceArray
    ) -> tuple[DeviceArray, ...]:
        point, crosses = surfaces.mirror_of(bits(target.w)).crossing(point, xyz(target))
        return crosses, mi.Point3f(point), image - 1, row(images, image - 1, crosses)

    def goes_on(possible: DeviceArray, *rest: DeviceArray) -> DeviceArray:
        return possible & (bits(rest[-1].w) != NONE)

    state = (mi.Bool(True), mi.Point3f(point), mi.UInt32(image), row(images, image))
    return dr.while_loop(state, goes_on, back)[0]


@dataclass
class Walk:
    """A path on its way back from the user."""

    active: DeviceArray
    arrived: DeviceArray
    image: DeviceArray  # what it aims at; one less after each reflection
    point: DeviceArray
    normal: DeviceArray  # of the surface that it leaves
    interactions: DeviceArray
    vertices: list[DeviceArray]  # the latest first; as many as it may have
    rays: DeviceArray

    @classmethod
    def starting(cls, point: DeviceArray, image: DeviceArray, depth: int) -> "Walk":
        vertices = [mi.Vector4f(0) for _ in range(depth)]
        start = (mi.Bool(True), mi.Bool(False), image, mi.Point3f(point), mi.Vector3f(0))
        return cls(*start, mi.UInt32(0), vertices, mi.UInt32(0))

    def through(self, vertex: DeviceArray, active: DeviceArray) -> "Walk":
        shifted = zip([vertex, *self.vertices], self.vertices, strict=False)
        return replace(
            self,
            active=active,
            interactions=dr.select(active, self.interactions + 1, self.interactions),
            vertices=[dr.select(active, new, old) for new, old in shifted],
        )


Aim = Callable[[Walk], tuple[DeviceArray, DeviceArray]]  # a target, and the plane before it or NONE


def toward_images(images: DeviceArray) -> Aim:
    def aim(walk: Walk) -> tuple[DeviceArray, DeviceArray]:
        target = row(images, walk.image)
        return mi.Point3f(xyz(target)), bits(target.w)

    return aim


def backtrack(
    surfaces: Surfaces, search: Search, start: Walk, aim: Aim, bundled: bool = True
) -> Walk:
    """Toward each image in turn. A hit in the image's plane is the reflection; any other hit
    blocks the path or, with refraction, is passed through. Rays that lie apart are quicker if they
    are not `bundled`."""

    def step(walk: Walk) -> tuple[Walk]:
        target, expected = aim(walk)
        ray = rt.utils.spawn_ray_to(walk.point, target, walk.normal)
        hit = surfaces.scene.ray_intersect_preliminary(ray, coherent=bundled)
        blocked = hit.is_valid()
        normal, plane = surfaces.face(hit.prim_index, blocked)
        reflects = plane == expected
        long_enough = dr.minimum(hit.t, ray.maxt) > rt.constants.MIN_SEGMENT_LENGTH
        active = blocked & long_enough & (walk.interactions < len(walk.vertices))
        if not search.refraction:
            active &= reflects
        point = surfaces.point(hit, active)
        triangle = dr.select(reflects, hit.prim_index, hit.prim_index | PASSES)
        onward = replace(
            walk.through(tagged(point, triangle), active),
            arrived=~blocked & (expected == NONE) & long_enough,
            image=dr.select(reflects, walk.image - 1, walk.image),
            point=point,
            normal=normal,
            rays=walk.rays + 1,
        )
        return (onward,)

    return dr.while_loop((start,), lambda walk: walk.active, step)[0]
