"""Whether a place is in or under a building, and whether a scene has nothing but buildings."""

from collections.abc import Callable

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing.probing import AROUND, enclosed, surface_above, surface_below
from riskbeam.scenes.placing.terrain import WIDE

HEADROOM = 2.0  # metres; no building's walls are lower
RUNGS = 20  # heights, that far apart, at which walls are felt for
STEPS = 2.0 ** np.arange(1, 7.5, 0.5)  # metres from a place, at which its building may end
UPRIGHT = 0.2  # the z of a wall's normal; a vault or a crown of leaves has no walls
TALL = 6.0  # a scene that is lower is one storey, whatever its plan


def in_building(geometry: Geometry, points: Floats, level: Callable[[Floats], Floats]) -> Mask:
    """Under a roof, with walls nearly all round. A level base on a slope leaves a gap downhill,
    so the walls also count if they begin higher up. `level` gives the ground's z at (n, 2)."""
    inside = enclosed(geometry, points)
    rows = np.flatnonzero(~inside)
    xy, z = points[rows, :2], points[rows, 2]
    rise = _highest_ground(geometry, xy, level) - level(xy)
    cover = surface_above(geometry, xy, z).z
    sloping = (rise > 0.1) & np.isfinite(cover)
    # What is over the place is the roof, or a floor that meets the ground somewhere. Any other
    # floor is that of a passage or a bridge.
    floor = (surface_below(geometry, xy).z > cover + HEADROOM) & (z + rise > cover - 0.5)
    rungs = [(z + up < cover, z + up) for up in HEADROOM * np.arange(1, RUNGS + 1)]
    for asked, height in [(floor, cover + 1), *rungs]:
        some = np.flatnonzero(asked & sloping & ~inside[rows])
        inside[rows[some]] = enclosed(geometry, np.column_stack([xy, height])[some], UPRIGHT)
    return inside


def _highest_ground(geometry: Geometry, xy: Floats, level: Callable[[Floats], Floats]) -> Floats:
    """As far as each of eight ways stays under a roof, and one step more."""
    start, way = np.repeat(xy, 8, axis=0), np.tile(AROUND[:, :2], (len(xy), 1))
    highest, going = np.full(len(start), -np.inf), np.arange(len(start))
    for step in STEPS:
        at = start[going] + step * way[going]
        ground = level(at)
        highest[going] = np.fmax(highest[going], ground)
        going = going[surface_below(geometry, at).z > ground + HEADROOM]
    return highest.reshape(-1, 8).max(axis=1)


def lacks_ground(geometry: Geometry, mapped: Mask, roof: Mask, open_ground: Mask) -> bool:
    """From square grids over the scene: where there is any surface, where the lowest is a roof,
    and where it is open ground. Streets then show as gaps with something on either side."""
    between = np.zeros_like(mapped)
    for axis in range(2):
        before, after = (np.logical_or.accumulate(k, axis) for k in (mapped, np.flip(mapped, axis)))
        between |= before & np.flip(after, axis) & ~mapped
    size = geometry.high - geometry.low
    streets = between.sum() > 0.05 * mapped.sum() and size[:2].min() >= WIDE and size[2] > TALL
    return bool(open_ground.sum() < 0.2 * (roof.sum() + streets * between.sum()))
