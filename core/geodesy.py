"""Where on Earth a scene lies: latitude and longitude on WGS 84 as its x and y, and back."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from riskbeam.arrays import Floats, Numbers
from riskbeam.errors import InputError

if TYPE_CHECKING:
    import pyproj

Place = tuple[float, float]  # latitude and longitude
LOCAL = "local"
EQUIRECTANGULAR = "equirectangular"  # of each stored file that names no projection
NAMED = (LOCAL, "utm", "blosm")
WGS84 = "EPSG:4326"
EQUATOR = 6378137.0  # its radius, in metres
NEAR_DEG = 0.05  # about 5 km
NOWHERE = 1e8  # metres: the x and y of a place that a projection cannot show


@dataclass(frozen=True)
class Frame:
    origin: Place | None  # of x = y = 0; None leaves that to the projection of an EPSG code
    projection: str = LOCAL

    @classmethod
    def of(cls, origin: Place | None, projection: str | None) -> "Frame | None":
        """None if they place nothing on Earth."""
        projection = projection or EQUIRECTANGULAR
        if origin:
            return cls((origin[0], origin[1]), projection)
        return cls(None, projection) if projection.startswith("EPSG:") else None

    def to_metres(self, degrees: Numbers) -> Floats:
        """(n, 2) x and y of (n, 2 or more) latitudes and longitudes."""
        if self.projection == EQUIRECTANGULAR:
            return self._equirectangular(degrees)
        transformer, unit, zero = _projected(self)
        xy = transformed(transformer, degrees[:, 1::-1]) * unit - zero
        return np.where(np.isinf(xy), NOWHERE, xy)

    def to_degrees(self, xy: Numbers) -> Floats:
        if self.projection == EQUIRECTANGULAR:
            assert self.origin
            metres_a_degree = self._equirectangular(np.add([self.origin], 1))[0]
            degrees = self.origin + (xy[:, :2] / metres_a_degree)[:, ::-1]
            return degrees - [0, 360] * np.round(degrees / 360)
        transformer, unit, zero = _projected(self)
        return transformed(transformer, (xy[:, :2] + zero) / unit, "INVERSE")[:, ::-1]

    def on_a_map(self) -> tuple[str, float, Floats]:
        """A coordinate system for a GIS, as WKT; the metres in its unit; and x = y = 0 in it."""
        import pyproj

        (_, unit, zero), own = _projected(self), _definition(self)
        crs = pyproj.CRS(own.replace("+ellps=", "+datum=") if own else self.projection)
        return crs.to_wkt(), unit, zero / unit

    def stretched(self) -> str | None:
        """In words, if its metres at the origin are far from true ones."""
        if not self.origin or not self.projection.startswith("EPSG:"):
            return None
        steps = self.to_metres(Frame(self.origin).to_degrees(np.eye(2)))
        if np.abs((lengths := np.linalg.norm(steps, axis=1)) - 1).max() < 0.01:
            return None
        return (
            f'scene.projection "{self.projection}" makes a true metre {lengths.max():.3g} m long '
            "at this place"
        )

    def look_like_degrees(self, xy: Numbers) -> bool:
        """Whether (n, 2 or 3) places in metres all repeat the origin's numbers, in either order."""
        origin = self.origin or (0, 0)
        return max(map(abs, origin)) > 1 and any(
            all((np.abs(rows[:, :2] - each) < NEAR_DEG).all() for rows in (xy[:1], xy))
            for each in (origin, origin[::-1])
        )

    def mistaken_for_metres(self, name: str, xy: Numbers) -> str:
        """The warning for places that `look_like_degrees`."""
        assert self.origin
        first = xy[:1, :2] if abs(xy[0, 0] - self.origin[0]) < NEAR_DEG else xy[:1, 1::-1]
        x, y = self.to_metres(first)[0]
        return (
            f"{name}: {xy[0, 0]:.10g} and {xy[0, 1]:.10g} look like latitude and longitude in "
            "degrees, but are read as metres from scene.origin. That place is at "
            f"x = {x:.1f}, y = {y:.1f}"
        )

    def _equirectangular(self, degrees: Numbers) -> Floats:
        """The formula of the beam map's format, which a controller can follow without PROJ."""
        assert self.origin
        eccentricity2, latitude = 6.69437999014e-3, np.radians(self.origin[0])
        flattening = 1 - eccentricity2 * np.sin(latitude) ** 2
        with np.errstate(invalid="ignore"):
            east = np.radians((degrees[:, 1] - self.origin[1] + 180) % 360 - 180) * np.cos(latitude)
        north = np.radians(degrees[:, 0] - self.origin[0]) * (1 - eccentricity2) / flattening
        return np.stack([east, north], axis=1) * EQUATOR / np.sqrt(flattening)


