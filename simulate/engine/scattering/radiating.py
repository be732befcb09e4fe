"""Step 4 for scattering: the field that each patch sends on, and what of it a position gets.

The model is Sionna's: its scattering coefficient, cross-polarization and patterns.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats, Indices
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.engine.device import (
    bits,
    floats,
    opaque,
    put,
    row,
    rows_of,
    tagged,
    uints,
    xyz,
)
from riskbeam.simulate.engine.diffraction.utd import Jones, rotate
from riskbeam.simulate.engine.fields.evaluation import (
    Course,
    Fields,
    jones_of,
    received,
    slab_coefficients,
    slab_values,
)
from riskbeam.simulate.engine.fields.link import Link
from riskbeam.simulate.engine.scattering.patches import Patches
from riskbeam.simulate.engine.scattering.solving import share_at
from riskbeam.simulate.engine.specular.solving import PASSES, SCATTERS, TRIANGLE, Found
from riskbeam.simulate.engine.surfaces import Surfaces

Pattern = Callable[[DeviceArray, DeviceArray, DeviceArray, DeviceArray], DeviceArray]


@dataclass(frozen=True)
class _Sent:
    """Tables with a row for each patch that is in use."""

    fields: DeviceArray  # row (patch * sets + set) * patterns + pattern: along theta and phi
    departure: DeviceArray  # (x, y, z, metres from the source)
    incidence: DeviceArray  # (x, y, z, material)


def evaluate_patches(
    surfaces: Surfaces, patches: Patches, link: Link, found: Found, materials: MaterialSets,
    orientation: Floats, seed: int,
) -> Fields:  # fmt: skip
    in_use = np.zeros(patches.count, bool)
    in_use[rows_of(found.links, found.count)[:, 3]] = True
    pattern = _pattern(link)
    sent = _sent(
        surfaces, patches, np.flatnonzero(in_use), link, materials, pattern, found.depth, seed
    )

    path = dr.arange(mi.UInt32, found.count)
    position, previous, count, patch = dr.gather(mi.Vector4u, found.links, path)
    slot = dr.gather(mi.UInt32, uints(np.cumsum(in_use) - in_use), patch)
    departure, incidence = row(sent.departure, slot), row(sent.incidence, slot)
    user, normal = row(found.positions, position), xyz(row(patches.faces, patch))
    toward = xyz(user) - xyz(row(patches.places, patch))
    metres = dr.norm(toward)
    direction = toward * dr.rcp(metres)
    share = pattern(bits(incidence.w), normal, xyz(incidence), direction)
    share *= share_at(patches, patch, user)
    # From very near, a patch is no point.
    spread = dr.maximum(metres, opaque(mi.Float, patches.side / np.sqrt(np.pi))) * dr.rsqrt(share)
    basis, length = rt.utils.implicit_basis_vector(direction), departure.w + metres
    course = Course(position, previous, count, xyz(departure), direction, basis, length, spread)
    sets, patterns = opaque(mi.UInt32, len(materials)), len(link.tx_patterns)

    def fields(index: DeviceArray) -> list[Jones]:
        rows = (row(sent.fields, (slot * sets + index) * patterns + k) for k in range(patterns))
        return [[mi.Complex2f(each.x, each.y), mi.Complex2f(each.z, each.w)] for each in rows]

    return received(link, found, course, len(materials), orientation, fields)


def _sent(
    surfaces: Surfaces, patches: Patches, used: Indices, link: Link, materials: MaterialSets,
    pattern: Pattern, depth: int, seed: int,
) -> _Sent:  # fmt: skip
    n, sets = max(len(used), 2), opaque(mi.UInt32, len(materials))
    lane = dr.arange(mi.UInt32, n * len(materials))
    slot = lane // sets
    index, patch = lane - slot * sets, dr.gather(mi.UInt32, uints(used), slot)
    _, count, tube, name = dr.gather(mi.Vector4u, patches.routes, patch)
    slabs, kinds = floats(slab_values(link, materials)), opaque(mi.UInt32, len(link.thickness))
    rough = floats(np.column_stack([link.scattering, link.cross_polarized]))

    def meet(
        k: DeviceArray, fields: list[Jones], direction: DeviceArray, basis: DeviceArray,
        length: DeviceArray, _: DeviceArray,
    ) -> tuple[DeviceArray, ...]:  # fmt: skip
        """Vertex k. At the last one, the pattern is left to each position."""
        is_last, record = k + 1 == count, row(patches.vertices, patch * depth + k)
        segment = xyz(row(patches.vertices, patch * depth + k + 1, ~is_last)) - xyz(record)
        step, tag = dr.select(is_last, 0, dr.norm(segment)), bits(record.w)
        onward = dr.select(is_last, direction, segment * dr.rcp(step))
        normal, _ = surfaces.face(tag & TRIANGLE, True)
        material, cosine = surfaces.material(tag & TRIANGLE, True), dr.dot(direction, normal)
        normal = dr.mulsign(normal, -cosine)
        across = rt.utils.transverse_basis_from_normal(direction, normal)
        values = row(slabs, index * kinds + material)
        smooth = mi.Vector4f(values.x, values.y, values.z, 1)
        r_te, r_tm, t_te, t_tm = slab_coefficients(smooth, dr.abs(cosine), link.wavelength)
        passes, scatters = tag >= PASSES, (tag & SCATTERS) != 0
        te, tm = dr.select(passes, t_te, r_te * values.w), dr.select(passes, t_tm, r_tm * values.w)
        coefficient, crossed = dr.gather(mi.Vector2f, rough, material)
        coefficient *= dr.select(is_last, 1, dr.sqrt(pattern(material, normal, direction, onward)))
        kept, turned = dr.sqrt(1 - crossed), dr.sqrt(crossed)
        into_wall = rt.utils.jones_matrix_rotator(direction, basis, across)
        upright = rt.utils.jones_matrix_rotator(
            direction, basis, rt.utils.implicit_basis_vector(direction)
        )
        met = []
        for field in fields:
            (a, b), (theta, phi) = rotate(into_wall, field), rotate(upright, field)
            came = dr.squared_norm(a) + dr.squared_norm(b)
            left = dr.squared_norm(r_te * a) + dr.squared_norm(r_tm * b)
            gain = coefficient * dr.select(came > 0, dr.sqrt(left / came), 0)
            spread = [theta * kept - phi * turned, theta * turned + phi * kept]
            either = zip(spread, (te * a, tm * b), strict=True)
            met.append([dr.select(scatters, x * gain, y) for x, y in either])
        basis = dr.select(scatters, rt.utils.implicit_basis_vector(onward), across)
        return k + 1, met, onward, basis, length + step, material

    segment = xyz(row(patches.vertices, patch * depth)) - mi.Vector3f(link.source)
    length = dr.norm(segment)
    departure = segment * dr.rcp(length)
    fields = [jones_of(each, link.tx_to_world, departure, "out") for each in link.tx_patterns]
    basis = rt.utils.implicit_basis_vector(departure)
    state = (0 * lane, fields, mi.Vector3f(departure), basis, length, 0 * lane)
    _, fields, incidence, _, length, material = dr.while_loop(state, lambda k, *_: k < count, meet)

    word = opaque(mi.UInt32, np.random.SeedSequence(seed).generate_state(1)[0])
    sine, cosine = dr.sincos(dr.two_pi * mi.sample_tea_float32(name, word, 8))
    scale = mi.Complex2f(cosine, sine) * dr.sqrt(dr.reinterpret_array(mi.Float, tube))
    sent = _Sent(*(dr.empty(mi.Float, 4 * k) for k in (len(fields) * n * len(materials), n, n)))
    for k, (theta, phi) in enumerate(fields):
        put(sent.fields, mi.Vector4f(*(theta * scale), *(phi * scale)), lane * len(fields) + k)
    put(sent.departure, mi.Vector4f(*departure, length), slot, index == 0)
    put(sent.incidence, tagged(incidence, material), slot, index == 0)
    dr.eval(sent.fields, sent.departure, sent.incidence)
    return sent


def _pattern(link: Link) -> Pattern:
    """Of a material, its normal, and the directions in and out: the share in each steradian."""
    kinds = list(dict.fromkeys(map(_kind, link.scattering_patterns)))
    number = [kinds.index(_kind(each)) for each in link.scattering_patterns]
    distinct, table = dict(zip(number, link.scattering_patterns, strict=True)), uints(number)

    def pattern(
        material: DeviceArray, normal: DeviceArray, came: DeviceArray, goes: DeviceArray
    ) -> DeviceArray:
        frame, own, share = mi.Frame3f(normal), dr.gather(mi.UInt32, table, material), mi.Float(0)
        came, goes = frame.to_local(came), frame.to_local(goes)
        came.z = dr.clip(came.z, -1, 0)  # Sionna takes the root of 1 - z²
        for k, each in distinct.items():
            share = dr.select(own == k, each(came, goes), share)
        return share

    return pattern


def _kind(pattern: "rt.ScatteringPattern") -> object:
    """Equal for patterns that are, so that a kernel has each once."""
    if type(pattern) in (rt.DirectivePattern, rt.BackscatteringPattern):
        return pattern.alpha_r, pattern.alpha_i, pattern.lambda_[0]
    return rt.LambertianPattern if type(pattern) is rt.LambertianPattern else id(pattern)
