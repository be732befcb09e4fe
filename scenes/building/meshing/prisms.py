"""From footprints and their tags to upright prisms with flat roofs."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import shapely

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.progress import counted
from riskbeam.scenes.building.maps.footprints import Shapes, areal, polygons
from riskbeam.scenes.building.maps.tags import MATERIALS, USUAL_MATERIAL, Building
from riskbeam.scenes.building.meshing.blocks import SNAP
from riskbeam.scenes.building.meshing.terrain import Terrain
from riskbeam.scenes.linking import linked

COVERED = 0.9  # the share of an outline that its parts must cover to stand for all of it
OVERHANG = 2 / 3  # the largest share of an outline that may have air beneath it
SLIVER = 0.5  # half the width, in metres, under which what they leave of it is an error of drawing
HEADROOM = 2.5  # metres that a roof keeps above the highest ground at its walls


@dataclass(frozen=True)
class Prisms:
    shapes: Shapes  # polygons
    low: Floats  # -inf for one that reaches into the ground
    high: Floats
    material: Indices  # in MATERIALS; -1 where the map states none
    building: Indices  # the same for all parts of one

    def __getitem__(self, rows: Indices | Mask) -> "Prisms":
        return Prisms(*(column[rows] for column in vars(self).values()))

    def on(self, terrain: Terrain) -> "Prisms":
        """As in OpenStreetMap, heights count from the lowest ground that a building touches."""
        lowest, highest = terrain.under(self.shapes)
        foot = np.full(self.building.max(initial=0) + 1, np.inf)
        np.minimum.at(foot, self.building, lowest)
        aloft = ~np.isin(self.building, self.building[np.isinf(self.low)])  # as a canopy is
        clear = highest + np.minimum(self.low, HEADROOM) - np.maximum(self.low, 0)
        np.maximum.at(foot, self.building[aloft], clear[aloft])
        least = np.where(np.isinf(self.low), highest + np.minimum(self.high, HEADROOM), -np.inf)
        foot = foot[self.building]
        return replace(self, low=self.low + foot, high=np.maximum(self.high + foot, least))


def prisms_of(
    shapes: Shapes, buildings: list[Building], radius: float | None
) -> tuple[Prisms, dict[int, Building]]:
    """Above their own feet, with the buildings within the radius by their rows.

    A building's parts replace as much of its outline as they cover. Where they state no height or
    material, they take the outline's.
    """
    shapes, row = polygons(shapes)
    buildings, is_part = list(buildings), np.array([buildings[k].is_part for k in row], bool)
    part, outline = _within(shapes, is_part, np.array([buildings[k].is_outline for k in row], bool))
    for own, whole in zip(row[part], row[outline], strict=True):
        buildings[own] = _inheriting(buildings[own], buildings[whole])
    low, high = (np.array([buildings[k][end] for k in row], float) for end in (0, 1))
    names = [buildings[k].material for k in row]
    material = np.array([MATERIALS.index(name) if name else -1 for name in names], int)
    building = _grouped(shapes, row, np.setdiff1d(np.flatnonzero(is_part), part), part, outline)

    near = shapely.dwithin(shapes, shapely.Point(0, 0), radius or np.inf)
    near = np.isin(building, building[near])
    # A raised part opens a passage through its outline, unless it sits on the roof or deep inside.
    at_a_wall = shapely.dwithin(shapes[part], shapely.boundary(shapes[outline]), SNAP)
    cuts = (low[part] <= low[outline]) | (at_a_wall & (low[part] < high[outline]))
    for whole, parts in _by_key(outline[cuts], part[cuts]):
        raised = low[parts] > low[whole]
        if raised.any() and _hangs(shapes[whole], shapes[parts], raised):
            low[parts] = np.minimum(low[parts], low[whole])
            for k in row[parts[raised]]:
                buildings[k] = buildings[k]._replace(low=low[whole], grounded=True)
        shapes[whole] = _remainder(shapes[whole], shapes[parts])
    prisms = Prisms(shapes, np.where(low > 0, low, -np.inf), high, material, building)[near]
    pieces, of = polygons(prisms.shapes)
    for k in np.setdiff1d(row[near], row[near][of]):
        buildings[k] = buildings[k]._replace(source="derived", unread=None)  # from its parts
    return replace(prisms[of], shapes=pieces), {k: buildings[k] for k in row[near].tolist()}


def _within(shapes: Shapes, is_part: Mask, is_outline: Mask) -> tuple[Indices, Indices]:
    """Parts, and the outlines that hold most of each."""
    parts, outlines = np.flatnonzero(is_part), np.flatnonzero(is_outline)
    part, outline = shapely.STRtree(shapes[outlines]).query(shapes[parts], "intersects")
    part, outline = parts[part], outlines[outline]
    shared = shapely.area(shapely.intersection(shapes[part], shapes[outline]))
    own, whole = shapely.area(shapes[part]), shapely.area(shapes[outline])
    inside = (shared > own / 2) & (~is_outline[part] | (own < COVERED * whole))
    return part[inside], outline[inside]


def _inheriting(part: Building, outline: Building) -> Building:
    if part.source == "assumed" and outline.high > part.low and outline.source != "assumed":
        part = part._replace(high=outline.high, source="derived")
    return part._replace(material=part.material or outline.material)


def _grouped(
    shapes: Shapes, row: Indices, orphans: Indices, part: Indices, outline: Indices
) -> Indices:
    """The building of each shape. Parts with no outline belong together where they touch."""
    one, other = orphans[shapely.STRtree(shapes[orphans]).query(shapes[orphans], "dwithin", SNAP)]
    return linked(len(row), np.concatenate([part, one]), np.concatenate([outline, other]))


def _by_key(keys: Indices, values: Numbers) -> list[tuple[int, Numbers]]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(values[order], starts)[1:], strict=True))


def _hangs(outline: "shapely.Polygon", parts: Shapes, raised: Mask) -> bool:
    """Many buildings have only their upper storeys mapped as parts."""
    above, beneath = (areal(shapely.union_all(parts[each])) for each in (raised, ~raised))
    return bool(shapely.difference(above, beneath).area > OVERHANG * outline.area)


def _remainder(outline: "shapely.Polygon", parts: Shapes) -> "shapely.Geometry":
    left = shapely.difference(outline, areal(shapely.union_all(parts)))
    if left.area < (1 - COVERED) * outline.area:
        return shapely.Polygon()
    with np.errstate(all="ignore"):
        return left.buffer(-SLIVER, join_style="mitre").buffer(SLIVER, join_style="mitre")


def heights_in_words(buildings: Collection[Building], usual: float, storey: float) -> str:
    sources, parts = Counter(each.source for each in buildings), sum(b.is_part for b in buildings)
    raised = sum(each.low > 0 for each in buildings)
    stated = sum(bool(each.material) for each in buildings)
    return (
        f"{counted(len(buildings) - parts, 'building')}"
        + f" and {counted(parts, 'building part')}" * bool(parts)
        + f", {raised:,} of them raised above the ground" * bool(raised)
        + f". Heights: {sources['known']:,} known, {sources['derived']:,} derived (a storey is "
        f"{storey:g} m), {sources['assumed']:,} assumed ({usual:g} m). Materials: {stated:,} from "
        f"tags, {len(buildings) - stated:,} taken as {USUAL_MATERIAL}."
    )
