"""Step 2 for scattering: pool the hits into a tree of patches, fine nearby and coarse from afar.

A patch is one of its hits, drawn by their nominal powers, with the ray tubes of them all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from riskbeam.arrays import Floats, Indices, Mask, Numbers, joined
from riskbeam.scenes.backend import DeviceArray
from riskbeam.simulate.engine.device import NONE, floats, uints, with_integers
from riskbeam.simulate.engine.scattering.lighting import BITS, LitPoints, lit_points
from riskbeam.simulate.engine.specular.discovery import Search
from riskbeam.simulate.engine.specular.solving import SCATTERS, TRIANGLE
from riskbeam.simulate.engine.surfaces import Surfaces

FADE = 0.9  # between this share of its radius and all of it, a patch fades into its parts
OPENED = 2.75  # patches that a usual position splits, over the root of the search's rays
BRIGHTER = 0.1  # a patch's radius grows with this power of its brightness
LARGE, EVERYWHERE = 1 / 64, 1e7  # a patch with that share of all power has this radius
PROBES = 32  # hits that stand for the usual position


@dataclass(frozen=True)
class Patches:
    """Each comes before its parts. The tables have four columns."""

    count: int
    side: float  # metres, of the finest
    places: DeviceArray  # (x, y, z, the radius within which its parts stand in for it)
    faces: DeviceArray  # (the normal on the lit side, the next patch that is no part of it)
    routes: DeviceArray  # (the patch that it is a part of or NONE, interactions, tube, a name)
    vertices: DeviceArray  # as those of `Found`; row patch * depth + k


class _Nodes(NamedTuple):
    start: Indices  # of its hits
    stop: Indices
    nominal: Floats
    hit: Indices  # that stands for it
    height: Indices  # in the octree; 0 if it has no parts


def patches_of(surfaces: Surfaces, search: Search, rough: Mask) -> Patches | None:
    """None if no rough surface is lit."""
    hits = lit_points(surfaces, search, rough)
    if not len(hits.key):
        return None
    # Luck belongs to the ray, so that a hit that another processor misses moves no other.
    luck = np.random.default_rng(0).standard_exponential(hits.vertices.size // 4)[hits.number]
    nodes, families = _tree(hits, luck)
    probes = hits.point[np.argpartition(luck, min(PROBES, len(luck)) - 1)[:PROBES]]
    radius = _radii(nodes, hits.point[nodes.hit], families, probes, OPENED * search.rays**0.5)
    parent = np.full(len(radius), -1)
    for parts, wholes in families:
        parent[parts] = wholes

    # Of those that start alike, the later made are the larger.
    own = np.arange(len(radius))
    order = np.argsort(nodes.start * len(own) - own)
    start, stop, nominal, hit, height = _Nodes._make(each[order] for each in nodes)
    radius, parent = radius[order], parent[order]
    place = np.full(len(own) + 1, NONE, np.uint32)
    place[order] = own

    ray, before = np.divmod(hits.number[hit], search.max_depth)
    vertices = hits.vertices.take(ray, 0)
    tags = vertices[..., 3].view(np.uint32)
    tags[own, before] = (triangle := tags[own, before] & TRIANGLE) | SCATTERS
    point, normal = hits.point.take(hit, 0), surfaces.normal.take(triangle, 0)
    came = np.where(before[:, None] > 0, vertices[own, before - 1, :3], search.source) - point
    normal *= np.where(np.einsum("ij,ij->i", normal, came) < 0, -1, 1)[:, None]
    tube = (hits.tube[hit] * nominal / hits.nominal[hit]).astype(np.float32)
    name = hits.number[hit] * (BITS + 1) + height
    return Patches(
        len(hit),
        hits.side,
        floats(np.column_stack([point, radius])),
        floats(with_integers(normal, np.searchsorted(start, stop))),
        uints(np.column_stack([place[parent], before + 1, tube.view(np.uint32), name])),
        floats(vertices),
    )


Families = list[tuple[Indices, Indices]]  # from the finest on: nodes, and what each is a part of


def _tree(hits: LitPoints, luck: Floats) -> tuple[_Nodes, Families]:
    """An octree, in which a cube makes a node only where it joins several."""
    key, nominal, n = hits.key, hits.nominal.astype(float), len(hits.key)
    start = hit = node = np.arange(n)
    clock = luck / nominal  # a race of exponential clocks is won in proportion to the rates
    made, families, count = list[list[Numbers]](), [], 0
    for height in range(BITS + 1):
        key = key >> np.uint64(3 if height else 0)
        first = np.flatnonzero(np.append(True, key[1:] != key[:-1]))
        sizes = np.diff(first, append=len(key))
        cube = np.repeat(np.arange(len(first)), sizes)
        won = np.flatnonzero(clock == np.minimum.reduceat(clock, first)[cube])
        won = won[np.searchsorted(won, first)]
        hit, clock = hit[won], clock[won]
        key, start, nominal = key[first], start[first], np.add.reduceat(nominal, first)
        new = (sizes > 1) | (height == 0)
        parts, node = node, np.where(new, count + np.cumsum(new) - 1, node[first])
        if height:
            families.append((parts[new[cube]], node[cube][new[cube]]))
        columns = (start, np.append(start[1:], n), nominal, hit, np.full(len(key), height))
        made.append([each[new] for each in columns])
        count += int(new.sum())
    return _Nodes(*joined(made)), families


def _radii(
    nodes: _Nodes, points: Numbers, families: Families, probes: Numbers, opened: float
) -> Floats:
    """A probe lies within so many of them. Each holds those of its parts, before it fades."""
    split = np.flatnonzero(nodes.height)
    side, nominal, radius = 2.0 ** nodes.height[split], nodes.nominal[split], np.zeros(len(points))
    if len(split):
        usual = (side * (nominal / side**2) ** BRIGHTER).astype(np.float32)
        needed = (cdist(probes, points[split]) / usual).ravel()
        rank = min(round(opened * len(probes)), len(needed) - 1)
        large = nominal > LARGE * nodes.nominal[nodes.height == 0].sum()
        radius[split] = np.where(large, EVERYWHERE, usual * np.partition(needed, rank)[rank])
    for parts, wholes in families:
        apart = np.linalg.norm(points.take(parts, 0) - points.take(wholes, 0), axis=1)
        np.maximum.at(radius, wholes, (radius[parts] + apart) / FADE)
    return radius
