"""Whether a place is in or under a building, and whether a scene has nothing but buildings."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from riskbeam.arrays import Floats, Mask
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing.furniture import STEP
from riskbeam.scenes.placing.probing import AROUND, UP, enclosed, surface_below
from riskbeam.scenes.placing.terrain import WIDE

RUNG, LOWEST_WALL = 0.5, 4  # metres between the heights at which walls are felt for; rungs
HIGHEST_GAP = 50.0  # metres between the ground and a building's base
AROUND_IT = (8, 32, 128)  # metres, at which level ground is no more than a step higher or lower
TALL = 6.0  # a scene that is lower is one storey, whatever its plan


def in_building(geometry: Geometry, points: Floats, level: Callable[[Floats], Floats]) -> Mask:
    """Under a roof, with walls nearly all round. Where the ground is not level, the walls may begin
    higher up: the gap under a level base looks like a passage, and nobody is put in either.

    `level` gives the ground's z at (n, 2).
    """
    inside = enclosed(geometry, points)
    rows = np.flatnonzero(~inside)
    xy = points[rows, :2]
    near = xy[:, None] + np.concatenate([far * AROUND[:, :2] for far in AROUND_IT])
    rise = level(near.reshape(-1, 2)).reshape(near.shape[:2]) - level(xy)[:, None]
    rows = rows[(np.abs(rise) > STEP).any(axis=1)]
    above = np.clip(surface_below(geometry, points[rows, :2]).z - points[rows, 2], 0, HIGHEST_GAP)
    row, rung = np.nonzero(RUNG * np.arange(HIGHEST_GAP / RUNG) < above[:, None])
    walled = np.zeros((len(rows), round(HIGHEST_GAP / RUNG)), bool)
    walled[row, rung] = enclosed(geometry, points[rows[row]] + np.outer(RUNG * rung, UP), upright=4)
    runs = sliding_window_view(walled, LOWEST_WALL, axis=1).sum(axis=2)
    inside[rows] = runs.max(axis=1, initial=0) == LOWEST_WALL
    return inside


def lacks_ground(geometry: Geometry, mapped: Mask, roof: Mask, open_ground: Mask) -> bool:
    """From square grids over the scene: where there is any surface, where the lowest is a roof,
    and where it is open ground. Streets then show as gaps with something on either side."""
    between = np.zeros_like(mapped)
    for axis in range(2):
        before, after = (np.logical_or.accumulate(k, axis) for k in (mapped, np.flip(mapped, axis)))
        between |= before & np.flip(after, axis) & ~mapped
    size = geometry.high - geometry.low
    streets = between.sum() > 0.05 * mapped.sum() and size[:2].max() >= WIDE and size[2] > TALL
    return bool(open_ground.sum() < 0.2 * (roof.sum() + streets * between.sum()))
