"""Where people can stand in a scene from a map: its ground is known, and its solids are closed."""

from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.scenes.placing.ground import TALLEST, Ground, Strata
from riskbeam.scenes.placing.probing import GAP, surface_above, surface_below


@dataclass(frozen=True)
class MappedGround(Ground):
    def stand(self, xy: Floats, height: float) -> tuple[Floats, Mask]:
        level = self._level(xy)
        positions, free = np.column_stack([xy, level + height]), np.isfinite(level)
        lowest = positions[free, 2] - (2 * GAP if height > TALLEST else height)
        above = surface_above(self.geometry, xy[free], lowest + GAP)
        free[free] = np.isinf(above.z) | ((above.facing < 0) & (above.z > positions[free, 2] + GAP))
        return positions, free

    def in_building(self, points: Floats) -> Mask:
        """From inside, the next face above is a roof; from outside, it looks down."""
        above = surface_above(self.geometry, points[:, :2], points[:, 2])
        return np.isfinite(above.z) & (above.facing >= 0)

    def _level(self, xy: Floats) -> Floats:
        assert self.sheet
        level = surface_below(self.sheet, xy).z
        return np.where(np.isfinite(level), level, np.nan)

    def _column(self, xy: Floats, walk_all: bool = False) -> Strata:
        level, cover = self._level(xy), np.full(len(xy), np.inf)
        on_map = np.isfinite(level)
        cover[on_map] = surface_above(self.geometry, xy[on_map], level[on_map] + GAP).z
        return Strata(level, level, cover)
