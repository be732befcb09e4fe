"""`users.area`: the polygons of a GeoJSON file, in the scene's metres."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError, require_file
from riskbeam.geodesy import Frame, from_degrees_to, transformed
from riskbeam.settings import Settings
from riskbeam.tables.text import decode, read_bytes

MOST_BYTES = 10_000_000
MOST_CORNERS = 10_000
NEAR = 1e5  # metres from the origin


def with_area(settings: Settings) -> Settings:
    """With the rings in place of their file, so that the settings say where the users are."""
    if not isinstance(name := settings.users.area, str):
        return settings
    require_file("users.area", path := Path(name))
    import shapely

    try:
        tree = json.loads(decode(read_bytes(path, MOST_BYTES), path).text)
        shapes = [shapely.force_2d(shapely.geometry.shape(each)) for each in _polygons(tree)]
        crs = ((tree.get("crs") or {}).get("properties") or {}).get("name")
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ):
        raise InputError(
            f"users.area {path} is damaged, or is no GeoJSON; export it again"
        ) from None
    corners = shapely.get_coordinates(shapes)
    if not (0 < len(corners) <= MOST_CORNERS and np.isfinite(corners).all()):
        raise InputError(
            f"users.area {path} has {len(corners):,} corners of polygons, but needs 3 to "
            f"{MOST_CORNERS:,} that are numbers; draw the area as a polygon, or simplify it"
        )
    placed = shapely.set_coordinates(
        np.array(shapes), _in_metres(path, corners, crs, settings.scene.frame)
    )
    whole = shapely.union_all(shapely.make_valid(placed, method="structure", keep_collapsed=False))
    if whole.area < 1:
        raise InputError(
            f"users.area {path} encloses less than a square metre. If it is in degrees, set "
            "scene.origin = [lat, lon] to say where the scene's x = y = 0 lies"
        )
    rings = tuple(  # to the millimetre, which every processor finds alike
        tuple(map(tuple, (np.round(each.coords[:-1], 3) + 0.0).tolist()))
        for each in shapely.get_rings(shapely.get_parts(whole))
    )
    users = settings.users.model_copy(update={"area": rings})
    return settings.model_copy(update={"users": users})


def _polygons(node: Any) -> Iterator[Any]:
    if node and node["type"] in ("Polygon", "MultiPolygon"):
        yield node
    elif node:
        for each in [*node.get("features", ()), *node.get("geometries", ()), node.get("geometry")]:
            yield from _polygons(each)


def _in_metres(path: Path, corners: Floats, crs: object, frame: Frame | None) -> Floats:
    """A scene that lies nowhere on Earth takes them as its own x and y."""
    if not frame:
        return corners
    import pyproj

    try:
        degrees = transformed(from_degrees_to(str(crs)), corners, "INVERSE") if crs else corners
    except pyproj.exceptions.ProjError:
        raise InputError(f"users.area {path} names an unknown crs; save it in WGS 84") from None
    xy = frame.to_metres(degrees[:, ::-1])
    if frame.origin and not np.abs(xy).max() < NEAR:
        raise InputError(
            f"users.area {path} lies nowhere near the scene at {frame.origin}; give its corners as "
            "[longitude, latitude], in that order"
        )
    return xy
