"""Buildings as a map file has them, and the limits of reading one."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from riskbeam.arrays import Floats, Indices
from riskbeam.errors import InputError
from riskbeam.geodesy import Frame, Place
from riskbeam.store.staleness import AS_READ

Shapes: TypeAlias = NDArray[Any]  # of Shapely's geometries
Tags = dict[str, str]  # in OpenStreetMap's words, whatever the file

MOST_FOOTPRINTS = 300_000
MOST_BYTES, MOST_WHOLE_BYTES = 5_000_000_000, 500_000_000  # with a window; without
LARGE = 20_000_000  # bytes, from which a file is read as little as can be
BEYOND = 300.0  # metres read past the radius, where the rest of a building may lie
OSM_CREDIT = "© OpenStreetMap contributors, under the ODbL (openstreetmap.org/copyright)"


@dataclass(frozen=True)
class Footprints:
    path: Path
    shapes: Shapes  # east first, in `crs`
    crs: str
    tags: list[Tags]
    credit: str
    warnings: list[str] = field(default_factory=list)
    chosen: str = ""  # in sentences: the layer and the attribute that were taken

    def digest(self, rows: list[int]) -> str:
        """Of those that are used, so that a change elsewhere on the map makes nothing stale."""
        stated = [self.crs, self.credit, [self.tags[k] for k in rows]]
        digest = hashlib.sha256(json.dumps(stated, sort_keys=True).encode())
        digest.update(b"".join(shapely.to_wkb(self.shapes[rows], byte_order=1)))
        return AS_READ + digest.hexdigest()


class Window(NamedTuple):
    """The part of a map that is asked for."""

    origin: Place
    radius: float

    @property
    def outline(self) -> Floats:
        """Latitudes and longitudes all round it. Longitudes go on across the date line."""
        turn = np.linspace(0, 2 * np.pi, 64)
        circle = 1.01 * (self.radius + BEYOND) * np.column_stack([np.cos(turn), np.sin(turn)])
        degrees = Frame(self.origin).to_degrees(circle)
        degrees[:, 1] = beside(degrees[:, 1], self.origin[1])
        return degrees


def beside(longitudes: Any, longitude: float) -> Any:
    """Within 180 degrees of that one."""
    return longitude + (longitudes - longitude + 180) % 360 - 180


def too_much(
    path: Path, cause: str, window: Window | None, near: Place | None = None
) -> InputError:
    if window:
        return InputError(f"{path} {cause} within scene.radius; make that smaller")
    place = "[{:.4f},{:.4f}]".format(*near) if near else "[LATITUDE,LONGITUDE]"
    return InputError(
        f"{path} {cause}. Take a part of it with scene.origin and scene.radius, as in "
        f'--set "scene.origin={place} scene.radius=1000"'
    )


def too_many(path: Path, window: Window | None) -> InputError:
    return too_much(path, f"passes the limit of {MOST_FOOTPRINTS:,} buildings", window)


def polygons(shapes: Shapes) -> tuple[Shapes, Indices]:
    """Valid and single, with the row that each came from. A ring that crosses itself keeps all
    its loops."""
    shapes, rows = _polygons(shapes)
    for method in ("structure", "linework"):  # the first keeps loops whole, but can fail
        bad = ~shapely.is_valid(shapes)
        shapes[bad] = shapely.make_valid(shapes[bad], method=method)
        shapes, of = _polygons(shapes)
        rows = rows[of]
    return shapes, rows


def _polygons(shapes: Shapes) -> tuple[Shapes, Indices]:
    members, rows = shapely.get_parts(shapes, return_index=True)
    parts, of = shapely.get_parts(members, return_index=True)  # of a collection's multipolygons
    kept = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    return parts[kept], rows[of[kept]]


def areal(shape: "shapely.Geometry") -> "shapely.Polygon | shapely.MultiPolygon":
    """Valid, and without the lines and points that an overlay leaves."""
    if isinstance(shape, shapely.Polygon | shapely.MultiPolygon) and shape.is_valid:
        return shape
    return shapely.MultiPolygon(polygons(np.array([shape]))[0].tolist())
