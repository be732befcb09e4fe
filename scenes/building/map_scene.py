"""A scene from a map. The map is read at once; the meshes are made when they are asked for."""

import tempfile
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from riskbeam.arrays import Floats
from riskbeam.errors import InputError, first_few
from riskbeam.geodesy import Frame, Place
from riskbeam.progress import counted, size
from riskbeam.scenes.building.kinds import FLAT, OSM, map_suffix, scene_name
from riskbeam.scenes.building.maps import footprints, locating
from riskbeam.scenes.building.maps.elevation import Elevation, read_elevation
from riskbeam.scenes.building.maps.footprints import Footprints, Window
from riskbeam.scenes.building.maps.layers import read_layer
from riskbeam.scenes.building.maps.osm import read_osm
from riskbeam.scenes.building.maps.tags import MATERIALS, USUAL_MATERIAL, Building, building
from riskbeam.scenes.building.meshing.prisms import Prisms, heights_in_words, prisms_of
from riskbeam.scenes.building.meshing.solids import surface_of
from riskbeam.scenes.building.meshing.terrain import Terrain
from riskbeam.scenes.building.saving import scene_files
from riskbeam.scenes.network import CELL_REACH, metres_outside
from riskbeam.scenes.reading.files import find_file, readable
from riskbeam.scenes.reading.xml_scene import GROUND, SceneFile, read_scene
from riskbeam.settings import SceneSettings, Settings
from riskbeam.settings.site import FARTHEST_BUILDING

MARGIN = 200.0  # metres of ground beyond the buildings
OPEN_GROUND = 2000.0  # metres to each side of the origin, where there is no map
TOWERS = 60.0  # a median height, in metres, that few places have


@dataclass(frozen=True)
class MapScene:
    path: Path
    frame: Frame | None
    box: Floats  # of the ground: its lowest and its highest x and y
    prisms: Prisms | None
    elevation: Elevation | None
    digests: dict[str, str]  # of what was read, by the file's name
    about: str
    credit: str
    warnings: list[str]
    assumed_heights: int = 0  # the buildings that have scene.building_height

    @cached_property
    def files(self) -> dict[str, bytes]:
        """The Mitsuba scene, by path."""
        about, terrain = self.about, Terrain.flat(self.box)
        if given := self.elevation:
            terrain = Terrain.through(given.x, given.y, given.heights, max(0.1, given.pixel / 100))
            about += (
                f" The ground is at z = {terrain.z.min():.1f} to {terrain.z.max():.1f} m, within "
                f"{terrain.error:.2f} m of the terrain, sampled every {np.ptp(given.x[:2]):g} m."
            )
        meshes = {GROUND: terrain.mesh}
        if self.prisms:
            surface, material = surface_of(self.prisms.on(terrain), terrain)
            material[material < 0] = MATERIALS.index(USUAL_MATERIAL)
            for k in np.unique(material):
                meshes[MATERIALS[k]] = surface.part(np.flatnonzero(material == k))
        stated = {"about": about, "credit": self.credit}
        if self.frame and self.frame.origin:
            stated["origin"] = "{!r}, {!r}".format(*self.frame.origin)
            stated["projection"] = self.frame.projection
        return scene_files(scene_name(self.path), meshes, stated)

    @cached_property
    def scene_file(self) -> SceneFile:
        """Read back as any scene is, so that the saved one is the one that is traced."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "meshes").mkdir()
            for name, data in self.files.items():
                (path := Path(folder, name)).write_bytes(data)
            return replace(read_scene(path), path=self.path, warnings=self.warnings)


def open_map(
    path: Path | None, settings: Settings, masts: Callable[[Frame | None], Floats]
) -> MapScene:
    """With no path, open ground. `masts` gives the x and y of a network's cells."""
    scene, terrain = settings.scene, None
    if scene.terrain and not (terrain := find_file(Path(), scene.terrain)):
        raise InputError(f"scene.terrain {scene.terrain} does not exist; check the path")
    made, needed = (
        _with_buildings(path, scene) if path else _open_ground(settings, masts(scene.frame))
    )
    if path:
        made = replace(made, box=_around_cells(made.box, masts(made.frame)))
    return _with_terrain(made, terrain, needed) if terrain else made


def _around_cells(box: Floats, masts: Floats) -> Floats:
    """The ground goes on as far as they serve. One that is far off the map is refused later."""
    near = masts[metres_outside(box, masts) <= CELL_REACH]
    return _round_box(np.vstack([box, near - CELL_REACH, near + CELL_REACH]))


def _round_box(points: Floats) -> Floats:
    return 10 * np.array([np.floor(points.min(axis=0) / 10), np.ceil(points.max(axis=0) / 10)])


def _open_ground(settings: Settings, masts: Floats) -> tuple[MapScene, Floats]:
    """With room for the stations and the users, unless a radius is given."""
    scene, places = settings.scene, [*masts, *(each.position[:2] for each in settings.stations)]
    needed = np.vstack([np.zeros(2), *places, *(settings.region.box if settings.region else ())])
    wanted = max(OPEN_GROUND, np.abs(needed).max() + (CELL_REACH if len(masts) else MARGIN))
    reach = scene.radius or min(wanted, FARTHEST_BUILDING)
    box = np.ceil(reach) * np.array([[-1, -1], [1, 1]])
    made = MapScene(
        Path(FLAT), scene.frame, box, None, None, {FLAT: f"{reach:.0f}"}, "Open ground.", "", []
    )
    return made, np.clip(needed, *box)


