"""Ground that is not the lowest surface: the top of a solid, a hill, a square over a tunnel."""

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing import probing
from riskbeam.scenes.placing.probing import Surface, surface_above, surface_below
from riskbeam.scenes.placing.sheets import sheets

WIDE = 40.0  # metres; a hollow shell narrower than this is more likely a room than a landscape
HEADROOM = 1.8
MOST_WALLS = 4000
Mast = tuple[float, float, float] | None


def lid_is_ground(
    geometry: Geometry, xy: Floats, level: Floats, lid: Surface, station: Mast
) -> bool:
    """Where a lid covers nearly all of the lowest surface: is it terrain, or a room's roof?

    `level` and `lid` belong to the points `xy`. Buildings stand on terrain, and nothing is in it.
    """
    width, gap = (geometry.high - geometry.low)[:2].min(), np.median(lid.z - level)
    outer, inner = _wall_areas(geometry, np.percentile(lid.z, 95))
    below = above = False
    if station:
        top = surface_below(geometry, np.array([station[:2]])).z[0]
        below, above = geometry.low[2] < station[2] < top, -np.inf < top <= station[2]
    if width >= WIDE and gap < HEADROOM:
        return True
    if inner > outer / 2:  # rooms; or tiles of terrain, under buildings and a station
        return above and outer > 0 and width > max(WIDE, 10 * gap)
    uneven = np.ptp(np.percentile(lid.z, [5, 95])) > 0.5
    if width >= WIDE and (outer or uneven or width > 25 * gap):
        return not (below and np.median(lid.facing) < 0)  # a ceiling faces down
    rugged = uneven and len(np.unique(lid.triangle)) > 100 and np.median(lid.facing) > 0
    return bool(above or ((outer > 0 or rugged) and inner == 0 and not below))


def lid_is_floor(geometry: Geometry, xy: Floats, lid: Surface) -> bool:
    """Of a room on a thick foundation: a solid with no walls in it, and a ceiling over that."""
    bottom, ceiling = surface_above(geometry, xy), surface_above(geometry, xy, lid.z)
    fits = (bottom.facing < 0) & (lid.facing > 0) & (ceiling.facing < 0) & np.isfinite(ceiling.z)
    return bool(fits.mean() > 0.8) and not _wall_areas(geometry, np.median(lid.z) - 0.9)[1]


def _wall_areas(geometry: Geometry, lid: float) -> tuple[float, float]:
    """Of upright faces under the open sky, and of hidden ones under the lid. The scene's rim is
    neither."""
    walls = np.flatnonzero(np.abs(geometry.normal[:, 2]) < 0.2)
    walls = walls[:: max(1, len(walls) // MOST_WALLS)]
    centre = geometry.triangles[walls].mean(axis=1, dtype=float) + geometry.origin
    highest = geometry.triangles[walls, :, 2].max(axis=1, initial=-np.inf) + geometry.origin[2]
    aside = 1.2 * probing.WALL * geometry.normal[walls, :2]
    sky = np.minimum(*(surface_below(geometry, centre[:, :2] + s * aside).z for s in (1, -1)))
    area = geometry.area[walls] * np.isfinite(sky)
    hidden = highest <= np.minimum(sky, lid) + 1
    return float(area[highest > sky + 1].sum()), float(area[hidden].sum())


def buried_sheets(
    geometry: Geometry, xy: Floats, level: Floats, cover: Floats, step: float
) -> Geometry | None:
    """The smooth sheets that cover some of the points, and yet are ground: those that are the open
    ground elsewhere, and hills, which slope down to it all round."""
    covered = np.isfinite(cover)
    if covered.sum() < 0.005 * len(xy):
        return None
    sheet = sheets(geometry)
    top = surface_below(geometry, xy)
    open_here = np.where(np.isfinite(level) & (top.z <= level + step), sheet[top.triangle], -1)
    over = np.where(covered, sheet[top.triangle], -1)
    chosen, mapped = [], np.isfinite(level).sum()
    for k, count in zip(*np.unique(over[over >= 0], return_counts=True), strict=True):
        elsewhere = (open_here == k).sum()
        if (elsewhere >= 0.02 * mapped and elsewhere + count >= 0.3 * mapped) or (
            count >= 0.005 * mapped
            and _is_hill(geometry, np.column_stack([xy, level + 0.1])[over == k], sheet == k)
        ):
            chosen.append(k)
    part = np.isin(sheet, chosen)
    if not chosen:
        return None
    return Geometry(geometry.triangles[part], geometry.material[part], geometry.origin)


def _is_hill(geometry: Geometry, under: Floats, sheet: Mask) -> bool:
    if np.ptp(under[:, :2], axis=0).min() < WIDE / 2:
        return False
    hits = geometry.cast(*probing.all_round(under))
    slope = sheet[hits.triangle] & (np.abs(probing.facing(geometry, hits)) > 0.7)
    hit = np.isfinite(hits.distance)
    return bool((slope & hit).sum() > max(0.6 * hit.sum(), 0.25 * len(hit)))
