"""The fast engine: discover candidates once, solve each position, evaluate each material set."""

from collections.abc import Iterator
from dataclasses import fields as dataclass_fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbeam.scenes.backend import rt
from riskbeam.scenes.geometry import Geometry, mesh_arrays
from riskbeam.simulate.engine.candidates import Candidates, cell_size
from riskbeam.simulate.engine.channels import (
    Channels,
    MaterialSets,
    PathBatch,
    Paths,
    scene_materials,
)
from riskbeam.simulate.engine.discovery import Search
from riskbeam.simulate.engine.fields import Fields, Link, evaluate, sum_paths
from riskbeam.simulate.engine.solving import Found, solve
from riskbeam.simulate.engine.surfaces import Surfaces

RAYS = 4_000_000
BATCH_BYTES = 1 << 27  # device memory of one batch if every candidate were a path


def geometry_of(scene: "rt.Scene") -> Geometry:
    names = [material.name for material in scene_materials(scene)]
    triangles, material = [np.zeros((0, 3, 3), np.float32)], [np.zeros(0, int)]
    for item in scene.objects.values():
        vertices, faces = mesh_arrays(item.mi_mesh)
        triangles.append(vertices[faces])
        material.append(np.full(len(faces), names.index(item.radio_material.name)))
    return Geometry(np.concatenate(triangles), np.concatenate(material))


class FastEngine:
    """Line of sight, specular reflection and refraction, with a synthetic array."""

    def __init__(
        self,
        scene: "rt.Scene",
        transmitter: "rt.Transmitter",
        *,
        max_depth: int,
        refraction: bool,
        rays: int | None = None,
        rx_orientation: tuple[float, float, float] = (0.0, 0.0, 0.0),
        geometry: Geometry | None = None,
    ) -> None:
        geometry = geometry or geometry_of(scene)
        self._surfaces = Surfaces(geometry)
        self._link = Link(scene, transmitter, rx_orientation)
        self._search = Search(
            tuple(transmitter.position.numpy().ravel().tolist()),
            max_depth if len(geometry.triangles) else 0,
            refraction,
            rays or RAYS,
            cell_size(self._surfaces.extent),
        )
        self._candidates = Candidates(self._surfaces, self._search)
        self.rays_cast = 0  # while solving

    def prepare(self, positions: NDArray[Any]) -> None:
        self._candidates.ranges(positions.astype(np.float32))

    def __call__(
        self, positions: NDArray[Any], materials: MaterialSets, *, paths: bool = False
    ) -> Channels:
        link, n, sets = self._link, len(positions), len(materials)
        positions = positions.astype(np.float32)
        ports = link.pairs * len(link.rx_offsets) * len(link.tx_offsets)
        channel = link.antennas_last(np.zeros((n, sets, ports), np.complex64))
        count, direct = np.zeros(n, np.int32), np.zeros(n, bool)
        listed = [_list_paths(link, None, np.zeros(0, np.intp), sets)]

        for batch, found, fields in self._traced(positions, materials, 8 * sets * ports):
            channel[batch], count[batch], direct[batch] = sum_paths(link, found, fields, sets)
            if paths:
                listed.append(_list_paths(link, (found, fields), batch, sets))
        return Channels(channel, count, direct, _sorted(listed) if paths else None)

    def path_batches(self, positions: NDArray[Any], materials: MaterialSets) -> Iterator[PathBatch]:
        sets = len(materials)
        for batch, found, fields in self._traced(positions.astype(np.float32), materials, 0):
            n, delay = found.count, fields.delay.numpy()
            lane, _, interactions, _ = found.links.numpy()[: 4 * n].reshape(n, 4).T
            order = np.argsort(lane, kind="stable")  # a lane finds its paths in a fixed order
            gain = fields.gain.numpy()[: 2 * n * sets].view(np.complex64).reshape(sets, n)
            order = order[gain.any(axis=0)[order]]
            departure = fields.departure.numpy()[: 4 * n].reshape(n, 4)[order, :3]
            phase = departure @ self._link.tx_offsets.T.astype(np.float32)
            yield PathBatch(
                batch,
                np.searchsorted(lane[order], np.arange(len(batch) + 1)),
                gain.T[order],
                np.cos(phase) + 1j * np.sin(phase),
                delay[order],
                np.isin(np.arange(len(batch)), lane[interactions == 0]),
            )

    def _traced(
        self, positions: NDArray[np.float32], materials: MaterialSets, per_position: int
    ) -> Iterator[tuple[NDArray[np.intp], Found, Fields]]:
        link, ranges = self._link, self._candidates.ranges(positions)
        per_path = 52 + 16 * self._search.max_depth + 8 * len(materials) * link.pairs
        cost = (ranges[:, 1] - ranges[:, 0]) * per_path + per_position
        for batch in _batches(self._neighbours_together(positions, ranges[:, 0]), cost):
            found = solve(
                self._surfaces, self._search, self._candidates, positions[batch], ranges[batch]
            )
            self.rays_cast += found.rays
            if found.count:
                yield batch, found, evaluate(self._surfaces, link, found, materials)

    def _neighbours_together(
        self, positions: NDArray[np.float32], cell: NDArray[np.int64]
    ) -> NDArray[np.intp]:
        """By cell, and in Z-order within it: rays that run together are several times cheaper."""
        fine = np.floor(positions[:, :2] * (64 / self._search.cell_size[0])).astype(np.int64) & 63
        spread = sum(((np.arange(64) >> bit) & 1) << 2 * bit for bit in range(6))
        return np.argsort(
            (cell << 12) | np.take(spread, fine[:, 0]) << 1 | np.take(spread, fine[:, 1])
        )