def _with_buildings(path: Path, scene: SceneSettings) -> tuple[MapScene, Floats]:
    """And their corners."""
    found = locating.in_degrees(as_read := _buildings(path, scene))
    locating.require_on_earth(found, scene.origin)
    origin = scene.origin or locating.centre(locating.corners(found.shapes))
    frame = Frame(origin, scene.projection)
    if stretched := frame.stretched():
        raise InputError(
            f"{stretched}; leave it out. A map's own coordinate system is read from it"
        )
    shapes = locating.in_metres(found, frame, scene.radius)
    prisms, buildings = prisms_of(
        shapes, [building(each, scene) for each in found.tags], scene.radius
    )
    if not len(prisms.shapes):
        raise _no_buildings(path, origin, scene.radius)
    needed = shapely.get_coordinates(prisms.shapes)
    reach = [[-scene.radius] * 2, [scene.radius] * 2] if scene.radius else []
    points = np.vstack([needed.min(axis=0) - MARGIN, needed.max(axis=0) + MARGIN, *reach])
    box = _round_box(points)
    about = (
        f"{readable(path.name)}, with x = y = 0 at {locating.in_words(origin)}: "
        + heights_in_words(buildings.values(), scene.building_height, scene.storey_height)
        + found.chosen
    )
    digests = {readable(path.name): as_read.digest(list(buildings))}
    warnings = [*found.warnings, *_doubts(buildings.values(), scene)]
    assumed = sum(each.source == "assumed" for each in buildings.values())
    made = MapScene(path, frame, box, prisms, None, digests, about, found.credit, warnings, assumed)
    return made, needed


def _buildings(path: Path, scene: SceneSettings) -> Footprints:
    window = Window(scene.origin, scene.radius) if scene.origin and scene.radius else None
    if (length := path.stat().st_size) > footprints.MOST_BYTES:
        raise InputError(
            f"{path} passes the limit of {size(footprints.MOST_BYTES)}, even with scene.radius; "
            "cut a part from it with `osmium extract` or `ogr2ogr -spat`"
        )
    if not window and length > footprints.MOST_WHOLE_BYTES:
        cause = f"passes the limit of {size(footprints.MOST_WHOLE_BYTES)} for a whole map"
        raise footprints.too_much(path, cause, None)

    def read(window: Window | None) -> Footprints:
        if map_suffix(path) in OSM:
            return read_osm(path, window, scene.height_field)
        return read_layer(path, window, scene)

    if len((found := read(window)).shapes):
        return found
    if window and length < footprints.LARGE and len((found := read(None)).shapes):
        locating.require_on_earth(locating.in_degrees(found), scene.origin)  # says where it lies
    raise _no_buildings(path, scene.origin, scene.radius)


def _no_buildings(path: Path, origin: Place | None, radius: float | None) -> InputError:
    if origin and radius:
        return InputError(
            f"{path} has no buildings within {radius:g} m of {locating.in_words(origin)}; check "
            "scene.origin, which takes the latitude first, and scene.radius"
        )
    return InputError(
        f"{path} has no buildings: no flat polygon, or none that is tagged as one. Export their "
        f'footprints, not 3D surfaces; or, for open ground, set scene.file = "{FLAT}"'
    )


def _doubts(buildings: Collection[Building], scene: SceneSettings) -> list[str]:
    found = []
    if unread := [each.unread for each in buildings if each.unread]:
        found.append(
            f"Passed over a height that makes no sense on {counted(len(unread), 'building')}: "
            + first_few(dict.fromkeys(unread))
        )
    if grounded := sum(each.grounded for each in buildings):
        found.append(
            f"Took {counted(grounded, 'raised part')} down to the ground, where the map has no "
            "storeys beneath and most of a building would hang in the air"
        )
    known = [each.high for each in buildings if each.source == "known"]
    if scene.height_field and not known:
        found.append(f"No building has a height in {scene.height_field}; check scene.height_field")
    if len(known) >= 10 and np.median(known) > TOWERS:
        found.append(
            f"Half of the known heights are over {np.median(known):.0f} m. If they are in feet, "
            'set scene.height_unit = "ft"; if they count from the sea, name another attribute in '
            "scene.height_field"
        )
    return found


def _with_terrain(made: MapScene, path: Path, needed: Floats) -> MapScene:
    if not (made.frame and made.frame.origin):
        raise InputError(
            f'scene.terrain needs scene.origin beside "{FLAT}", to say which part is meant'
        )
    found, name = read_elevation(path, made.frame, made.box, needed), readable(path.name)
    return replace(
        made,
        elevation=found,
        digests=made.digests | {name: found.digest},
        credit="; ".join(filter(None, [made.credit, found.credit and f"terrain: {found.credit}"])),
        warnings=made.warnings + found.warnings,
    )
