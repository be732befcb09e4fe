"""Latitude and longitude as local metres."""

import numpy as np

from riskbeam.arrays import Floats, Numbers


def to_metres(degrees: Numbers, origin: tuple[float, float]) -> Floats:
    """Latitude and longitude as metres east and north of an origin, on the WGS 84 ellipsoid."""
    radius, eccentricity2, latitude = 6378137.0, 6.69437999014e-3, np.radians(origin[0])
    flattening = 1 - eccentricity2 * np.sin(latitude) ** 2
    with np.errstate(invalid="ignore"):
        east = np.radians((degrees[:, 1] - origin[1] + 180) % 360 - 180) * np.cos(latitude)
    north = np.radians(degrees[:, 0] - origin[0]) * (1 - eccentricity2) / flattening
    return np.stack([east, north], axis=1) * radius / np.sqrt(flattening)
