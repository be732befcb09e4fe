"""Step 1: shoot rays from the base station, and note which sequences of planes pass each voxel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import NONE, opaque
from riskbeam.simulate.engine.specular.fans import fans
from riskbeam.simulate.engine.specular.mirrors import single_reflections
from riskbeam.simulate.engine.specular.voxels import (
    Findings,
    Grid,
    Rows,
    Segment,
    Triple,
    Voxels,
    mix,
)
from riskbeam.simulate.engine.surfaces import Surfaces

FAR_WIDENING = 3.0  # of a tube, whose radius is otherwise the spacing of the rays


@dataclass(frozen=True)
class Search:
    """What to look for, from where, and how densely."""

    source: Triple
    max_depth: int
    refraction: bool
    rays: int
    voxel_size: Triple  # metres


@dataclass
class Ray:
    """A ray of the search, and the planes that it has been reflected in."""

    origin: DeviceArray
    direction: DeviceArray
    travelled: DeviceArray  # metres
    spread: DeviceArray  # its tube's radius for each metre travelled
    depth: DeviceArray  # interactions so far
    coins: DeviceArray  # random bits: where one is 0, that surface lets the ray through
    planes: list[DeviceArray]  # padded with NONE
    digest: DeviceArray  # stands for the planes

    @classmethod
    def from_source(cls, search: Search, direction: DeviceArray, spacing: float) -> "Ray":
        return cls(
            opaque(mi.Point3f, search.source),
            direction,
            mi.Float(0),
            opaque(mi.Float, spacing),
            mi.UInt32(0),
            mi.sample_tea_32(dr.arange(mi.UInt32, dr.width(direction)), mi.UInt32(0))[0],
            [mi.UInt32(NONE) for _ in range(search.max_depth)],
            mi.UInt64(1),
        )

    def segment(self, length: DeviceArray) -> Segment:
        return Segment(self.origin, self.direction, length, self.travelled, self.spread)


def discover(surfaces: Surfaces, search: Search, voxels: Voxels) -> Rows:
    """Rows (index into `voxels`, first plane, second plane, ...), padded with NONE.

    Rows may repeat and come in any order.
    """
    direct = np.full((len(voxels), 1 + search.max_depth), NONE, np.uint32)
    direct[:, 0] = np.arange(len(voxels))
    if not search.max_depth:
        return direct
    grid = Grid(voxels, search.voxel_size, search.source, FAR_WIDENING)

    def fill(findings: Findings) -> None:
        def visit(ray: Ray, hit: DeviceArray) -> None:
            grid.visit(
                ray.segment(hit.t),
                ray.planes[0] != NONE,
                lambda voxel, touched: findings.add(voxel, ray.planes, ray.digest, touched),
            )

        for fan in fans(surfaces, np.array(search.source), search.rays):
            shoot(surfaces, search, Ray.from_source(search, *fan), visit, grid)

    found = Findings.collect(128 * len(voxels), direct.shape[1], fill)
    spacing = np.sqrt(4 * np.pi / search.rays)
    voxel, plane = single_reflections(surfaces, search.source, spacing, voxels, search.voxel_size)
    single = direct[voxel]
    single[:, 1] = plane
    return np.concatenate([direct, single, found])


def shoot(
    surfaces: Surfaces,
    search: Search,
    rays: Ray,
    visit: Callable[[Ray, DeviceArray], None],
    grid: Grid | None = None,
) -> None:
    """Follows rays to the search's depth, and shows `visit` each stretch with its hit.

    The last stretch is followed only as far as it can touch the grid.
    """

    def bounce(_: DeviceArray, ray: Ray) -> tuple[DeviceArray, Ray]:
        goes_on, probe = ray.depth < search.max_depth, mi.Ray3f(ray.origin, ray.direction)
        if grid:
            probe.maxt = dr.if_stmt((), goes_on, lambda: mi.Float(1e30), lambda: reach(ray, grid))
        hit = surfaces.scene.ray_intersect_preliminary(probe, coherent=True, active=probe.maxt > 0)
        visit(ray, hit)
        active = hit.is_valid() & goes_on
        onward = partial(_onward, surfaces, search.refraction, hit)
        return active, dr.if_stmt((ray,), active, onward, lambda ray: ray)

    def reach(ray: Ray, grid: Grid) -> DeviceArray:
        start, end = grid.span(ray.segment(mi.Float(dr.inf)))
        return dr.select(start <= end, end + 1, 0)

    # A ray from the source that rises above everything has no hit, and so no plane to note.
    horizon = opaque(mi.Float, surfaces.horizon(np.array(search.source)))
    start = ((rays.depth > 0) | (rays.direction.z <= horizon), rays)
    dr.while_loop(start, lambda active, _: active, bounce)
    dr.eval()


def _onward(surfaces: Surfaces, refraction: bool, hit: DeviceArray, ray: Ray) -> Ray:
    normal, plane = surfaces.face(hit.prim_index, True)
    reflects, spread = mi.Bool(True), ray.spread
    if refraction:  # half of the rays go each way, so each half lies further apart
        reflects, spread = ((ray.coins >> ray.depth) & 1) == 1, spread * np.sqrt(2).item()
    pending, planes = reflects, []
    for known in ray.planes:
        planes.append(dr.select(pending & (known == NONE), plane, known))
        pending = pending & (known != NONE)
    mirrored = ray.direction - 2 * dr.dot(ray.direction, normal) * normal
    direction = dr.select(reflects, mirrored, ray.direction)
    return replace(
        ray,
        origin=rt.utils.offset_p(surfaces.point(hit, True), direction, normal),
        direction=direction,
        travelled=ray.travelled + hit.t,
        spread=spread,
        depth=ray.depth + 1,
        planes=planes,
        digest=dr.select(reflects, mix(ray.digest, plane), ray.digest),
    )