def _batches(order: NDArray[np.intp], cost: NDArray[np.int64]) -> Iterator[NDArray[np.intp]]:
    number = np.cumsum(cost[order]) // BATCH_BYTES
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(number)) + 1)


def _list_paths(
    link: Link, traced: tuple[Found, Fields] | None, batch: NDArray[np.intp], sets: int
) -> Paths:
    if traced:
        found, fields = traced
        n, delay = found.count, fields.delay.numpy()
        position = batch[found.links.numpy()[: 4 * n : 4]]
        tables = [table.numpy() for table in (fields.gain, fields.departure, fields.arrival)]
    else:
        n, delay, position, tables = 0, np.zeros(0, np.float32), batch, [np.zeros(0, "f4")] * 3
    gain = tables[0][: 2 * n * sets * link.pairs].view(np.complex64).reshape(sets, link.pairs, n)
    departure, arrival = (table[: 4 * n].reshape(n, 4) for table in tables[1:])
    phase = (arrival[:, :3] @ link.rx_offsets.T)[:, :, None] + (
        departure[:, :3] @ link.tx_offsets.T
    )[:, None, :]
    # Sionna's gains leave out the delay's phase; take it out as it was put in, in float32.
    carrier = np.float32(2 * np.pi) * np.float32(link.frequency[0]) * delay
    steering = np.exp(1j * (phase + carrier.astype(float)[:, None, None])).astype(np.complex64)
    steering = steering.reshape(n, 1, 1, phase.shape[1] * phase.shape[2])
    gains = link.antennas_last(gain.transpose(2, 0, 1)[..., None] * steering)
    angles = [
        angle
        for vector in (departure, arrival)
        for angle in (np.arccos(vector[:, 2].clip(-1, 1)), np.arctan2(vector[:, 1], vector[:, 0]))
    ]
    columns = (position, gains, delay, *angles, arrival[:, 3].view(np.uint32))
    carries = gains.any(axis=(1, 2, 3))
    return Paths(*(column[carries] for column in columns))


def _sorted(parts: list[Paths]) -> Paths:
    columns = {
        field.name: np.concatenate([getattr(part, field.name) for part in parts])
        for field in dataclass_fields(Paths)
    }
    order = np.lexsort([columns[name] for name in ("phi_r", "phi_t", "delay", "position")])
    return Paths(**{name: column[order] for name, column in columns.items()})
