"""`users.area` and `risk.zones`: the polygons of a GeoJSON file, in the scene's metres."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from riskbeam.arrays import Floats, Numbers
from riskbeam.errors import InputError, require_file
from riskbeam.geodesy import Frame, from_degrees_to, transformed
from riskbeam.settings import Settings
from riskbeam.tables.text import decode, read_bytes

MOST_BYTES = 10_000_000
MOST_CORNERS = 10_000
NEAR = 1e5  # metres from the origin
NAMES = ("name", "zone", "label", "id")  # the properties that may name a polygon
_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def with_area(settings: Settings) -> Settings:
    """With the rings in place of their file, so that the settings say where the users are."""
    if not isinstance(name := settings.users.area, str):
        return settings
    import shapely

    whole = shapely.union_all(read_features("users.area", Path(name), settings.scene.frame)[1])
    if whole.area < 1:
        raise InputError(
            f"users.area {name} encloses less than a square metre. If it is in degrees, set "
            "scene.origin = [lat, lon] to say where the scene's x = y = 0 lies"
        )
    rings = tuple(  # to the millimetre, which every processor finds alike
        tuple(map(tuple, (np.round(each.coords[:-1], 3) + 0.0).tolist()))
        for each in shapely.get_rings(shapely.get_parts(whole))
    )
    users = settings.users.model_copy(update={"area": rings})
    return settings.model_copy(update={"users": users})


def read_features(key: str, path: Path, frame: Frame | None) -> tuple[list[str], Numbers]:
    """The name, or "", and the valid shape of each polygon in the file of that setting."""
    require_file(key, path)
    import shapely

    try:
        tree = json.loads(decode(read_bytes(path, MOST_BYTES), path).text)
        found = list(_polygons(tree, ""))
        shapes = [shapely.force_2d(shapely.geometry.shape(each)) for _, each in found]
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
        raise InputError(f"{key} {path} is damaged, or is no GeoJSON; export it again") from None
    corners = shapely.get_coordinates(shapes)
    if not (0 < len(corners) <= MOST_CORNERS and np.isfinite(corners).all()):
        raise InputError(
            f"{key} {path} has {len(corners):,} corners of polygons, but needs 3 to "
            f"{MOST_CORNERS:,} that are numbers; draw the area as a polygon, or simplify it"
        )
    metres = _in_metres(f"{key} {path}", corners, crs, frame)
    placed = shapely.set_coordinates(np.array(shapes), metres)
    valid = shapely.make_valid(placed, method="structure", keep_collapsed=False)
    return [name for name, _ in found], valid


def _polygons(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    if node and node["type"] in ("Polygon", "MultiPolygon"):
        yield name, node
    elif node:
        about = node.get("properties")
        stated = {key.lower(): each for key, each in about.items()} if type(about) is dict else {}
        own = next((stated[key] for key in NAMES if stated.get(key) not in (None, "")), name)
        for each in [*node.get("features", ()), *node.get("geometries", ()), node.get("geometry")]:
            yield from _polygons(each, " ".join(_CONTROLS.sub(" ", str(own)).split())[:60])


def _in_metres(place: str, corners: Floats, crs: object, frame: Frame | None) -> Floats:
    """A scene that lies nowhere on Earth takes them as its own x and y."""
    if not frame:
        return corners
    import pyproj

    try:
        degrees = transformed(from_degrees_to(str(crs)), corners, "INVERSE") if crs else corners
    except pyproj.exceptions.ProjError:
        raise InputError(f"{place} names an unknown crs; save it in WGS 84") from None
    xy = frame.to_metres(degrees[:, ::-1])
    if frame.origin and not np.abs(xy).max() < NEAR:
        raise InputError(
            f"{place} lies nowhere near the scene at {frame.origin}; give its corners as "
            "[longitude, latitude], in that order"
        )
    return xy
