"""The fast engine: discover candidates once, solve each position, evaluate each material set."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Complexes, Indices, Numbers, Singles
from riskbeam.scenes.backend import rt
from riskbeam.simulate.engine.base import Effects, Engine, Source
from riskbeam.simulate.engine.channels import (
    Carrier,
    Channels,
    Departures,
    MaterialSets,
    PathBatch,
    require_finite,
)
from riskbeam.simulate.engine.diffraction.cones import EdgeCandidates
from riskbeam.simulate.engine.diffraction.solving import possible_pairs, solve_pairs
from riskbeam.simulate.engine.fields.collecting import Asked, Collector
from riskbeam.simulate.engine.fields.evaluation import evaluate, slab_values
from riskbeam.simulate.engine.fields.link import AT_REST, CARRIER, Link, Receivers, Tones
from riskbeam.simulate.engine.fields.listing import Traced, departures, path_batch
from riskbeam.simulate.engine.fields.overlaps import Overlap
from riskbeam.simulate.engine.fields.pruning import prune
from riskbeam.simulate.engine.scattering.diffuse import DiffusePaths
from riskbeam.simulate.engine.specular.candidates import Ranges, SpecularCandidates
from riskbeam.simulate.engine.specular.discovery import Search
from riskbeam.simulate.engine.specular.solving import Found, solve
from riskbeam.simulate.engine.specular.voxels import voxel_size
from riskbeam.simulate.engine.world import World

RAYS = 4_000_000
BATCH_BYTES = 1 << 28  # memory of one batch if every candidate were a path
DEPARTURE_BYTES = 64  # for each candidate
SIFTED = 2  # of so many candidates for diffraction, about one passes the sieve


class FastEngine(Engine):
    def __init__(self, world: World, source: Source, effects: Effects) -> None:
        super().__init__(world, source, effects)
        x, y, z = world.local(source.position).tolist()
        self._search = Search(
            (x, y, z),
            effects.max_depth if len(world.geometry.triangles) else 0,
            effects.refraction,
            effects.rays or RAYS,
            voxel_size(float(np.ptp(world.surfaces.bounds, axis=0).max())),
        )
        self._candidates = SpecularCandidates(world.surfaces, self._search)
        self._edges = None
        if effects.diffraction and self._search.max_depth:
            options = (effects.edge_diffraction, effects.diffraction_lit_region)
            self._edges = EdgeCandidates(world, self._search, *options)
        self._diffuse = None
        if effects.diffuse_reflection and self._search.max_depth:
            self._diffuse = DiffusePaths(world.surfaces, self._search, effects)
        self.rays_cast = 0  # while solving
        self.overlap: Overlap | None = None  # the first that its paths have met

    def prepare(self, positions: Numbers, ahead: bool = False) -> None:
        """With `ahead`, a search also serves later positions in the neighbourhood."""
        for lists in filter(None, (self._candidates, self._edges)):
            lists.prepare(self.world.local(positions), ahead)

    def with_arrays(self, tx: "rt.AntennaArray", rx: "rt.AntennaArray") -> "FastEngine":
        """The same search, for other antennas."""
        other = copy.copy(self)
        other.source = replace(self.source, arrays=(tx, rx))
        return other

    def unpruned(self, *, diffuse: bool) -> "FastEngine":
        """The same search, with all its paths; with the diffuse ones only if asked."""
        other = copy.copy(self)
        other._diffuse = self._diffuse if diffuse else None
        other.effects = replace(self.effects, diffuse_reflection=bool(other._diffuse), prune=0.0)
        return other

    def __call__(
        self, positions: Numbers, materials: MaterialSets, *, paths: bool = False
    ) -> Channels:
        alone = [self.source]
        return self.together(alone, positions, materials, paths, AT_REST, CARRIER, [None])[0]

    def together(
        self, sources: Sequence[Source], positions: Numbers, materials: MaterialSets, paths: bool,
        receivers: Receivers, tones: Tones, outs: Sequence[Complexes | None],
    ) -> list[Channels]:  # fmt: skip
        """For sources at this one's place, with equal arrays. They share the paths' geometry."""
        links, depth = [self._link(each) for each in sources], self.effects.max_depth
        asked = Asked(len(positions), len(materials), paths, receivers, tones)
        sums = [
            Collector(self.world, k, depth, asked, out) for k, out in zip(links, outs, strict=True)
        ]
        wanted, more = [(each, materials) for each in links], sums[0].bytes_a_path
        for k, batch, parts in self._traced(wanted, positions, receivers, more):
            sums[k].add(batch, parts)
        return [each.channels() for each in sums]

    def path_batches(self, positions: Numbers, materials: MaterialSets) -> Iterator[PathBatch]:
        link = self._link(self.source)
        more = 16 * (len(materials) + len(link.tx_offsets))
        for _, batch, parts in self._traced([(link, materials)], positions, AT_REST, more):
            if parts:
                yield path_batch(link, parts, batch)

    def departures(self, positions: Numbers, carriers: Sequence[Carrier]) -> Iterator[Departures]:
        """None is pruned, since an antenna may favour the weakest."""
        wanted = [(self._link(self._unaimed, k.frequency), k.materials[:1]) for k in carriers]
        for k, batch, parts in self._traced(wanted, positions, AT_REST, DEPARTURE_BYTES, False):
            yield departures(parts, batch, k)

    def _link(self, source: Source, frequency: float | None = None) -> Link:
        arrays, place = source.arrays or self.arrays, self._search.source
        return Link(self.world.scene, source.transmitter, place, *arrays, frequency)

    def _traced(
        self, wanted: Sequence[tuple[Link, MaterialSets]], positions: Numbers,
        receivers: Receivers, more: int, may_prune: bool = True,
    ) -> Iterator[tuple[int, Indices, list[Traced]]]:  # fmt: skip
        """Each batch is solved once, and comes with the fields of each link in turn. `more` is the
        bytes that the caller needs for each path."""
        local = self.world.local(positions)
        ranges = self._candidates.ranges(local)
        at_edges = self._edges.ranges(local) if self._edges else 0 * ranges
        layers = max(len(materials) * link.pairs for link, materials in wanted)
        per_path = 52 + 16 * self._search.max_depth + 8 * layers + more
        cost = np.diff(ranges)[:, 0] * per_path + np.diff(at_edges)[:, 0] * (per_path // SIFTED)
        diffuse = self._diffuse and self._diffuse.lit_for(wanted[0][0])
        coarse = diffuse.coarseness(local) if diffuse else np.ones(len(local), np.float32)
        cost += diffuse.bytes_a_position(per_path) if diffuse else 0
        order = self._neighbours_together(local, 2 * ranges[:, 0] + (coarse > 1))
        waiting = list(_batches(order, cost))[::-1]
        values, exactly = slab_values(*wanted[0]), partial(evaluate, self.world.surfaces)
        scattered = 0.0  # paths a position in the last batch, which foretell those in the next
        while waiting:
            batch = waiting.pop()
            most = 2 * BATCH_BYTES / per_path if len(batch) > 1 else np.inf
            # Taking rows is several times quicker than indexing them.
            own = (local.take(batch, 0), ranges.take(batch, 0), at_edges.take(batch, 0))
            crowded = scattered * len(batch) > 0.7 * most
            solved = None if crowded else self._solve(*own, coarse[batch], diffuse, most)
            if solved is None:
                waiting += np.array_split(batch, 2)[::-1]
                continue
            scattered = sum(each.count for each in solved if each.scattered) / len(batch)
            orientation = receivers[batch].orientation
            for k, (link, materials) in enumerate(wanted):
                parts = []
                for found in (each for each in solved if each.count):
                    how = diffuse.evaluate if diffuse and found.scattered else exactly
                    fields = how(link, found, materials, orientation)
                    require_finite(fields.gain.numpy()[:-2])
                    parts.append((found, fields))
                if parts and may_prune and self.effects.prune:
                    prune(parts, len(materials), link.pairs, self.effects.prune)
                if not k:
                    self.overlap = self.overlap or self.world.overlaps.met_by(parts, values)
                yield k, batch, parts

    def _solve(
        self, positions: Singles, ranges: Ranges, at_edges: Ranges, coarse: Singles,
        diffuse: DiffusePaths | None, most: float,
    ) -> list[Found] | None:  # fmt: skip
        """The specular paths, the diffracted and the diffuse ones. None if there may be more than
        `most` of a kind."""
        diffracted = []
        scattered = diffuse.solve(positions, coarse, ranges[:, 0], most) if diffuse else []
        if scattered is None:
            return None
        if self._edges:
            pairs = possible_pairs(self._edges, positions, at_edges)
            if pairs.count > most:
                return None
            if pairs.count:
                diffracted.append(solve_pairs(self._edges, pairs))
        solved = [solve(self._candidates, positions, ranges), *diffracted, *scattered]
        self.rays_cast += sum(each.rays for each in solved)
        return solved

    def _neighbours_together(self, positions: Singles, voxel: NDArray[np.int64]) -> Indices:
        """By voxel, and in Z-order within it: rays that run together are several times cheaper."""
        fine = np.floor(positions[:, :2] * (64 / self._search.voxel_size[0])).astype(np.int64) & 63
        spread = sum(((np.arange(64) >> bit) & 1) << 2 * bit for bit in range(6))
        return np.argsort(
            (voxel << 12) | np.take(spread, fine[:, 0]) << 1 | np.take(spread, fine[:, 1])
        )


def _batches(order: Indices, cost: NDArray[np.int64]) -> Iterator[Indices]:
    number = np.cumsum(cost[order]) // BATCH_BYTES
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(number)) + 1)