def frame_for_degrees(frame: Frame | None, table: object) -> Frame:
    """A scene's own, which a table in degrees cannot do without."""
    if not frame:
        raise InputError(
            f"{table} gives latitude and longitude; set scene.origin = [lat, lon] to say where the "
            "scene's x = y = 0 lies"
        )
    return frame


def known_projection(given: object) -> str:
    """In its usual spelling. Raises ValueError with the cause."""
    text = str(given).strip().lower()
    if text in NAMED:
        return text
    if not (code := re.fullmatch(r"(?:epsg\W{0,2})?(\d{4,6})", text)):
        raise ValueError('should be "local", "utm", "blosm" or an EPSG code such as "EPSG:25832"')
    import pyproj

    try:
        crs = pyproj.CRS.from_epsg(code[1])
    except pyproj.exceptions.CRSError:
        raise ValueError("is no EPSG code that PROJ knows") from None
    if not crs.is_projected:
        raise ValueError(f"is {crs.name}, which is no projection; name that of the scene's metres")
    return f"EPSG:{code[1]}"


def median_place(degrees: Numbers) -> Place:
    """The row of the median latitude: a real place, which a few wild rows do not move."""
    latitude, longitude = degrees[np.argsort(degrees[:, 0])[len(degrees) // 2]].tolist()
    return latitude, longitude


def distances(degrees: Numbers, place: Place) -> Floats:
    """Metres along the ellipsoid; NaN for a latitude that is none."""
    import pyproj

    there = np.broadcast_to(place, (len(degrees), 2))
    return np.asarray(
        pyproj.Geod(ellps="WGS84").inv(*_columns(degrees)[::-1], *_columns(there)[::-1])[2]
    )


def from_degrees_to(crs: "pyproj.CRS | str") -> "pyproj.Transformer":
    """It takes longitude first, and gives east first."""
    import pyproj

    return pyproj.Transformer.from_crs(WGS84, crs, always_xy=True)


def transformed(
    transformer: "pyproj.Transformer", points: Numbers, direction: str = "FORWARD"
) -> Floats:
    """(n, 2), east first on both sides."""
    first, second = _columns(points)
    return np.column_stack(transformer.transform(first, second, direction=direction))


def _columns(points: Numbers) -> tuple[Floats, Floats] | tuple[list[float], list[float]]:
    """pyproj would take an array of one number for a scalar."""
    first, second = np.asarray(points[:, :2].T, float)
    return (first.tolist(), second.tolist()) if len(first) == 1 else (first, second)


@lru_cache(16)
def _projected(frame: Frame) -> tuple["pyproj.Transformer", float, Floats]:
    """With the metres in its unit, and the metres of the origin."""
    import pyproj

    latitude, longitude = frame.origin or (0, 0)
    if definition := _definition(frame):
        transformer, unit = pyproj.Transformer.from_pipeline(definition), 1.0
    else:
        crs = pyproj.CRS(frame.projection)
        transformer, unit = from_degrees_to(crs), crs.axis_info[0].unit_conversion_factor
    zero = transformer.transform(longitude, latitude) if frame.origin else (0, 0)
    return transformer, unit, np.multiply(zero, unit)


def _definition(frame: Frame) -> str | None:
    """None for an EPSG code."""
    latitude, longitude = frame.origin or (0, 0)
    centred = f"+proj=tmerc +lat_0={latitude!r} +lon_0={longitude!r}"
    definitions = {
        LOCAL: f"{centred} +ellps=WGS84",
        "blosm": f"{centred} +R={EQUATOR}",
        "utm": f"+proj=utm +zone={_utm_zone(latitude, longitude)} +ellps=WGS84",
    }
    return definitions.get(frame.projection)


def _utm_zone(latitude: float, longitude: float) -> int:
    if 56 <= latitude < 64 and 3 <= longitude < 12:  # south-west Norway
        return 32
    if latitude >= 72 and 0 <= longitude < 42:  # Svalbard
        return 31 + 2 * int((longitude + 3) // 12)
    return int((longitude + 180) // 6) % 60 + 1
