"""Latitude and longitude as local metres."""

import numpy as np

from riskbeam.arrays import Floats, Numbers

NEAR_DEG = 0.05  # about 5 km


def to_metres(degrees: Numbers, origin: tuple[float, float]) -> Floats:
    """Latitude and longitude as metres east and north of an origin, on the WGS 84 ellipsoid."""
    radius, eccentricity2, latitude = 6378137.0, 6.69437999014e-3, np.radians(origin[0])
    flattening = 1 - eccentricity2 * np.sin(latitude) ** 2
    with np.errstate(invalid="ignore"):
        east = np.radians((degrees[:, 1] - origin[1] + 180) % 360 - 180) * np.cos(latitude)
    north = np.radians(degrees[:, 0] - origin[0]) * (1 - eccentricity2) / flattening
    return np.stack([east, north], axis=1) * radius / np.sqrt(flattening)


def look_like_degrees(xy: Numbers, origin: tuple[float, float]) -> bool:
    """Whether (n, 2 or 3) places in metres all repeat the origin's numbers, in either order."""
    return max(map(abs, origin)) > 1 and any(
        all((np.abs(rows[:, :2] - each) < NEAR_DEG).all() for rows in (xy[:1], xy))
        for each in (origin, origin[::-1])
    )


def mistaken_for_metres(name: str, xy: Numbers, origin: tuple[float, float]) -> str:
    """The warning for places that `look_like_degrees`."""
    first = xy[:1, :2] if abs(xy[0, 0] - origin[0]) < NEAR_DEG else xy[:1, 1::-1]
    x, y = to_metres(first, origin)[0]
    return (
        f"{name}: {xy[0, 0]:.10g} and {xy[0, 1]:.10g} look like latitude and longitude in degrees, "
        f"but are read as metres from scene.origin. That place is at x = {x:.1f}, y = {y:.1f}"
    )
