"""Where people can stand, told by geometry alone: a signal also gets into hollow buildings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.reading.model import SceneModel
from riskbeam.settings import Region, Settings

Points = NDArray[np.float64]
Mask = NDArray[np.bool_]

UP = (0.0, 0.0, 1.0)
GAP = 0.005  # metres left between a surface and the next ray's origin
STEP = 0.5  # a surface this close above the ground is a pavement or a floor on it
SLAB = 2.0  # a solid this thick is still the ground itself
WALL = 0.5  # two faces this close are the sides of one wall
_TURNS = np.radians(10 + 45 * np.arange(8))
_AROUND = np.stack([np.cos(_TURNS), np.sin(_TURNS), np.zeros(8)], axis=1)


@dataclass(frozen=True)
class Ground:
    geometry: Geometry
    floor: float | None = None  # z of the floor, instead of the lowest surface
    declared_indoor: bool | None = None

    @cached_property
    def indoor(self) -> bool:
        """Whether users belong under a roof: as declared, or because nearly all ground is."""
        if self.declared_indoor is not None:
            return self.declared_indoor
        low, high = self.geometry.low[:2], self.geometry.high[:2]
        level, cover = self.column(grid_points(low, high, 32).reshape(-1, 2))
        return bool(np.isfinite(cover).sum() > 0.8 * np.isfinite(level).sum())

    def stand(self, xy: Points, height: float) -> tuple[Points, Mask]:
        """(n, 3) positions at a height above the ground, and whether a user can be there."""
        level, cover = self.column(xy)
        positions = np.column_stack([xy, level + height])
        free = np.isfinite(level) & (cover > level + height + GAP)
        if not self.indoor:
            under = np.flatnonzero(free & np.isfinite(cover))
            free[under] = ~self.enclosed(positions[under])
            if self.floor is None:
                raised = np.flatnonzero(free & (level > self.geometry.low[2] + SLAB + STEP))
                free[raised] = ~self._on_roof(np.column_stack([xy[raised], level[raised]]))
        free[free] = ~self._within_wall(positions[free])
        return positions, free

    def column(self, xy: Points) -> tuple[Points, Points]:
        """The z of the ground (NaN off the map), and of the first surface above it (or inf)."""
        if self.floor is not None:
            on_map = ((xy >= self.geometry.low[:2]) & (xy <= self.geometry.high[:2])).all(axis=1)
            level = np.where(on_map, self.floor, np.nan)
            cover, _ = self._next_above(xy, np.full(len(xy), self.floor + STEP / 10))
            return level, np.where(on_map, cover, np.inf)
        level, facing = self._next_above(xy, np.full(len(xy), self.geometry.low[2] - 1))
        cover = np.full(len(xy), np.inf)
        rising = np.flatnonzero(np.isfinite(level))
        for _ in range(8):
            above, its_facing = self._next_above(xy[rising], level[rising])
            solid = (facing[rising] < 0) & (its_facing > 0) & (level[rising] < self._bottom)
            steps = above - level[rising] <= np.where(solid, SLAB, STEP)
            cover[rising[~steps]] = above[~steps]
            rising = rising[steps]
            level[rising], facing[rising] = above[steps], its_facing[steps]
        return np.where(np.isfinite(level), level, np.nan), cover

    @property
    def _bottom(self) -> float:
        return float(self.geometry.low[2]) + GAP

    def top(self, xy: Points) -> Points:
        """The z of the highest surface; -inf off the map."""
        sky = self.geometry.high[2] + 1
        return self._hit_height(xy, np.full(len(xy), sky), -1)[0]

    def enclosed(self, points: Points) -> Mask:
        """Nearly every way out ends at a wall that is still under a roof. A door may be open."""
        origins, directions = np.repeat(points, 8, axis=0), np.tile(_AROUND, (len(points), 1))
        distance = self.geometry.cast(origins, directions).distance
        walled = np.isfinite(distance)
        for share in (0.5, 0.97):
            at = origins[walled] + share * distance[walled, None] * directions[walled]
            walled[walled] = np.isfinite(self.geometry.cast(at, UP).distance)
        return walled.reshape(-1, 8).sum(axis=1) >= 7

    def _on_roof(self, surface: Points) -> Mask:
        """For buildings with no ground under them: walls all round below, and few above."""
        candidates, drops = np.arange(len(surface)), np.zeros(len(surface), int)
        for direction in _AROUND[::2]:
            below = self.geometry.cast(surface[candidates] - [0, 0, 1], direction)
            steep = np.abs(self.geometry.normal[below.triangle, 2]) < 0.85
            walled = np.isfinite(below.distance) & steep
            candidates = candidates[walled]
            above = self.geometry.cast(surface[candidates] + [0, 0, 1], direction)
            drops[candidates] += above.distance > below.distance[walled] + 1
        roof = np.zeros(len(surface), bool)
        roof[candidates] = drops[candidates] >= 3
        return roof

    def _within_wall(self, points: Points) -> Mask:
        within = np.zeros(len(points), bool)
        for direction in np.eye(3)[:2]:
            ahead = self.geometry.cast(points, direction, WALL).distance
            near = np.isfinite(ahead)
            behind = self.geometry.cast(points[near], -direction, WALL).distance
            within[near] |= ahead[near] + behind < WALL
        return within

    def _next_above(self, xy: Points, z: Points) -> tuple[Points, Points]:
        return self._hit_height(xy, z + GAP, 1)

    def _hit_height(self, xy: Points, z: Points, sense: int) -> tuple[Points, Points]:
        """The z of the next surface up or down, and the z of its normal."""
        hits = self.geometry.cast(np.column_stack([xy, z]), (0.0, 0.0, sense))
        # To a tenth of a millimetre, so that a flat ground is flat despite the ray's rounding.
        return np.round(z + sense * hits.distance, 4) + 0.0, self.geometry.normal[hits.triangle, 2]


def grid_points(low: Points, high: Points, count: int | tuple[int, int]) -> Points:
    """(rows, columns, 2): the centres of a grid over a rectangle; y rises with the row."""
    counts = np.broadcast_to(count, 2)
    axes = [
        a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)
    ]
    return np.stack(np.meshgrid(*axes), axis=-1)


def region_points(region: Region, count: int) -> Points:
    """(count, count, 2), evenly by area."""
    return region.spread(grid_points(np.zeros(2), np.ones(2), count))


def find_ground(model: SceneModel, settings: Settings) -> Ground:
    return Ground(model.geometry(), settings.users.floor, settings.scene.indoor)
