"""Where on Earth a map's buildings lie, and the signs that a file has that wrong."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import shapely

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.geodesy import (
    EQUATOR,
    WGS84,
    Frame,
    Place,
    distances,
    from_degrees_to,
    median_place,
    transformed,
)
from riskbeam.scenes.building.maps.footprints import Footprints, Shapes, beside, too_much
from riskbeam.settings.site import FARTHEST_BUILDING

PEOPLED = (-60.0, 84.0)  # the latitudes between which nearly all buildings stand
WIDEST = 5000.0  # metres across one footprint
SQUARE = 0.01  # the cosine of a corner that counts as a right angle


def in_degrees(found: Footprints) -> Footprints:
    """On WGS 84, longitude first."""
    if found.crs == WGS84:
        return found
    crs, transformer = pyproj.CRS(found.crs), from_degrees_to(found.crs)
    shapes = shapely.transform(found.shapes, lambda xy: transformed(transformer, xy, "INVERSE"))
    longitude, latitude = shapely.get_coordinates(shapes).T
    if crs.is_projected and not (np.isfinite(latitude).all() and _serves(crs, latitude, longitude)):
        raise InputError(
            f"{found.path} declares the coordinate system {crs.name}, but its buildings lie far "
            "outside the area of that. Its x and y may be swapped, or the system may be another; "
            "mend it in a GIS"
        )
    warnings = found.warnings + datum_warnings(found.path, crs)
    return replace(found, shapes=shapes, crs=WGS84, warnings=warnings)


def datum_warnings(path: Path, crs: pyproj.CRS) -> list[str]:
    """Where PROJ can only take the file's datum for WGS 84, and its ellipsoid says otherwise."""
    if not crs.ellipsoid or abs(crs.ellipsoid.semi_major_metre - EQUATOR) < 1:
        return []
    with suppress(pyproj.exceptions.ProjError):
        pyproj.Transformer.from_crs(crs, WGS84, allow_ballpark=False)
        return []
    return [
        f"No shift is known from the datum of {path.name} ({crs.name}) to WGS 84, so it may lie "
        "some 100 m from where it should. Give the file its EPSG code"
    ]


def _serves(crs: pyproj.CRS, latitude: Floats, longitude: Floats) -> bool:
    """Generously: countries use one zone well past its edges."""
    if not (area := crs.area_of_use):
        return True
    width, east = (area.east - area.west) % 360 or 360, beside(longitude, area.west + 165)
    inside = (area.south - 10 < latitude) & (latitude < area.north + 10)
    return bool((inside & (east < area.west + width + 15)).any())


def corners(shapes: Shapes) -> Floats:
    """Latitudes and longitudes, from shapes in degrees."""
    return shapely.get_coordinates(shapes)[:, ::-1]


def centre(degrees: Floats) -> Place:
    """Of the box around them, to OpenStreetMap's seven decimals."""
    points = np.column_stack([degrees[:, 0], beside(degrees[:, 1], degrees[0, 1])])
    latitude, longitude = ((points.min(axis=0) + points.max(axis=0)) / 2).tolist()
    return round(latitude, 7), round(beside(longitude, 0), 7)


def in_words(place: Place) -> str:
    latitude, longitude = place
    north, east = "NS"[int(latitude < 0)], "EW"[int(longitude < 0)]
    return f"{abs(latitude):.5f}° {north}, {abs(longitude):.5f}° {east}"


def swapped(found: Footprints, sign: str) -> InputError:
    return InputError(
        f"{found.path} seems to have latitude and longitude swapped: {sign}. A map holds the "
        "longitude first; mend that with QGIS's 'Swap X and Y coordinates', or, if it is right, "
        "give a place on it as scene.origin"
    )


def require_on_earth(found: Footprints, origin: Place | None) -> None:
    """Of footprints in degrees."""
    degrees = corners(found.shapes)
    if not np.isfinite(degrees).all() or np.abs(degrees).min(axis=1).max() > 90:
        raise InputError(f"{found.path} has corners that are no place on Earth; mend it in a GIS")
    if (farthest := np.abs(degrees[:, 0]).max()) > 90:
        raise swapped(found, f"it has a latitude of {farthest:.4f}")
    middle = centre(degrees)
    if origin:
        sample = degrees[:: len(degrees) // 1000 + 1]
        if not (nearest := distances(sample, origin).min()) > FARTHEST_BUILDING:
            return
        if distances(sample[:, ::-1], origin).min() < FARTHEST_BUILDING:
            raise InputError(
                f"Latitude and longitude are swapped, in scene.origin or in {found.path}, which "
                f"lies around {in_words(middle)}. scene.origin takes the latitude first, and a "
                "map holds the longitude first"
            )
        raise InputError(
            f"scene.origin is {nearest / 1e3:,.0f} km from the buildings of {found.path}, which "
            f"lie around {in_words(middle)}; move it there, or leave it out"
        )
    if abs(middle[1]) <= 90 and not PEOPLED[0] < middle[0] < PEOPLED[1]:
        raise swapped(found, f"it lies at {in_words(middle)}")
    if abs(middle[1]) <= 90 and _squarer_if_swapped(found.shapes[:2000]):
        raise swapped(found, f"at {in_words(middle)} its walls are askew, and swapped they are not")


def _squarer_if_swapped(shapes: Shapes) -> bool:
    """A degree of longitude shrinks with the latitude, so a swap shears every right angle."""
    rings = shapely.get_rings(shapely.get_parts(shapes))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    rows = np.flatnonzero(ring[:-2] == ring[2:])
    shares = []
    for scale in ([0, 1], [1, 0], [0, 0]):  # as it is; swapped; drawn in degrees
        shrunk = np.cos(np.radians(points[rows, ::-1]) * scale[::-1])
        a, b = ((points[rows + k + 1] - points[rows + k]) * shrunk for k in (0, 1))
        lengths = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
        shares.append((np.abs((a * b).sum(axis=1)) < SQUARE * lengths).sum() / max(len(rows), 1))
    as_it_is, if_swapped, as_drawn = shares
    return bool(len(rows) >= 9 and if_swapped > 0.2 + 2 * max(as_it_is, as_drawn))


def in_metres(found: Footprints, frame: Frame, radius: float | None) -> Shapes:
    """Refuses a map that is too wide, unless a radius takes a part of it."""
    shapes = shapely.transform(found.shapes, lambda degrees: frame.to_metres(degrees[:, ::-1]))
    bounds = shapely.bounds(shapely.get_parts(shapes))
    if (widest := np.nanmax(bounds[:, 2:] - bounds[:, :2])) > WIDEST:
        raise InputError(
            f"{found.path} has a polygon {widest / 1e3:,.1f} km across, which is no building. "
            "Give a layer of buildings alone, or mend that one in a GIS"
        )
    if not radius and np.nanmax(np.abs(bounds)) > FARTHEST_BUILDING:
        cause = f"has buildings past the limit of {FARTHEST_BUILDING / 1e3:g} km from its origin"
        raise too_much(found.path, cause, None, median_place(corners(found.shapes)))
    return shapes
