"""Step 1 for scattering: follow rays from the source, and note where they light a rough surface.

No material's values enter here. Each hit has a nominal power, as if every wall were a usual one.
It only says how much the hit matters beside its neighbours.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Indices, Mask, Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import opaque, put, rows_of, tagged, uints
from riskbeam.simulate.engine.specular.discovery import Search
from riskbeam.simulate.engine.specular.fans import weighted_directions
from riskbeam.simulate.engine.specular.solving import PASSES, SCATTERS
from riskbeam.simulate.engine.surfaces import Surfaces

FEWER = 2  # the search's rays, over these
MOST_HITS = 1 << 23
SCATTERING, PASSING = 0.4, 0.25  # the shares of the rays that go on so; the rest are reflected
REFLECTED, SCATTERED, PASSED = 0.15, 0.15, 0.15  # nominally: square on; of that; of all
BITS = 18  # of each coordinate in a hit's key
FINEST = 1 / 16  # a patch's least side, in voxels
# Multiples of these fill a cube more evenly than random numbers do.
_ROOTS = np.sqrt([k for k in range(2, 114) if all(k % j for j in range(2, k))])
_STEPS = np.rint(_ROOTS % 1 * 2**32).astype(int).reshape(-1, 3).tolist()


@dataclass(frozen=True)
class LitPoints:
    """The rays' hits, sorted by their keys."""

    key: NDArray[np.uint64]  # the kind of route and the way it faces, then its place in Z-order
    number: Indices  # ray * depth + the interactions before it
    point: Singles  # (n, 3)
    nominal: Singles  # its power, in steradians of an isotropic source
    tube: Singles  # its ray's solid angle, over the chance of the ray's course
    vertices: Singles  # (rays, depth, 4): each ray's points, and their tags as it went on
    side: float  # metres, of the cubes that the keys count


def lit_points(surfaces: Surfaces, search: Search, rough: Mask) -> LitPoints:
    """`rough` says of each material whether it scatters."""
    depth, source = search.max_depth, np.array(search.source)
    wanted = min(max(search.rays // FEWER, 1000), MOST_HITS // depth)
    direction, tube = weighted_directions(surfaces, source, wanted)
    rays, (low, high) = dr.width(direction), surfaces.bounds
    side = max(search.voxel_size[0] * FINEST, float((high - low).max()) / (2**BITS - 2))
    corner, scale = opaque(mi.Point3f, low - 0.382 * side), opaque(mi.Float, 1 / side)
    vertices, powers = (dr.empty(mi.Float, k * rays * depth) for k in (4, 2))
    keys, scatters = dr.zeros(mi.UInt64, rays * depth), uints(rough)

    lane, origin = dr.arange(mi.UInt32, rays), opaque(mi.Point3f, search.source)
    active, nominal, kind = mi.Bool(True), tube, mi.UInt32(1)  # direct; 2 to 4 by any R, S or T
    for k in range(depth):
        hit = surfaces.scene.ray_intersect_preliminary(
            mi.Ray3f(origin, direction), coherent=k == 0, active=active
        )
        active = active & hit.is_valid() & (hit.t > rt.constants.MIN_SEGMENT_LENGTH)
        point, (normal, _) = surfaces.point(hit, active), surfaces.face(hit.prim_index, active)
        cosine = dr.dot(direction, normal)
        normal, cosine = dr.mulsign(normal, -cosine), dr.abs(cosine)
        is_rough = dr.gather(mi.UInt32, scatters, surfaces.material(hit.prim_index, active)) != 0
        at, key = lane * depth + k, _key(kind, normal, (point - corner) * scale)
        put(keys, key, at, active & is_rough & (nominal > 0))
        put(powers, mi.Vector2f(nominal, tube), at, active)

        luck, *aim = (mi.Float(lane * step) * 2.0**-32 for step in _STEPS[k])
        passes = (luck > 1 - PASSING) & search.refraction
        spreads = (luck < SCATTERING) & is_rough
        tag = dr.select(passes, mi.UInt32(PASSES), dr.select(spreads, mi.UInt32(SCATTERS), 0))
        put(vertices, tagged(point, hit.prim_index | tag), at, active)

        anywhere = mi.warp.square_to_uniform_hemisphere(mi.Point2f(*aim))
        mirrored = dr.fma(normal, 2 * cosine, direction)
        onward = dr.select(spreads, mi.Frame3f(normal).to_world(anywhere), mirrored)
        direction = dr.select(passes, direction, onward)
        origin = rt.utils.offset_p(point, direction, normal)
        reflects = 1 - PASSING * search.refraction - dr.select(is_rough, SCATTERING, 0)
        wider = dr.rcp(dr.select(passes, PASSING, dr.select(spreads, SCATTERING, reflects)))
        share = dr.lerp(REFLECTED, 1, (1 - cosine) ** 5)
        share = dr.select(spreads, share * SCATTERED * 2 * anywhere.z, share)
        nominal = nominal * wider * dr.select(passes, PASSED, share)
        tube = tube * wider * dr.select(spreads, dr.two_pi, 1)
        kind = dr.maximum(kind, dr.select(passes, 4, dr.select(spreads, 3, mi.UInt32(2))))
    dr.eval(keys, powers, vertices)

    number = np.flatnonzero(keys.numpy())
    key = keys.numpy()[number]
    order = key.argsort()
    key, number = key[order], number[order]
    power, tubes = powers.numpy().reshape(-1, 2).take(number, 0).T
    every = rows_of(vertices, rays * depth)
    points = every.take(number, 0)[:, :3]
    return LitPoints(key, number, points, power, tubes, every.reshape(rays, depth, 4), side)


def _key(kind: DeviceArray, normal: DeviceArray, place: DeviceArray) -> DeviceArray:
    """Hits pool only if they were lit by the same kind of route, and face roughly one way."""
    x, y, z = mi.Vector3u(dr.round(normal * 1.3) + 1)
    key = mi.UInt64(((kind * 3 + x) * 3 + y) * 3 + z)
    x, y, z = mi.Vector3u(place)
    for bit in reversed(range(BITS)):
        key = key << 3 | mi.UInt64((x >> bit & 1) << 2 | (y >> bit & 1) << 1 | z >> bit & 1)
    return key
