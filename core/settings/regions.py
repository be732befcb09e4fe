"""Where the users' estimated positions lie: a rectangle, a sector or a polygon."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.errors import InputError

Span: TypeAlias = tuple[float, float]  # lowest and highest


@dataclass(frozen=True)
class Rectangle:
    x: Span
    y: Span

    def __str__(self) -> str:
        return "x {:.10g} to {:.10g} m, y {:.10g} to {:.10g} m".format(*self.x, *self.y)

    @property
    def box(self) -> Floats:
        """(2, 2): the lowest corner, then the highest."""
        return np.transpose([self.x, self.y]).astype(float)

    @property
    def outline(self) -> Floats:
        """(n, 2): a polygon whose last point joins its first."""
        return np.column_stack([np.take(self.x, [0, 1, 1, 0]), np.take(self.y, [0, 0, 1, 1])])

    def contains(self, xy: Floats) -> Mask:
        low, high = self.box
        return ((xy[..., :2] >= low) & (xy[..., :2] <= high)).all(axis=-1)

    def spread(self, uniform: Floats) -> Floats:
        """Maps (..., 2) points of the unit square onto the region, evenly by area."""
        low, high = self.box
        return low + uniform * (high - low)


@dataclass(frozen=True)
class Sector:
    centre: tuple[float, float]
    distance: Span  # horizontal
    azimuth_deg: float  # of its middle, from +x toward +y
    width_deg: float

    def __str__(self) -> str:
        return "{:g} to {:g} m from the station, ".format(*self.distance) + (
            f"within {self.width_deg:g} degrees around azimuth {self.azimuth_deg:g}"
        )

    @property
    def box(self) -> Floats:
        quarters = self._turn_from_middle(np.arange(0.0, 360.0, 90.0))
        half = self.width_deg / 2
        turns = np.append(quarters[np.abs(quarters) < half], [-half, half])
        extremes = np.vstack([self._at(distance, turns) for distance in self.distance])
        return np.array([extremes.min(axis=0), extremes.max(axis=0)])

    @property
    def outline(self) -> Floats:
        turns = self.width_deg * np.linspace(-0.5, 0.5, math.ceil(self.width_deg) + 1)
        near, far = self.distance
        return np.vstack([self._at(far, turns), self._at(near, turns[::-1])])

    def contains(self, xy: Floats) -> Mask:
        x, y = np.moveaxis(xy[..., :2] - self.centre, -1, 0)
        turn, distance = self._turn_from_middle(np.degrees(np.arctan2(y, x))), np.hypot(x, y)
        near, far = self.distance
        return (distance >= near) & (distance <= far) & (np.abs(turn) <= self.width_deg / 2)

    def spread(self, uniform: Floats) -> Floats:
        near, far = self.distance
        distance = np.sqrt(near**2 + uniform[..., 0] * (far**2 - near**2))
        return self._at(distance, (uniform[..., 1] - 0.5) * self.width_deg)

    def _turn_from_middle(self, azimuth_deg: Floats) -> Floats:
        return (azimuth_deg - self.azimuth_deg + 180) % 360 - 180

    def _at(self, distance: Floats | float, turn_deg: Floats) -> Floats:
        angle = np.radians(self.azimuth_deg + turn_deg)
        return np.stack([distance * np.cos(angle), distance * np.sin(angle)], -1) + self.centre


@dataclass(frozen=True)
class Polygon:
    """What lies within an odd number of its rings, so that it may have holes and parts."""

    rings: tuple[tuple[tuple[float, float], ...], ...]

    def __str__(self) -> str:
        return f"a polygon of {self._shape.area:,.0f} m² in {Rectangle(*self.box.T.round())}"

    @cached_property
    def _shape(self) -> Any:
        import shapely

        valid = (shapely.make_valid(shapely.Polygon(each), method="structure", keep_collapsed=False)
                 for each in self.rings)  # fmt: skip
        shape = shapely.orient_polygons(reduce(shapely.symmetric_difference, valid))
        if not shape.area:
            raise InputError("users.area encloses nothing; give a polygon")
        shapely.prepare(shape)
        return shape

    @property
    def box(self) -> Floats:
        return np.reshape(self._shape.bounds, (2, 2))

    @property
    def outline(self) -> Floats:
        """It goes to each loop and comes back the same way, which encloses nothing."""
        every = loops(self)
        return np.vstack([part for loop in every for part in (loop, every[0][:1])])

    def contains(self, xy: Floats) -> Mask:
        import shapely

        return np.asarray(shapely.intersects_xy(self._shape, xy[..., 0], xy[..., 1]))

    @cached_property
    def _triangles(self) -> tuple[Floats, Floats]:
        """(n, 3, 2), and the share of the area that lies before each and after the last."""
        import shapely

        parts = shapely.get_parts(shapely.constrained_delaunay_triangles(self._shape))
        parts = parts[shapely.area(parts) > 0]
        ends = np.append(0, np.cumsum(shapely.area(parts)))
        return shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3], ends / ends[-1]

    def spread(self, uniform: Floats) -> Floats:
        corners, ends = self._triangles
        place = np.interp(uniform[..., :1], ends, np.arange(len(ends)))
        k = np.minimum(place.astype(np.intp), len(corners) - 1)
        a, b, c = np.moveaxis(corners[k[..., 0]], -2, 0)
        return a + np.sqrt(place - k) * (b - a + uniform[..., 1:2] * (c - b))


Region: TypeAlias = Rectangle | Sector | Polygon


def loops(region: Region) -> list[Floats]:
    """Its borders, each (n, 2) with the inside on its left."""
    if not isinstance(region, Polygon):
        return [region.outline]
    import shapely

    return [np.array(each.coords) for each in shapely.get_rings(shapely.get_parts(region._shape))]
