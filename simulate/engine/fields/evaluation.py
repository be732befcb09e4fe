"""Step 3: the field of each path under every material set.

The physics is Sionna's own: its antenna patterns, polarization bases and slab coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from riskbeam.arrays import Floats, Numbers
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.engine.device import bits, floats, opaque, row, tagged, vectors, xyz
from riskbeam.simulate.engine.diffraction.edges import Edge
from riskbeam.simulate.engine.diffraction.utd import Bend, Jones, edge_basis, rotate
from riskbeam.simulate.engine.fields.link import Link
from riskbeam.simulate.engine.specular.solving import BENDS, PASSES, TRIANGLE, Found
from riskbeam.simulate.engine.surfaces import Surfaces


@dataclass(frozen=True)
class Fields:
    gain: DeviceArray  # complex, at (set * pairs + pair) * paths + path; with the delay's phase
    departure: DeviceArray  # table (x, y, z, previous path)
    arrival: DeviceArray  # table (x, y, z, interactions): from the user toward the last vertex
    facing: DeviceArray  # the same in the receiver's frame, where it has more than one element
    delay: DeviceArray


@dataclass(frozen=True)
class _Interaction:
    """All that a path's geometry decides about one vertex."""

    used: DeviceArray  # by a reflection or a refraction
    passes: DeviceArray
    bends: DeviceArray
    material: DeviceArray
    cosine: DeviceArray  # of the angle of incidence
    turn: DeviceArray  # rotates the field from the basis before into this vertex's own


@dataclass
class Course:
    """What the ends of a link need of a path's geometry."""

    position: DeviceArray
    previous: DeviceArray  # path of that position
    count: DeviceArray  # of interactions
    departure: DeviceArray
    direction: DeviceArray  # in which it arrives
    basis: DeviceArray  # of the field there
    length: DeviceArray
    spread: DeviceArray  # the field falls as 1 / spread


class _Followed(Course):
    """A path's geometry, followed from the source."""

    def __init__(self, surfaces: Surfaces, link: Link, found: Found, path: DeviceArray) -> None:
        self.position, self.previous, self.count, lit = dr.gather(mi.Vector4u, found.links, path)
        records, points = _route(found, path, self.position, self.count)
        edge = None if found.edges is None else Edge.of(found.edges, lit)

        segment = points[0] - mi.Vector3f(link.source)
        length = before = dr.norm(segment)
        self.departure = arriving = leaving = direction = segment * dr.rcp(length)
        basis = rt.utils.implicit_basis_vector(direction)
        self.interactions = []
        for k, record in enumerate(records):
            used, tag = k < self.count, bits(record.w)
            bends = used & ((tag & BENDS) != 0) if edge else mi.Bool(False)
            normal, _ = surfaces.face(tag & TRIANGLE, used)
            segment = points[k + 1] - points[k]
            step = dr.norm(segment)
            onward = dr.select(used, segment * dr.rcp(step), direction)
            into = out = rt.utils.transverse_basis_from_normal(direction, normal)
            if edge:
                into = dr.select(bends, edge_basis(edge, direction), into)
                out = dr.select(bends, -edge_basis(edge, onward), out)
                at_edge = ((direction, arriving), (onward, leaving), (length, before))
                arriving, leaving, before = (dr.select(bends, *each) for each in at_edge)
            self.interactions.append(
                _Interaction(
                    used & ~bends,
                    (tag >= PASSES) & found.refraction,  # a plain False spares much work
                    bends,
                    surfaces.material(tag & TRIANGLE, used),
                    dr.abs(dr.dot(direction, normal)),
                    rt.utils.jones_matrix_rotator(direction, basis, into),
                )
            )
            length, direction, basis = length + step, onward, dr.select(used, out, basis)

        self.length, self.direction, self.basis = length, direction, basis
        self.spread, self.bend = length, None
        if edge:
            self.spread = dr.sqrt(before * (length - before) * length)
            self.bend = Bend(edge, arriving, leaving, before, length - before, link.wavelength)
            self.edge_material = surfaces.material(edge.triangle, True)


def evaluate(
    surfaces: Surfaces, link: Link, found: Found, materials: MaterialSets, orientation: Floats
) -> Fields:
    course = _Followed(surfaces, link, found, dr.arange(mi.UInt32, found.count))
    sent = [jones_of(each, link.tx_to_world, course.departure, "out") for each in link.tx_patterns]
    slabs, kinds = floats(slab_values(link, materials)), opaque(mi.UInt32, len(link.thickness))

    def fields(index: DeviceArray) -> list[Jones]:
        def slab(material: DeviceArray, cosine: DeviceArray) -> list[DeviceArray]:
            return slab_coefficients(row(slabs, index * kinds + material), cosine, link.wavelength)

        return _transport(sent, course, slab)

    return received(link, found, course, len(materials), orientation, fields)


