"""From the kernels' tables to lists of paths in NumPy."""

from dataclasses import fields as dataclass_fields

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers, joined
from riskbeam.scenes.backend import DeviceArray, rt
from riskbeam.simulate.engine.channels import (
    Departures,
    PathBatch,
    Paths,
    Route,
    carrier_phase,
    phasors,
)
from riskbeam.simulate.engine.device import rows_of
from riskbeam.simulate.engine.fields.evaluation import Fields
from riskbeam.simulate.engine.fields.link import Link
from riskbeam.simulate.engine.fields.summing import steering_vectors
from riskbeam.simulate.engine.specular.solving import BENDS, PASSES, SCATTERS, Found

Traced = tuple[Found, Fields]
_KIND = rt.constants.InteractionType
_NO_DEPARTURES: tuple[Numbers, ...] = (
    np.zeros(0, np.uint8),
    np.zeros((0, 2), np.complex64),
    *[np.zeros((0, 3), np.float32)] * 2,
    np.zeros(0, np.float32),
    np.zeros(0, np.uint8),
)


def list_paths(
    link: Link, traced: Traced, doppler: DeviceArray, batch: Indices, sets: int, origin: Floats,
    depth: int,
) -> Paths:  # fmt: skip
    """`depth` is the one asked for; an empty scene is traced with none."""
    found, fields = traced
    n, delay = found.count, fields.delay.numpy()
    lane, _, interactions, patch = rows_of(found.links, n).T
    departure, arrival, facing = (
        rows_of(table, n)[:, :3] for table in (fields.departure, fields.arrival, fields.facing)
    )
    phase = (facing @ link.rx_offsets.T)[:, :, None] + (departure @ link.tx_offsets.T)[:, None, :]
    # Sionna's gains leave out the delay's phase; take it out as it was put in.
    steering = phasors(phase.reshape(n, 1, 1, -1))
    gain = gains(traced).T * carrier_phase(link.frequency[0], delay).conj()[:, None]
    at_ports = link.antennas_last(gain.reshape(n, sets, link.pairs, 1) * steering)
    angles = [
        angle
        for vector in (departure, arrival)
        for angle in (np.arccos(vector[:, 2].clip(-1, 1)), np.arctan2(vector[:, 1], vector[:, 0]))
    ]
    used = np.arange(found.depth) < interactions[:, None]
    rows = int(patch.max()) + 1 if found.scattered else n
    records = rows_of(found.vertices, rows * found.depth).reshape(rows, found.depth, 4)
    records = records.take(patch, 0) if found.scattered else records
    tag = records[..., 3].view(np.uint32)
    kinds = np.select(
        [~used, tag >= PASSES, tag >= BENDS, tag >= SCATTERS],
        [_KIND.NONE, _KIND.REFRACTION, _KIND.DIFFRACTION, _KIND.DIFFUSE],
        _KIND.SPECULAR,
    )
    kinds, vertices = np.pad(kinds, ((0, 0), (0, depth - found.depth))), np.zeros((n, depth, 3))
    vertices[:, : found.depth][used] = records[used, :3] + origin
    columns = (
        *(batch[lane], at_ports, delay, *angles, interactions, doppler.numpy()),
        *(np.zeros(n, np.intp), kinds.astype(np.uint32), vertices),
    )
    carries = (gain != 0).any(axis=1)
    return Paths(*(column[carries] for column in columns))


def no_paths(link: Link, sets: int, depth: int) -> Paths:
    index, single = np.zeros(0, np.intp), np.zeros(0, np.float32)
    return Paths(
        index, np.zeros((0, sets, *link.antennas), np.complex64), single, single, single, single,
        single, np.zeros(0, np.uint32), single, index, np.zeros((0, depth), np.uint32),
        np.zeros((0, depth, 3)),
    )  # fmt: skip


def sorted_paths(parts: list[Paths]) -> Paths:
    def whole(name: str) -> Numbers:
        return np.concatenate([getattr(part, name) for part in parts])

    order = np.lexsort([*map(whole, ("phi_r", "phi_t", "delay", "transmitter", "position"))])
    return Paths(*(whole(field.name)[order] for field in dataclass_fields(Paths)))


def path_batch(link: Link, parts: list[Traced], batch: Indices) -> PathBatch:
    links = np.concatenate([rows_of(found.links, found.count) for found, _ in parts])
    gain = np.concatenate([gains(each) for each in parts], axis=1)
    delay = np.concatenate([fields.delay.numpy() for _, fields in parts])
    departure = np.concatenate([rows_of(fields.departure, found.count) for found, fields in parts])
    lane = links[:, 0].astype(np.min_scalar_type(len(batch)))  # which sorts by radix
    order = np.flatnonzero((gain != 0).any(axis=0))
    order = order[np.argsort(lane[order], kind="stable")]  # each one's are found in a fixed order
    exact = sum(found.count for found, _ in parts if not found.scattered)
    return PathBatch(
        batch,
        np.searchsorted(lane[order], np.arange(len(batch) + 1)),
        gain.T[order],
        steering_vectors(link, departure[order, :3]),
        delay[order],
        np.isin(np.arange(len(batch)), lane[links[:, 2] == 0]),
        order >= exact if exact < len(lane) else None,
    )


def departures(parts: list[Traced], batch: Indices, carrier: int) -> Departures:
    """For a link whose source has both polarizations."""

    def of(found: Found, fields: Fields) -> tuple[Numbers, ...]:
        lane, _, count, _ = rows_of(found.links, found.count).T
        kinds = (Route.DIRECT, *[Route.SPECULAR] * 2)
        kinds = kinds if found.edges is None else (Route.DIRECT, Route.BENT, Route.OTHER)
        kinds = (Route.DIFFUSE,) * 3 if found.scattered else kinds
        return (
            lane.astype(np.min_scalar_type(len(batch))),  # which sorts by radix
            gains((found, fields)).T,
            *(rows_of(each, found.count)[:, :3] for each in (fields.departure, fields.arrival)),
            fields.delay.numpy(),
            np.array(kinds, np.uint8).take(count, mode="clip"),
        )

    lane, *columns = joined([_NO_DEPARTURES, *(of(*each) for each in parts)])
    order = np.argsort(lane, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(lane, minlength=len(batch))))
    direct = np.zeros(len(batch), bool)
    direct[lane[columns[-1] == Route.DIRECT]] = True
    return Departures(carrier, batch, starts, direct, *(each.take(order, 0) for each in columns))


def gains(traced: Traced) -> Numbers:
    """(layers, paths), for each material set and pair of polarizations."""
    found, fields = traced
    return fields.gain.numpy()[:-2].view(np.complex64).reshape(-1, found.count)
