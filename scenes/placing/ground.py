"""Where people can stand, told by geometry alone: a signal also gets into hollow buildings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing import probing
from riskbeam.scenes.placing.buildings import in_building, lacks_ground
from riskbeam.scenes.placing.furniture import STEP, in_cupboard, is_furniture
from riskbeam.scenes.placing.probing import GAP, Surface, surface_above, surface_below
from riskbeam.scenes.placing.sheets import Roofs, find_roofs
from riskbeam.scenes.placing.terrain import Mast, buried_sheets, lid_is_floor, lid_is_ground

SLAB = 2.0  # a solid this thick is still the ground itself
TALLEST = 3.0  # users above this are held up or fly, so they pass over what is lower
ROOFED = 0.8  # the share of the ground that has a roof in an indoor scene
MOST_LAYERS = 4
SURVEY = 64  # points along each side of the scene


class Strata(NamedTuple):
    level: Floats  # of the ground; NaN off the map
    clutter: Floats  # the top of low furniture, or else the level
    cover: Floats  # the first surface above both, or inf


@dataclass(frozen=True)
class Ground:
    geometry: Geometry
    floor: float | None = None  # z of the floor, instead of a surface
    declared_indoor: bool | None = None
    sheet: Geometry | None = None  # is the ground wherever it is
    named: bool = False  # by the user: there is no ground but the sheet
    layers: int = 0  # surfaces under the ground, as the bottom of a terrain that is closed
    boundless: bool = False  # the floor goes on beyond the scene

    @classmethod
    def guessed(
        cls, geometry: Geometry, indoor: bool | None = None, station: Mast = None
    ) -> "Ground":
        lowest = cls(geometry, None, indoor)
        if indoor:
            return lowest
        xy = probing.survey_points(geometry, SURVEY)
        level, _, cover = lowest._column(xy, walk_all=True)
        ground = replace(lowest, sheet=buried_sheets(geometry, xy, level, cover, STEP))
        if not ground._roofed:
            return ground
        xy, level = xy[np.isfinite(cover)], level[np.isfinite(cover)]
        shut = indoor is False and lowest.enclosed(np.column_stack([xy, level + 0.1])).mean() > 0.5
        lid = surface_above(geometry, xy, level + STEP)
        if shut or lid_is_ground(geometry, xy, level, lid, station):
            for layers in range(1, MOST_LAYERS + 1):
                if not (closed := replace(lowest, layers=layers))._roofed:
                    return closed
        return replace(lowest, layers=1) if lid_is_floor(geometry, xy, lid) else ground

    @cached_property
    def indoor(self) -> bool:
        """Whether users belong under a roof: as declared, or because nearly all ground is."""
        return self._roofed if self.declared_indoor is None else self.declared_indoor

    @cached_property
    def _survey(self) -> Strata:
        return self._column(probing.survey_points(self.geometry, 32), walk_all=True)

    @property
    def _roofed(self) -> bool:
        level, _, cover = self._survey
        return bool(np.isfinite(cover).sum() > ROOFED * np.isfinite(level).sum())

    def stand(self, xy: Floats, height: float) -> tuple[Floats, Mask]:
        """(n, 3) positions at a height above the ground, and whether a user can be there."""
        level, clutter, cover = self._column(xy)
        free = np.isfinite(level) & (level + height > clutter + GAP)
        if height > TALLEST:
            over = np.flatnonzero(free & (self.indoor | (cover <= level + height + GAP)))
            free[over] = self._clear(xy[over], level[over] + height, cover[over])
        else:
            free &= cover > level + height + GAP
        if not self.indoor:
            under = np.flatnonzero(free & np.isfinite(cover) & (cover > level + height))
            free[under] = ~self.in_building(np.column_stack([xy, level + height])[under])
            roofs, foot = self._roofs(xy, level, free)
            free[roofs] = (height > TALLEST) & (foot + height > level[roofs] + GAP)
            level[roofs] = np.where(free[roofs], foot, level[roofs])
        positions = np.column_stack([xy, level + height])
        free[free] = ~probing.between_faces(self.geometry, positions[free], probing.WALL)
        if self.indoor:
            free[free] = ~in_cupboard(self.geometry, positions[free])
        return positions, free

    def column(self, xy: Floats) -> tuple[Floats, Floats]:
        """The z of the ground (NaN off the map), and of the first surface above it (or inf)."""
        level, _, cover = self._column(xy)
        return level, cover

    def level(self, xy: Floats) -> Floats:
        """The z of the ground; off the map, that of the scene's bottom."""
        return np.nan_to_num(self._column(xy).level, nan=self.geometry.low[2])

    def top(self, xy: Floats) -> Floats:
        """The z of the highest surface; -inf off the map."""
        return surface_below(self.geometry, xy).z

    def enclosed(self, points: Floats) -> Mask:
        return probing.enclosed(self.geometry, points)

    def in_building(self, points: Floats) -> Mask:
        """Or in the gap under one that stands on a slope."""
        return in_building(self.geometry, points, lambda xy: self._column(xy, walk_all=True).level)

    def is_part(self, triangles: Floats) -> Mask:
        """Which of the scene's (n, corner, xyz) triangles are the ground."""
        centre = triangles.mean(axis=1)
        level = self._column(centre[:, :2]).level
        part = np.abs(centre[:, 2] - level) < 0.01
        part[self._roofs(centre[:, :2], level, part)[0]] = False
        return part

    @cached_property
    def in_doubt(self) -> bool:
        """Whether the scene seems to have no ground, and the user has named none."""
        return self.floor is None and not (self.named or self.declared_indoor) and self.groundless

    @cached_property
    def groundless(self) -> bool:
        lowest, xy = Ground(self.geometry), probing.survey_points(self.geometry, SURVEY)
        level, _, cover = lowest._column(xy, walk_all=True)
        mapped, roof = np.isfinite(level), np.zeros(len(xy), bool)
        roof[lowest._roofs(xy, level, mapped)[0]] = True
        # A closed terrain covers all that is lowest, so there only gaps show that it is none.
        grids = (mapped, roof & (not self.layers), mapped & ~roof & np.isinf(cover))
        return lacks_ground(self.geometry, *(each.reshape(SURVEY, -1) for each in grids))

    def _column(self, xy: Floats, walk_all: bool = False) -> Strata:
        geometry = self.geometry
        if self.floor is not None:
            on_map = ((xy >= geometry.low[:2]) & (xy <= geometry.high[:2])).all(axis=1)
            level = np.where(on_map | self.boundless, self.floor, np.nan)
            cover = surface_above(geometry, xy, np.full(len(xy), self.floor + STEP / 10)).z
            return Strata(level, level, np.where(on_map, cover, np.inf))
        level, facing = self._base(xy)
        clutter, cover = level.copy(), np.full(len(xy), np.inf)
        rising = np.flatnonzero(np.isfinite(level))
        for _ in range(8):
            z, faces, triangle = surface_above(geometry, xy[rising], clutter[rising])
            rise = z - clutter[rising]
            slab = (facing[rising] < 0) & (faces > 0) & (clutter[rising] < geometry.low[2] + GAP)
            walked = (rise <= np.where(slab, SLAB, STEP)) & (level[rising] == clutter[rising])
            if not walk_all and walked.any():
                at = np.flatnonzero(walked)
                walked[at] = self._walked(
                    xy[rising[at]], Surface(z[at], faces[at], triangle[at]), rise[at], slab[at]
                )
            steps = walked | (rise <= STEP)
            cover[rising[~steps]], level[rising[walked]] = z[~steps], z[walked]
            rising = rising[steps]
            clutter[rising], facing[rising] = z[steps], faces[steps]
            if not len(rising):
                break
        return Strata(np.where(np.isfinite(level), level, np.nan), clutter, cover)

    def _base(self, xy: Floats) -> tuple[Floats, Floats]:
        """The z and the facing of the surface from which pavements and floors count."""
        level, facing, _ = surface_above(self.geometry, xy)
        for _ in range(self.layers):
            rows = np.flatnonzero(np.isfinite(level))
            above = surface_above(self.geometry, xy[rows], level[rows]).z
            level[rows], facing[rows] = np.where(np.isfinite(above), above, level[rows]), 1
        if self.sheet:
            top = surface_below(self.sheet, xy).z
            on_it = np.isfinite(top) if self.named else top > level + STEP
            level[on_it], facing[on_it] = top[on_it], 1
            level[~on_it & self.named] = np.inf
        return level, facing

    def _walked(self, xy: Floats, low: Surface, rise: Floats, slab: Mask) -> Mask:
        """Whether a low surface is a pavement or a floor, and no furniture."""
        floors = self._survey.level[np.isfinite(self._survey.level)]
        # A floor over most of the scene is one, however thick.
        whole = low.z <= (np.quantile(floors, 1 - ROOFED) if len(floors) else np.inf) + GAP
        others = Surface(low.z[~whole], low.facing[~whole], low.triangle[~whole])
        whole[~whole] = ~is_furniture(
            self.geometry, xy[~whole], others, rise[~whole], slab[~whole], self.indoor
        )
        return whole

    def _clear(self, xy: Floats, z: Floats, cover: Floats) -> Mask:
        """Of users in the air: outdoors, in no building; indoors, under the ceiling."""
        above = surface_above(self.geometry, xy, z - 2 * GAP)
        clear, under = above.z > z + GAP, np.isfinite(above.z)
        if self.indoor:
            ceilings = self._survey.cover[np.isfinite(self._survey.cover)]
            ceiling = np.percentile(ceilings, 75) if len(ceilings) else -np.inf
            top = probing.solid_around(self.geometry, np.column_stack([xy, z])).top
            return clear & (top > ceiling - STEP) & ((cover > z) | (under & (z < ceiling)))
        clear[under] &= ~self.in_building(np.column_stack([xy, z])[under])
        return clear

    def _roofs(self, xy: Floats, level: Floats, free: Mask) -> tuple[Indices, Floats]:
        """The rows whose `level` is a roof with nothing under it, and the z of its walls' foot."""
        geometry = self.geometry
        raised = free & (level > geometry.low[2] + SLAB + STEP) & (self.floor is None)
        if self.sheet:
            raised[raised] = np.isinf(surface_below(self.sheet, xy[raised]).z)
        if not len(rows := np.flatnonzero(raised)):
            return rows, level[rows]
        face = surface_below(geometry, xy[rows], level[rows] + 2 * GAP).triangle
        roof = np.isfinite(foot := self._all_roofs.foot[face])
        if self.layers:
            roof &= ~(self._all_roofs.solid[face] & self._over_the_bottom(xy[rows]))
        return rows[roof], foot[roof]

    @cached_property
    def _all_roofs(self) -> Roofs:
        return find_roofs(self.geometry)

    def _over_the_bottom(self, xy: Floats) -> Mask:
        """Of a closed terrain, which is the lowest surface of most of the scene."""
        sheet, usual = self._all_roofs.sheet, self._bottom
        lowest = surface_above(self.geometry, xy)
        return (sheet[lowest.triangle] == usual[0]) | (np.abs(lowest.z - usual[1]) < STEP)

    @cached_property
    def _bottom(self) -> tuple[int, float]:
        """Its sheet, and its z."""
        z, _, face = surface_above(self.geometry, probing.survey_points(self.geometry, SURVEY))
        z, sheet = z[np.isfinite(z)], self._all_roofs.sheet[face[np.isfinite(z)]]
        commonest = np.bincount(sheet + 1).argmax() - 1
        return int(commonest), float(np.median(z[sheet == commonest]))