def received(
    link: Link, found: Found, course: Course, sets: int, orientation: Floats,
    arriving: Callable[[DeviceArray], list[Jones]],
) -> Fields:  # fmt: skip
    """`arriving` gives a material set's field from each of the source's patterns."""
    path = dr.arange(mi.UInt32, found.count)
    departure, direction, count = course.departure, course.direction, course.count
    rx_to_world = rt.utils.rotation_matrix(mi.Point3f(_of_each(orientation, course.position)))
    to_basis = rt.utils.jones_matrix_rotator(
        direction, rt.utils.implicit_basis_vector(direction), course.basis
    )
    heard = [
        rotate(to_basis, jones_of(each, rx_to_world, -direction, "in")) for each in link.rx_patterns
    ]
    delay = course.length * dr.rcp(speed_of_light)
    sine, cosine = dr.sincos(
        rt.utils.map_angle_to_canonical_range(-dr.two_pi * link.frequency * delay)
    )
    spreading = mi.Complex2f(cosine, sine) * (link.wavelength / (4 * dr.pi * course.spread))

    paths, end = opaque(mi.UInt32, found.count), opaque(mi.UInt32, sets)
    gain = dr.empty(mi.Float, 2 * found.count * sets * link.pairs + 2)

    def one_set(index: DeviceArray) -> tuple[DeviceArray]:
        fields = arriving(index)
        for pair, (pattern, field) in enumerate((p, f) for p in heard for f in fields):
            value = (dr.conj(pattern[0]) * field[0] + dr.conj(pattern[1]) * field[1]) * spreading
            at = (index * link.pairs + pair) * paths + path
            dr.scatter(gain, mi.Vector2f(value.real, value.imag), at)
        return (index + 1,)

    dr.while_loop((dr.zeros(mi.UInt32, found.count),), lambda index: index < end, one_set)
    directions = [tagged(departure, course.previous), tagged(-direction, count)]
    if link.rx_offsets.any():
        directions.append(tagged(rx_to_world.T @ -direction, count))
    tables = [dr.empty(mi.Float, 4 * found.count + 4) for _ in directions]
    for table, values in zip(tables, directions, strict=True):
        dr.scatter(table, values, path)
    dr.eval(delay)
    return Fields(gain, tables[0], tables[1], tables[-1], delay)


def slab_values(link: Link, materials: MaterialSets) -> Numbers:
    """(sets, materials, 4): all that a material does to a path depends on these."""
    columns = (materials.permittivity, materials.conductivity, link.thickness, link.specular_share)
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def jones_of(
    pattern: DeviceArray, to_world: DeviceArray, direction: DeviceArray, sense: str
) -> list[DeviceArray]:
    real = rt.antenna_pattern.antenna_pattern_to_world_implicit(pattern, to_world, direction, sense)
    return [mi.Complex2f(real.x, real.z), mi.Complex2f(real.y, real.w)]


def slab_coefficients(
    material: DeviceArray, cosine: DeviceArray, wavelength: DeviceArray
) -> list[DeviceArray]:
    """What a wall reflects of TE and TM, and what it passes."""
    permittivity, conductivity, thickness, share = material
    eta = rt.utils.complex_relative_permittivity(
        permittivity, conductivity, dr.two_pi * speed_of_light / wavelength
    )
    r_te, r_tm, *passed = rt.utils.itu_coefficients_single_layer_slab(
        cosine, eta, thickness, wavelength
    )
    return [r_te * share, r_tm * share, *passed]


def _transport(
    fields: list[Jones], course: _Followed, slab: Callable[..., list[DeviceArray]]
) -> list[Jones]:
    diffract = None
    if course.bend:
        diffract = course.bend.on(lambda cosine: slab(course.edge_material, cosine)[:2])
    for at in course.interactions:

        def meet(fields: list[Jones], at: _Interaction = at) -> list[Jones]:
            r_te, r_tm, t_te, t_tm = slab(at.material, at.cosine)
            te, tm = dr.select(at.passes, t_te, r_te), dr.select(at.passes, t_tm, r_tm)
            turned = [rotate(at.turn, field) for field in fields]
            return [[te * field[0], tm * field[1]] for field in turned]

        fields = dr.if_stmt((fields,), at.used, meet, lambda fields: fields)
        if diffract:
            fields = [dr.select(at.bends, diffract(rotate(at.turn, f)), f) for f in fields]
    return fields


def doppler_shifts(
    link: Link, found: Found, velocity: Floats, surfaces_velocity: DeviceArray | None
) -> DeviceArray:
    """In Hz, for each path: every point that moves stretches the path, or shortens it."""
    path = dr.arange(mi.UInt32, found.count)
    position, _, count, patch = dr.gather(mi.Vector4u, found.links, path)
    records, points = _route(found, patch if found.scattered else path, position, count)
    direction = dr.normalize(points[0] - mi.Vector3f(link.source))
    closing = dr.dot(direction, link.velocity)
    for k, record in enumerate(records):
        onward = dr.select(k < count, dr.normalize(points[k + 1] - points[k]), direction)
        if surfaces_velocity is not None:
            moves = xyz(row(surfaces_velocity, bits(record.w) & TRIANGLE, k < count))
            closing += dr.dot(onward - direction, moves)
        direction = onward
    shifts = (closing - dr.dot(direction, _of_each(velocity, position))) / link.wavelength
    dr.eval(shifts)
    return shifts


def _route(
    found: Found, path: DeviceArray, position: DeviceArray, count: DeviceArray
) -> tuple[list[DeviceArray], list[DeviceArray]]:
    """A path's records of vertices, and its points after the source, padded with the user's."""
    user = xyz(row(found.positions, position))
    records = [row(found.vertices, path * found.depth + k, k < count) for k in range(found.depth)]
    points = [dr.select(k < count, xyz(record), user) for k, record in enumerate(records)]
    return records, [*points, user]


def _of_each(values: Floats, position: DeviceArray) -> DeviceArray:
    """From (n, 3), or from (1, 3) for all, by the same kernel."""
    return xyz(row(vectors(values), dr.minimum(position, opaque(mi.UInt32, len(values) - 1))))
