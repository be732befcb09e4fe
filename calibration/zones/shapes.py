"""Which zone an estimated position lies in: rings around the stations, or a file's polygons."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError
from riskbeam.geodesy import Frame
from riskbeam.scenes.areas import read_features
from riskbeam.settings import Region, Settings
from riskbeam.settings.value_kinds import MOST_ZONES

ELSEWHERE = "elsewhere"
SLIVER = 0.25  # metres: zones that were drawn side by side may overlap by so much


class Zones:
    """All users as one. The subclasses part them."""

    names: tuple[str, ...] = ("everywhere",)
    digest: str | None = None
    has_rest = False  # whether the last holds what no other does, and may be empty

    def __len__(self) -> int:
        return len(self.names)

    def of(self, positions: Floats) -> Indices:
        return np.zeros(len(positions), np.intp)

    def applies(self, positions: Floats) -> Mask:
        """(n, zones): whose rule each takes."""
        return self.of(positions)[:, None] == np.arange(len(self))

    def near(self, places: Floats, reach: float) -> Mask:
        """(n, zones): true at least for each zone that comes so near to a place."""
        return np.ones((len(places), 1), bool)

    def require_within(self, region: Region | None) -> None:
        """Refuses a zone in which no user can be."""
        if not region or len(self) == 1:
            return
        grid = np.indices((200, 200)).reshape(2, -1).T / 200 + 1 / 400
        reach = np.ptp(region.box, axis=0).max() / 100
        if not self.has_rest:  # a ring that only touches the area is as empty
            reach = 0
        met = self.near(region.spread(grid), reach).sum(axis=0) > 0
        if missed := np.flatnonzero(~met[: len(self) - self.has_rest]).tolist():
            raise InputError(
                f"risk.zones: the zone {self.names[missed[0]]!r} lies outside the users' area "
                f"({region}); leave it out. Distances part the rings, so the area's own ends are "
                "not among them"
            )


class Rings(Zones):
    """By the horizontal distance to the nearest mast."""

    def __init__(self, masts: Floats, distances: Sequence[float]) -> None:
        self._tree, self._distances = KDTree(masts), np.array(distances)
        between = (f"{a:g} to {b:g} m" for a, b in pairwise(distances))
        self.names = (f"within {distances[0]:g} m", *between, f"beyond {distances[-1]:g} m")
        self.digest = _digest(self.names, masts)

    def metres(self, positions: Floats) -> Floats:
        return np.asarray(self._tree.query(positions[:, :2])[0])

    def of(self, positions: Floats) -> Indices:
        return np.searchsorted(self._distances, self.metres(positions), "right")

    def near(self, places: Floats, reach: float) -> Mask:
        metres, edges = self.metres(places)[:, None], np.r_[-np.inf, self._distances, np.inf]
        return (metres + reach >= edges[:-1]) & (metres - reach <= edges[1:])


class Districts(Zones):
    """Polygons that do not overlap, and the rest. A shared border belongs to the first."""

    has_rest = True

    def __init__(self, path: Path, frame: Frame | None) -> None:
        import shapely

        names, self._shapes = read_features("risk.zones", path, frame)
        if len(names) >= MOST_ZONES:
            raise InputError(
                f"risk.zones {path} has {len(names):,} zones, past the limit of {MOST_ZONES - 1}; "
                "join some"
            )
        self.names = _distinct(names)
        for k, shape in enumerate(self._shapes):
            if shape.area < 1:
                raise InputError(
                    f"risk.zones {path}: {self.names[k]!r} encloses less than a square metre. If "
                    "it is in degrees, set scene.origin = [lat, lon]"
                )
            shared = shapely.intersection(shape, self._shapes[:k])
            if (wide := ~shapely.is_empty(shapely.buffer(shared, -SLIVER / 2))).any():
                raise InputError(
                    f"risk.zones {path}: {self.names[wide.argmax()]!r} and {self.names[k]!r} "
                    f"overlap by {shared[wide.argmax()].area:,.0f} m², but a user must lie in one "
                    "zone; cut one out of the other"
                )
        shapely.prepare(self._shapes)
        self.digest = _digest(self.names, *map(shapely.get_coordinates, self._shapes))

    def of(self, positions: Floats) -> Indices:
        return self.near(positions, 0).argmax(axis=1)

    def near(self, places: Floats, reach: float) -> Mask:
        """Gaps between zones that were drawn side by side are closed too."""
        import shapely

        points = shapely.points(places[:, :2])
        within = shapely.intersects(self._shapes, points[:, None])
        unclaimed = ~within.any(axis=1)
        if not reach:
            within[unclaimed] = shapely.dwithin(self._shapes, points[unclaimed, None], SLIVER)
            return np.column_stack([within, ~within.any(axis=1)])
        rest = unclaimed | shapely.dwithin(self._rim, points, reach)
        return np.column_stack(
            [shapely.dwithin(self._shapes, points[:, None], reach + SLIVER), rest]
        )

    @cached_property
    def _rim(self) -> Any:
        import shapely

        shapely.prepare(rim := shapely.union_all(self._shapes).boundary)
        return rim


def zones_of(settings: Settings, masts: Sequence[Sequence[float]], frame: Frame | None) -> Zones:
    if not (given := settings.risk.zones):
        return Zones()
    if isinstance(given, str):
        return Districts(Path(given), frame)
    if not masts:
        raise InputError(
            "risk.zones gives distances, but these data do not say where their station stands. "
            "Set base_station.position if they are in x and y, or give --scene if in degrees; or "
            "give the zones as a GeoJSON file"
        )
    return Rings(np.array(masts, float)[:, :2], given)


def _distinct(names: list[str]) -> tuple[str, ...]:
    given = [name or f"zone {k + 1}" for k, name in enumerate(names)] + [ELSEWHERE]
    own = (
        f"{name} ({k + 1})" if given.count(name) > 1 else name for k, name in enumerate(given[:-1])
    )
    return (*own, ELSEWHERE)


def _digest(names: Sequence[str], *corners: Floats) -> str:
    """To the millimetre, which every processor finds alike."""
    rounded = [(each.round(3) + 0.0).tolist() for each in corners]
    return hashlib.sha256(repr([names, rounded]).encode()).hexdigest()
