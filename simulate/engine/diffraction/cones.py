"""Step 1 for diffraction: shoot cones of rays from the lit edges, and note which edge, with which
planes after it, passes each voxel."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from riskbeam.arrays import Indices
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import NONE, opaque, row, uints, vectors
from riskbeam.simulate.engine.diffraction.edges import Edge
from riskbeam.simulate.engine.diffraction.lit_edges import LitEdges, lit_edges
from riskbeam.simulate.engine.specular.candidates import VoxelLists, numbered
from riskbeam.simulate.engine.specular.discovery import Ray, Search, shoot
from riskbeam.simulate.engine.specular.voxels import Findings, Grid, Rows, Voxels, mix
from riskbeam.simulate.engine.world import World

COARSER = 7.0  # the spacing of a cone's rays, over that of the rays from the source
TUBE = 0.6  # a tube's radius, in spacings
MOST_RAYS = 1 << 26  # in one launch


class EdgeCandidates(VoxelLists):
    """Diffracted paths. An entry is a row of `routes`: a lit edge, and the planes after it."""

    MOST_VOXELS = 1 << 12
    SURROUNDINGS = 1 << 11

    def __init__(self, world: World, search: Search, free_edges: bool, lit_region: bool) -> None:
        super().__init__(world.surfaces, search)
        self._world, self._free_edges, self.lit_region = world, free_edges, lit_region
        self._spacing = min(COARSER * np.sqrt(4 * np.pi / search.rays), 0.1)
        self._routes = np.zeros((0, search.max_depth), np.uint32)
        self.routes: DeviceArray = None
        self.rivals = np.zeros(0, np.intp)  # routes that go the same way share a number; others -1

    @cached_property
    def edges(self) -> LitEdges:
        return lit_edges(self._world, self.search, self._free_edges, self._spacing)

    def _discover(self, voxels: Voxels) -> Rows:
        search, points = self.search, len(self.edges.edge)
        grid = Grid(voxels, search.voxel_size, search.source, 1.0)
        around = 16 * int(np.ceil(1.5 * np.pi / self._spacing / 16))

        def fill(findings: Findings) -> None:
            for start in range(0, points, MOST_RAYS // around):
                edge, rays = self._cones(slice(start, start + MOST_RAYS // around), around)

                def visit(ray: Ray, hit: DeviceArray, edge: DeviceArray = edge) -> None:
                    route = [edge, *ray.planes]
                    grid.visit(
                        ray.segment(hit.t),
                        mi.Bool(True),
                        lambda voxel, touched: findings.add(voxel, route, ray.digest, touched),
                    )

                shoot(self.surfaces, search, rays, visit, grid)

        return Findings.collect(min(points, 1500) * len(voxels), 1 + search.max_depth, fill)

    def _cones(self, points: slice, around: int) -> tuple[DeviceArray, Ray]:
        """An edge sends a ray on at the angle to itself at which the ray came: Keller's cone."""
        lit = self.edges
        table = np.column_stack([lit.offset[points], lit.width[points], lit.interactions[points]])
        lane, n_around = dr.arange(mi.UInt32, len(table) * around), opaque(mi.UInt32, around)
        point = lane // n_around
        index = dr.gather(mi.UInt32, uints(lit.edge[points]), point)
        edge, (offset, width, before, _) = Edge.of(lit.table, index), row(vectors(table), point)

        came = mi.Vector2f(offset - edge.source.x, edge.distance)
        forward, sideways = dr.normalize(came)
        turn = (dr.two_pi - edge.interior) / mi.Float(n_around)
        stagger = mi.Float(point * 0x9E3779B9) * 2.0**-32  # so that neighbours fill the gaps
        sine, cosine = dr.sincos(turn * (mi.Float(lane - point * n_around) + stagger))
        direction = edge.along * forward + (edge.into * cosine + edge.normal * sine) * sideways
        spread = dr.maximum(turn * sideways, width)
        origin = rt.utils.offset_p(edge.outside(edge.point(offset)), direction, edge.normal)
        rays = Ray.from_source(self.search, direction, 0.0)
        return index, replace(
            rays,
            origin=origin,
            travelled=dr.norm(came) * width / spread,
            spread=TUBE * spread,
            depth=mi.UInt32(before) + 1,
            planes=[mi.UInt32(NONE) for _ in rays.planes[1:]],
            digest=mix(rays.digest, index),
        )

    def _store(self, sequences: Rows) -> Indices:
        family = self.edges.family[sequences[:, 0]].astype(np.uint32)
        way = numbered(np.column_stack([family, sequences[:, 1:]]))[1]
        self.rivals = np.append(self.rivals, np.where(np.bincount(way)[way] > 1, way, -1))
        self._routes = np.concatenate([self._routes, sequences])
        self.routes = uints(self._routes)
        return np.arange(len(self._routes) - len(sequences), len(self._routes))
