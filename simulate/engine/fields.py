"""Step 3: the field of each path under every material set, and its sum at each antenna.

The physics is Sionna's own: its antenna patterns, polarization bases and slab coefficients.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from riskbeam.scenes.backend import dr, mi, rt
from riskbeam.simulate.engine.channels import MaterialSets, scene_materials
from riskbeam.simulate.engine.device import bits, floats, opaque, row, xyz
from riskbeam.simulate.engine.discovery import NONE
from riskbeam.simulate.engine.solving import PASSES, Found
from riskbeam.simulate.engine.surfaces import Surfaces

PORTS_A_LANE = 8  # antenna pairs that one lane sums in registers


class Link:
    """The carrier and the two ends. A port is one pair of a receiving and a sending antenna."""

    def __init__(self, scene: "rt.Scene", transmitter: Any, rx_orientation: Any) -> None:
        self.frequency = opaque(mi.Float, scene.frequency[0])
        self.wavelength = opaque(mi.Float, scene.wavelength[0])
        self.source = opaque(mi.Point3f, transmitter.position.numpy().ravel())
        self.tx_to_world = rt.utils.rotation_matrix(transmitter.orientation)
        self.rx_to_world = rt.utils.rotation_matrix(mi.Point3f(rx_orientation))
        dr.make_opaque(self.tx_to_world, self.rx_to_world)
        self.tx_patterns = scene.tx_array.antenna_pattern.patterns
        self.rx_patterns = scene.rx_array.antenna_pattern.patterns
        self.pairs = len(self.rx_patterns) * len(self.tx_patterns)
        # Element offsets in radians of phase, (elements, 3).
        self.tx_offsets = 2 * np.pi * (self.tx_to_world @ scene.tx_array.positions(1.0)).numpy().T
        self.rx_offsets = 2 * np.pi * (self.rx_to_world @ scene.rx_array.positions(1.0)).numpy().T
        materials = scene_materials(scene)
        self.thickness = np.array([material.thickness[0] for material in materials])
        scattering = np.array([material.scattering_coefficient[0] for material in materials])
        self.specular_share = np.sqrt(1 - scattering**2)

    def antennas_last(self, values: NDArray[Any]) -> NDArray[Any]:
        """(n, sets, pattern pairs, element pairs) as (n, sets, rx, tx), in Sionna's order."""
        rx = (len(self.rx_patterns), len(self.rx_offsets))
        tx = (len(self.tx_patterns), len(self.tx_offsets))
        split = values.reshape(*values.shape[:2], rx[0], tx[0], rx[1], tx[1]).swapaxes(3, 4)
        return split.reshape(*values.shape[:2], rx[0] * rx[1], tx[0] * tx[1])


@dataclass(frozen=True)
class Fields:
    gain: Any  # complex table, row (set * pairs + pair) * paths + path; with the delay's phase
    departure: Any  # table (x, y, z, previous path)
    arrival: Any  # table (x, y, z, interactions): from the user toward the last vertex
    delay: Any


@dataclass(frozen=True)
class _Interaction:
    """All that a path's geometry decides about one vertex."""

    used: Any
    passes: Any
    material: Any
    cosine: Any  # of the angle of incidence
    turn: Any  # rotates the field from the basis before into this surface's TE and TM


def evaluate(surfaces: Surfaces, link: Link, found: Found, materials: MaterialSets) -> Fields:
    path = dr.arange(mi.UInt32, found.count)
    position, previous, count, _ = dr.gather(mi.Vector4u, found.links, path)
    user = xyz(row(found.positions, position))
    records = [row(found.vertices, path * found.depth + k, k < count) for k in range(found.depth)]
    points = [dr.select(k < count, xyz(record), user) for k, record in enumerate(records)] + [user]

    segment = points[0] - mi.Vector3f(link.source)
    length = dr.norm(segment)
    departure = direction = segment * dr.rcp(length)
    basis = rt.utils.implicit_basis_vector(direction)
    interactions = []
    for k, record in enumerate(records):
        used, triangle = k < count, bits(record.w) & (PASSES - 1)
        normal, _ = surfaces.face(triangle, used)
        transverse = rt.utils.transverse_basis_from_normal(direction, normal)
        interactions.append(
            _Interaction(
                used,
                bits(record.w) >= PASSES,
                surfaces.material(triangle, used),
                dr.abs(dr.dot(direction, normal)),
                rt.utils.jones_matrix_rotator(direction, basis, transverse),
            )
        )
        segment = points[k + 1] - points[k]
        step = dr.norm(segment)
        length = length + step
        direction = dr.select(used, segment * dr.rcp(step), direction)
        basis = dr.select(used, transverse, basis)

    to_basis = rt.utils.jones_matrix_rotator(
        direction, rt.utils.implicit_basis_vector(direction), basis
    )
    sent = [_jones(each, link.tx_to_world, departure, "out") for each in link.tx_patterns]
    heard = [
        _rotate(to_basis, _jones(each, link.rx_to_world, -direction, "in"))
        for each in link.rx_patterns
    ]
    delay = length * dr.rcp(speed_of_light)
    sine, cosine = dr.sincos(
        rt.utils.map_angle_to_canonical_range(-dr.two_pi * link.frequency * delay)
    )
    spreading = mi.Complex2f(cosine, sine) * (link.wavelength / (4 * dr.pi * length))

    slabs = _slab_table(link, materials)
    paths, kinds = opaque(mi.UInt32, found.count), opaque(mi.UInt32, len(link.thickness))
    gain = dr.empty(mi.Float, 2 * found.count * len(materials) * link.pairs + 2)

    def one_set(index: Any) -> tuple[Any]:
        fields = sent
        for interaction in interactions:
            fields = _interact(fields, interaction, slabs, index * kinds, link.wavelength)
        for pair, (pattern, field) in enumerate((p, f) for p in heard for f in fields):
            value = (dr.conj(pattern[0]) * field[0] + dr.conj(pattern[1]) * field[1]) * spreading
            at = (index * link.pairs + pair) * paths + path
            dr.scatter(gain, mi.Vector2f(value.real, value.imag), at)
        return (index + 1,)

    sets = opaque(mi.UInt32, len(materials))
    dr.while_loop((dr.zeros(mi.UInt32, found.count),), lambda index: index < sets, one_set)
    departures, arrivals = (dr.empty(mi.Float, 4 * found.count + 4) for _ in range(2))
    dr.scatter(departures, mi.Vector4f(*departure, dr.reinterpret_array(mi.Float, previous)), path)
    dr.scatter(arrivals, mi.Vector4f(*-direction, dr.reinterpret_array(mi.Float, count)), path)
    dr.eval(delay)
    return Fields(gain, departures, arrivals, delay)


