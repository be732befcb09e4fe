"""The edges that the source lights, directly or by way of reflections, and points on them."""

from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Floats, Indices, ranges
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.simulate.engine.device import NONE, floats, uints
from riskbeam.simulate.engine.diffraction.edges import Edge, edge_table
from riskbeam.simulate.engine.diffraction.wedges import Wedges
from riskbeam.simulate.engine.specular.candidates import image_table, numbered
from riskbeam.simulate.engine.specular.discovery import Ray, Search, shoot
from riskbeam.simulate.engine.specular.fans import MOST_AIMED, aimed_directions, fans
from riskbeam.simulate.engine.specular.solving import Walk, backtrack, toward_images
from riskbeam.simulate.engine.specular.voxels import Findings, Rows
from riskbeam.simulate.engine.surfaces import Surfaces
from riskbeam.simulate.engine.world import World

PROBES = 6  # points tried for light, for each one that is kept


@dataclass(frozen=True)
class LitEdges:
    """An edge has a row for each sequence of planes through which it is lit."""

    table: DeviceArray  # of `Edge`
    images: DeviceArray  # of the source, as in `image_table`
    family: Indices  # rows that share a number are rivals: only the first that is clear counts
    # Lit points, each of which stands for a stretch of its edge:
    edge: Indices
    offset: Floats  # metres along the edge
    width: Floats  # of the stretch in radians, as the source sees it
    interactions: Indices  # before the edge


def lit_edges(world: World, search: Search, free_edges: bool, step: float) -> LitEdges:
    """With points about `step` radians apart."""
    surfaces = world.surfaces
    faces = numbered(_lit_faces(surfaces, search))[0]
    sequences, sequence = numbered(faces[:, 1:])
    images, last = image_table(surfaces, search, sequences)
    source = _mirrored(surfaces, np.tile(search.source, (len(sequences), 1)), sequences)

    triangle, sequence = np.repeat(faces[:, 0], 3).astype(np.intp), np.repeat(sequence, 3)
    corners, beyond = world.sides(triangle, np.tile(np.arange(3), len(faces)))
    wedges = Wedges.facing(corners, beyond, source[sequence])
    rows = np.flatnonzero(wedges.diffracts & (free_edges | np.isfinite(beyond[:, 0])))
    # Sionna counts an edge once, however many faces meet in it: with the first face whose path
    # is clear. Its rays go from the zenith down, so the rows here do too.
    toward = _mirrored(surfaces, corners[rows].mean(axis=1), sequences[sequence[rows], ::-1])
    toward -= search.source
    family = _families(corners[rows, :2], sequence[rows])
    order = np.lexsort((-toward[:, 2] / np.linalg.norm(toward, axis=1), family))
    rows, family = rows[order], family[order]
    wedges, triangle, image = wedges[rows], triangle[rows], last[sequence[rows]]

    probes = _Probes(wedges, step)
    whole = np.column_stack([0 * wedges.length, wedges.length])
    table = edge_table(wedges, whole, triangle, image)
    interactions = _light(surfaces, search, table, floats(images), probes)
    lit = np.flatnonzero(interactions < search.max_depth)
    kept, chosen = np.unique(probes.edge[lit]), lit[_middles(lit // PROBES)]
    return LitEdges(
        edge_table(wedges[kept], probes.bounds(lit), triangle[kept], image[kept]),
        floats(images),
        family[kept],
        np.searchsorted(kept, probes.edge[chosen]),
        probes.offset[chosen],
        probes.width[probes.edge[chosen]],
        interactions[chosen],
    )


def _mirrored(surfaces: Surfaces, points: Floats, sequences: Rows) -> Floats:
    for planes in sequences.T:
        points[planes != NONE] = surfaces.mirror(points[planes != NONE], planes[planes != NONE])
    return points


def _lit_faces(surfaces: Surfaces, search: Search) -> Rows:
    """Rows (triangle, planes before it). Rays also aim at every triangle, to miss no small one."""
    before, source = replace(search, max_depth=search.max_depth - 1), np.array(search.source)

    def fill(findings: Findings) -> None:
        def visit(ray: Ray, hit: DeviceArray) -> None:
            findings.add(hit.prim_index, ray.planes, ray.digest, hit.is_valid())

        for fan in fans(surfaces, source, search.rays // 2):
            shoot(surfaces, before, Ray.from_source(before, *fan), visit)
        for start in range(0, len(surfaces.triangles), MOST_AIMED):
            aimed = aimed_directions(surfaces.triangles[start : start + MOST_AIMED], source, 4)
            shoot(surfaces, before, Ray.from_source(before, aimed, 0.0), visit)

    return Findings.collect(min(search.rays // 8, 1 << 22), search.max_depth, fill)


class _Probes:
    """Points along each edge at even angles from its source, PROBES to a stretch."""

    def __init__(self, wedges: Wedges, step: float) -> None:
        first = wedges.angle(0 * wedges.length)
        span = wedges.angle(wedges.length) - first
        stretches = np.maximum(np.ceil(span / step), 1).astype(np.intp)
        self.width, self._length = span / stretches, wedges.length
        edge, place = ranges(np.zeros_like(stretches), PROBES * stretches)
        self.edge = edge
        angle = first[edge] + (place + 0.5) * self.width[edge] / PROBES
        self.offset = wedges.source[:, 0][edge] + wedges.distance[edge] * np.tan(angle)

    def bounds(self, lit: Indices) -> Floats:
        """For each edge with lit probes: up to the dark ones beside them, or to its ends."""
        edge = self.edge[lit]
        first = lit[np.diff(edge, prepend=-1) != 0]
        last = lit[np.diff(edge, append=-1) != 0]
        edges, offsets = np.append(self.edge, -1), np.append(self.offset, 0)
        low = np.where(edges[first - 1] == edges[first], offsets[first - 1], 0)
        ends = self._length[edges[last]]
        return np.column_stack(
            [low, np.where(edges[last + 1] == edges[last], offsets[last + 1], ends)]
        )


def _light(
    surfaces: Surfaces, search: Search, table: DeviceArray, images: DeviceArray, probes: _Probes
) -> Indices:
    """The interactions on the way from the source to each probe; NONE where there is no way."""
    if not len(probes.edge):
        return np.zeros(0, np.intp)
    lane = dr.arange(mi.UInt32, len(probes.edge))
    edge = Edge.of(table, dr.gather(mi.UInt32, uints(probes.edge), lane))
    point = edge.outside(edge.point(dr.gather(mi.Float, floats(probes.offset), lane)))
    walk = Walk.starting(point, edge.image, search.max_depth - 1)
    walk = backtrack(surfaces, search, replace(walk, normal=edge.normal), toward_images(images))
    return dr.select(walk.arrived, walk.interactions, mi.UInt32(NONE)).numpy().astype(np.intp)


def _families(ends: Floats, sequence: Indices) -> Indices:
    """The same number for edges with the same ends, to a millimetre, that are lit the same way."""
    steps = np.rint(ends * 1e3)
    order = np.sign(steps[:, 1] - steps[:, 0]) @ [4, 2, 1]
    steps = np.where(order[:, None, None] > 0, steps, steps[:, ::-1]).reshape(-1, 6)
    return numbered(np.column_stack([sequence, steps - steps.min(initial=0)]).astype(np.uint32))[1]


def _middles(groups: Indices) -> Indices:
    """The middle of each run of equal numbers."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    return starts + np.diff(starts, append=len(groups)) // 2
