"""The directions in which a source shoots its rays."""

from collections.abc import Iterator

import numpy as np

from riskbeam.arrays import Floats, Numbers, slices
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.scenes.geometry import to_device
from riskbeam.simulate.engine.device import opaque
from riskbeam.simulate.engine.surfaces import Surfaces

DISTANT = 2000.0  # metres; beyond, a wall can slip between the even rays, so some aim at it
ON_DISTANT = 16  # rays at each of its triangles
MOST_AIMED = 1 << 20
FEWEST_UNEVEN = 64  # faces; fewer are roofs or ramps
ON_GROUND = 256  # rays at a face of uneven ground, which hardly any of the even ones meet
NEAR_HORIZON = 0.15  # the gap between weighted rays there, over that between even ones


def fans(surfaces: Surfaces, source: Floats, rays: int) -> Iterator[tuple[DeviceArray, float]]:
    """Directions, and the spacing in radians that each of them stands for."""
    triangles = surfaces.triangles
    toward, distance, radius = _seen_from(surfaces, source)
    if distance > max(2 * radius, DISTANT / 4):  # all of the scene lies in one direction
        yield _window_directions(rays, toward / distance, np.arcsin(radius / distance))
        return
    directions, spacing = sphere_directions(rays)
    yield directions, spacing
    if len(uneven := surfaces.glanced_ground(source)) >= FEWEST_UNEVEN:
        yield from _aimed_fans(uneven, source, ON_GROUND, spacing)
    if distance + radius > DISTANT:
        distant = triangles[np.linalg.norm(triangles.mean(axis=1) - source, axis=1) > DISTANT]
        # And at their images in the largest plane, which is mostly the ground.
        corners = distant.reshape(-1, 3).astype(float)
        images = surfaces.mirror(corners, np.full(len(corners), surfaces.largest_plane))
        distant = np.concatenate([corners, images]).reshape(-1, 3, 3)
        yield from _aimed_fans(distant, source, ON_DISTANT, spacing)


def weighted_directions(
    surfaces: Surfaces, source: Floats, rays: int
) -> tuple[DeviceArray, DeviceArray]:
    """Directions that cover the scene, and the solid angle of each. They lie densest toward the
    horizon, where the distant surfaces are."""
    toward, distance, radius = _seen_from(surfaces, source)
    if distance > 1.2 * radius:
        half = np.arcsin(radius / distance)
        directions, _ = _window_directions(rays, toward / distance, half)
        return directions, opaque(mi.Float, 4 * half * np.sin(half) / dr.width(directions))
    (even, turn), heights = _lattice(rays, np.pi), np.linspace(0, 1, 257)
    seen = np.interp(surfaces.horizon(source), _near_horizon(heights), heights)
    height = (even + 1) * opaque(mi.Float, (seen + 1) / 2) - 1
    slope = NEAR_HORIZON + 3 * (1 - NEAR_HORIZON) * height * height
    each = opaque(mi.Float, 2 * np.pi * (seen + 1) / dr.width(even))
    return _on_sphere(_near_horizon(height), dr.two_pi * turn), each * slope


def _near_horizon(height: DeviceArray) -> DeviceArray:
    return height * (NEAR_HORIZON + (1 - NEAR_HORIZON) * height * height)


def _seen_from(surfaces: Surfaces, source: Floats) -> tuple[Floats, float, float]:
    """The way to the scene's middle, its length, and the scene's radius."""
    low, high = surfaces.bounds
    toward = (low + high) / 2 - source
    return toward, float(np.linalg.norm(toward)), float(np.linalg.norm(high - low)) / 2


def _aimed_fans(
    triangles: Numbers, source: Floats, most: int, spacing: float
) -> Iterator[tuple[DeviceArray, float]]:
    """Up to `most` rays at each triangle."""
    for some in slices(len(triangles), MOST_AIMED):
        each = int(np.clip(MOST_AIMED // len(triangles), 1, most))
        yield aimed_directions(triangles[some], source, each), spacing


def sphere_directions(rays: int) -> tuple[DeviceArray, float]:
    """About `rays` even directions and their spacing in radians."""
    z, turn = _lattice(rays, np.pi)
    return _on_sphere(z, dr.two_pi * turn), np.sqrt(4 * np.pi / dr.width(z))


def aimed_directions(triangles: Numbers, source: Floats, each: int) -> DeviceArray:
    """Toward `each` points that are spread over every triangle."""
    depth, side = np.sqrt((np.arange(each) + 0.5) / each), (np.arange(each) * 0.618034 + 0.5) % 1
    weights = np.column_stack([1 - depth, depth * side, depth * (1 - side)])
    return dr.normalize(to_device(mi.Vector3f, (weights @ triangles - source).reshape(-1, 3)))


def _window_directions(rays: int, axis: Floats, half_angle: float) -> tuple[DeviceArray, float]:
    z, turn = _lattice(rays, 1.0)
    half = opaque(mi.Float, half_angle)
    local = _on_sphere(z * dr.sin(half), (2 * turn - 1) * half)
    forward = opaque(mi.Vector3f, axis)
    left, up = mi.coordinate_system(forward)
    spacing = 2 * half_angle / np.sqrt(dr.width(z))
    return forward * local.x + left * local.y + up * local.z, spacing


def _lattice(rays: int, aspect: float) -> tuple[DeviceArray, DeviceArray]:
    """Even points in [-1, 1] x [0, 1], with `aspect` times as many columns as rows.

    Sixteen in a row form a square, so that they cross the scene as one packet. Rows and columns
    are sheared, because a plain grid would miss a thin wall with a whole column of rays.
    """
    blocks_up = max(1, round(np.sqrt(rays / aspect) / 4))
    blocks_around = max(1, rays // (16 * blocks_up))
    index = dr.arange(mi.UInt32, 16 * blocks_up * blocks_around)
    up, around = opaque(mi.UInt32, blocks_up), opaque(mi.UInt32, blocks_around)
    block = index >> 4
    i = (block // around) * 4 + (index & 3)
    j = (block % around) * 4 + ((index >> 2) & 3)
    z = 2 * (mi.Float(i) + mi.Float(j * 0x9E3779B9) * 2.0**-32) / mi.Float(4 * up) - 1
    return z, (mi.Float(j) + mi.Float(i * 0x6A09E667) * 2.0**-32) / mi.Float(4 * around)


def _on_sphere(z: DeviceArray, azimuth: DeviceArray) -> DeviceArray:
    sine, cosine = dr.sincos(azimuth)
    radius = dr.safe_sqrt(1 - z * z)
    return mi.Vector3f(radius * cosine, radius * sine, z)