def _slab_table(link: Link, materials: MaterialSets) -> Any:
    columns = (materials.permittivity, materials.conductivity, link.thickness, link.specular_share)
    return floats(np.stack(np.broadcast_arrays(*columns), axis=-1))


def _jones(pattern: Any, to_world: Any, direction: Any, sense: str) -> list[Any]:
    real = rt.antenna_pattern.antenna_pattern_to_world_implicit(pattern, to_world, direction, sense)
    return [mi.Complex2f(real.x, real.z), mi.Complex2f(real.y, real.w)]


def _rotate(turn: Any, field: list[Any]) -> list[Any]:
    return [field[0] * turn[k, 0] + field[1] * turn[k, 1] for k in range(2)]


def _interact(
    fields: list[list[Any]], at: _Interaction, slabs: Any, first_row: Any, wavelength: Any
) -> list[list[Any]]:
    def apply(fields: list[list[Any]]) -> list[list[Any]]:
        permittivity, conductivity, thickness, share = row(slabs, first_row + at.material)
        eta = rt.utils.complex_relative_permittivity(
            permittivity, conductivity, dr.two_pi * speed_of_light / wavelength
        )
        r_te, r_tm, t_te, t_tm = rt.utils.itu_coefficients_single_layer_slab(
            at.cosine, eta, thickness, wavelength
        )
        te, tm = dr.select(at.passes, t_te, r_te * share), dr.select(at.passes, t_tm, r_tm * share)
        turned = [_rotate(at.turn, field) for field in fields]
        return [[te * field[0], tm * field[1]] for field in turned]

    return dr.if_stmt((fields,), at.used, apply, lambda fields: fields)


def sum_paths(
    link: Link, found: Found, fields: Fields, sets: int
) -> tuple[NDArray[np.complex64], NDArray[np.int32], NDArray[np.bool_]]:
    """Channels (n, sets, rx, tx), path counts and line of sight. No atomic sums: they vary."""
    n, tx_elements = dr.width(found.last), len(link.tx_offsets)
    elements = len(link.rx_offsets) * tx_elements
    width = min(elements, PORTS_A_LANE)
    blocks = -(-elements // width)
    element = np.minimum(np.arange(blocks * width), elements - 1)
    tx_table = floats(np.pad(link.tx_offsets[element % tx_elements], ((0, 0), (0, 1))))
    rx_table = floats(np.pad(link.rx_offsets[element // tx_elements], ((0, 0), (0, 1))))

    lane = dr.arange(mi.UInt32, n * sets * link.pairs * blocks)
    n_blocks, layers = opaque(mi.UInt32, blocks), opaque(mi.UInt32, sets * link.pairs)
    block, layer, position = lane % n_blocks, lane // n_blocks % layers, lane // (n_blocks * layers)
    first_gain = layer * opaque(mi.UInt32, found.count)
    tx_offsets = [xyz(row(tx_table, block * width + k)) for k in range(width)]
    rx_offsets = [xyz(row(rx_table, block * width + k)) for k in range(width)]

    def add(path: Any, sums: list[Any], count: Any, direct: Any) -> tuple[Any, ...]:
        gain = dr.gather(mi.Vector2f, fields.gain, first_gain + path)
        departure, arrival = row(fields.departure, path), row(fields.arrival, path)
        added = []
        for total, tx_offset, rx_offset in zip(sums, tx_offsets, rx_offsets, strict=True):
            phase = dr.dot(tx_offset, xyz(departure))
            if link.rx_offsets.any():
                phase += dr.dot(rx_offset, xyz(arrival))
            sine, cosine = dr.sincos(phase)
            added.append(total + mi.Complex2f(gain.x, gain.y) * mi.Complex2f(cosine, sine))
        count = dr.select((gain.x != 0) | (gain.y != 0), count + 1, count)  # metal passes nothing
        return bits(departure.w), added, count, direct | (bits(arrival.w) == 0)

    state = (
        dr.gather(mi.UInt32, found.last, position),
        [mi.Complex2f(0) for _ in range(width)],
        mi.Int32(0),
        mi.Bool(False),
    )
    _, sums, count, direct = dr.while_loop(state, lambda path, *_: path != NONE, add)
    flat = dr.empty(mi.Float, 2 * width * dr.width(lane))
    parts = sys.modules[mi.Float.__module__].ArrayXf  # of the back end in use
    dr.scatter(flat, parts([part for total in sums for part in total]), lane)
    dr.eval(flat, count, direct)
    channel = flat.numpy().view(np.complex64).reshape(n, sets, link.pairs, -1)[..., :elements]
    counts = count.numpy().reshape(n, sets, -1)[:, 0].max(axis=1)
    return link.antennas_last(channel), counts, direct.numpy().reshape(n, -1)[:, 0]
