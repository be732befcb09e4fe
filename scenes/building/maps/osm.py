"""The buildings of an OpenStreetMap extract.

Osmium reads the file. Its own assembler of areas drops each ring that crosses itself or is cut off
at the extract's edge, so the rings are joined here.
"""

import bz2
import gzip
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import shapely

from riskbeam.errors import InputError
from riskbeam.geodesy import WGS84, distances
from riskbeam.progress import counted
from riskbeam.scenes.building.kinds import head, incomplete
from riskbeam.scenes.building.maps import footprints
from riskbeam.scenes.building.maps.footprints import (
    Footprints,
    Tags,
    Window,
    areal,
    beside,
)
from riskbeam.scenes.building.maps.tags import KEYS, stands
from riskbeam.settings.site import FARTHEST_BUILDING
from riskbeam.tables.text import decode

REACH_DEG = 0.05  # of latitude: more than the widest footprint
_BUILDING = ("building", "building:part")
_OPENERS: dict[str, Callable[..., Any]] = {"osm.bz2": bz2.open, "osm.gz": gzip.open}
_OVERPASS = "From Overpass, ask for the nodes too: `(._;>;); out;` in place of `out geom;`"


class _Way(NamedTuple):
    points: list[tuple[float, float]]  # longitude and latitude of the nodes that the file has
    whole: bool


class _Relation(NamedTuple):
    tags: Tags
    members: list[tuple[int, str]]  # ways, with their roles


def read_osm(path: Path, window: Window | None, height_field: str | None) -> Footprints:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return _Extract(path, Path(scratch), window, height_field).footprints()
        except (RuntimeError, EOFError, OSError, zlib.error, osmium.InvalidLocationError) as error:
            cure = _OVERPASS if "inside <member>" in str(error) else "Download it again"
            cause = f"cannot be read as OpenStreetMap data ({str(error)[:200]})"
            raise InputError(f"{path} {cause}. {cure}") from None


class _Extract:
    def __init__(self, path: Path, scratch: Path, window: Window | None, field: str | None) -> None:
        self._path, self._scratch, self._window = path, scratch, window
        self._large = path.stat().st_size > footprints.LARGE
        self._keys = {key: key for key in KEYS if not (field and key == "height")}
        self._keys |= {field: "height"} if field else {}
        self._file, self._deleted = _opened(path, scratch, self._large)
        outline = window.outline if window else np.array([[-90, -180], [90, 180]])
        self._box = [*outline.min(axis=0).tolist(), *outline.max(axis=0).tolist()]

    def footprints(self) -> Footprints:
        if not self._window and self._path.stat().st_size > footprints.LARGE / 10:
            self._refuse_a_country()
        ways, tags = dict[int, _Way](), dict[int, Tags]()
        for way in self._ways(osmium.filter.KeyFilter(*_BUILDING)):
            if self._is_near(way) and stands(found := self._tags(way)):
                ways[way.id], tags[way.id] = self._way(way), found
                if len(ways) > footprints.MOST_FOOTPRINTS:
                    raise footprints.too_many(self._path, self._window)
        areas = self._multipolygons(ways, tags)  # takes its outer rings from `tags`
        areas += [(tags[key], _ring(ways[key].points), _is_ring(ways[key])) for key in sorted(tags)]
        kept = [(found, shape) for found, shape, _ in areas if shape is not None]
        cut, lost = sum(not whole for *_, whole in areas), len(areas) - len(kept)
        if areas and not kept and not self._window:
            raise InputError(f"{self._path} has buildings, but not their nodes. {_OVERPASS}")
        warning = (
            f"{self._path.name} has {counted(cut, 'outline')} cut off, as at the edge of an "
            f"extract: {cut - lost:,} closed by a straight wall, {lost:,} left out"
        )
        shapes = np.array([shape for _, shape in kept], object)
        stated, credit = [found for found, _ in kept], footprints.OSM_CREDIT
        return Footprints(
            self._path,
            shapes,
            WGS84,
            stated,
            credit,
            [warning] * bool(cut) + incomplete(self._path),
        )

    def _refuse_a_country(self) -> None:
        """By its header, or by a count, which is many times quicker than reading."""
        source = osmium.FileProcessor(self._file, osmium.osm.WAY)
        if self._large and (box := source.header.box()).valid():
            low, high = box.bottom_left, box.top_right
            across = distances(np.array([[low.lat, low.lon]]), (high.lat, high.lon))[0]
            if across > 3 * FARTHEST_BUILDING:
                raise footprints.too_much(self._path, f"is {across / 1e3:,.0f} km across", None)
        buildings = source.with_filter(osmium.filter.KeyFilter(*_BUILDING))
        if any(True for _ in islice(buildings, footprints.MOST_FOOTPRINTS, None)):
            raise footprints.too_many(self._path, None)

    def _multipolygons(
        self, ways: dict[int, _Way], tags: dict[int, Tags]
    ) -> list[tuple[Tags, "shapely.Geometry | None", bool]]:
        """Each with whether it is whole. The tags may also stand on the outer ring."""
        relations, source = {}, osmium.FileProcessor(self._file, osmium.osm.RELATION)
        for each in source.with_filter(osmium.filter.TagFilter(("type", "multipolygon"))):
            members = [(way.ref, way.role) for way in each.members if way.type == "w"]
            outer = [key for key, role in members if role != "inner"]
            found = self._tags(each)
            of_the_ring = len(each.tags) == 1 and len(outer) == 1 and outer[0] in tags
            there = each.visible and ("relation", each.id) not in self._deleted
            if there and (stands(found) or of_the_ring):
                relations[each.id] = _Relation(found, list(dict.fromkeys(members)))
        wanted = {key for each in relations.values() for key, _ in each.members} - ways.keys()
        near = set(ways)
        if wanted:
            filters = [osmium.filter.IdFilter(wanted)] if min(wanted) > 0 else []
            for way in (way for way in self._ways(*filters) if way.id in wanted):
                ways[way.id] = self._way(way)
                near.update([way.id] * self._is_near(way))
        areas = []
        for found, members in (relations[key] for key in sorted(relations)):
            if self._window and near.isdisjoint(key for key, _ in members):
                continue
            for key in (key for key, role in members if role != "inner" and key in tags):
                if not found or ("building:part" in found) == ("building:part" in tags[key]):
                    found = tags.pop(key) | found
            shape, closed = _area(
                [(ways[key].points, role) for key, role in members if key in ways]
            )
            whole = closed and all(key in ways and ways[key].whole for key, _ in members)
            areas.append((found, shape, whole and shape is not None))
        return areas

    def _ways(self, *filters: object) -> Iterator["osmium.osm.Way"]:
        with osmium.io.Reader(self._file, osmium.osm.WAY) as reader:
            for way in osmium.OsmFileIterator(reader, *filters, *self._locations):
                if way.visible and ("way", way.id) not in self._deleted:
                    yield way

    @cached_property
    def _locations(self) -> list[object]:
        """What gives ways their nodes' places, in whichever order the file has them; nothing, if
        it has no nodes, because its ways may then hold the places themselves."""
        if next(iter(osmium.FileProcessor(self._file, osmium.osm.NODE)), None) is None:
            return []
        kind = f"sparse_file_array,{self._scratch / 'nodes'}" if self._large else "flex_mem"
        self._index = osmium.index.create_map(kind)
        handler = osmium.NodeLocationsForWays(self._index)
        handler.ignore_errors()
        with osmium.io.Reader(self._file, osmium.osm.NODE) as reader:
            osmium.apply(reader, handler)
        return [handler]

    @cached_property
    def _drawn(self) -> dict[int, tuple[float, float]]:
        """The nodes that an editor has not uploaded. Osmium's index lacks their negative ids."""
        nodes = osmium.FileProcessor(self._file, osmium.osm.NODE)
        return {each.id: (each.lon, each.lat) for each in nodes if each.id < 0}

    def _points(self, way: "osmium.osm.Way") -> Iterator[tuple[float, float]]:
        for node in way.nodes:
            if (at := node.location).valid():
                yield at.lon, at.lat
            elif node.ref < 0 and node.ref in self._drawn:
                yield self._drawn[node.ref]

    def _way(self, way: "osmium.osm.Way") -> _Way:
        points = list(self._points(way))
        return _Way(points, len(points) == len(way.nodes))

    def _is_near(self, way: "osmium.osm.Way") -> bool:
        if not self._window:
            return True
        (south, west, north, east), first = self._box, next(self._points(way), None)
        if not (first and south - REACH_DEG < first[1] < north + REACH_DEG):
            return False
        longitudes, latitudes = zip(*self._points(way), strict=True)
        longitudes = tuple(beside(each, west) for each in longitudes)
        across = min(longitudes) <= east and max(longitudes) >= west
        return across and min(latitudes) <= north and max(latitudes) >= south

    def _tags(self, tagged: "osmium.osm.OSMObject") -> Tags:
        return {self._keys[key]: value for key, value in tagged.tags if key in self._keys}


def _opened(
    path: Path, scratch: Path, large: bool
) -> tuple["osmium.io.File", set[tuple[str, int]]]:
    """By its content, with what an editor has marked as deleted. Osmium gets a name of ours: it
    would take some for an address to download."""
    start, own = head(path), scratch / "map"
    kinds = {b"BZh": "osm.bz2", b"\x1f\x8b": "osm.gz"}
    kind = next((kind for mark, kind in kinds.items() if start.startswith(mark)), "osm")
    kind = "pbf" if b"OSMHeader" in start[:20] else kind
    with _OPENERS.get(kind, open)(path, "rb") as file:
        start = file.read(300)
        if kind == "pbf" or ((large or kind != "osm") and b"JOSM" not in start):
            own.symlink_to(path.resolve())
            return osmium.io.File(str(own), kind), set()
        data = start + file.read(footprints.MOST_WHOLE_BYTES)
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode(data, path).text)
    own.write_text(text, "utf-8")
    marked = re.findall(r"""<(way|relation)\s+id=["'](-?\d+)["'][^>]*action=["']delete""", text)
    return osmium.io.File(str(own), "osm"), {(name, int(key)) for name, key in marked}


def _is_ring(way: _Way) -> bool:
    return way.whole and len(way.points) > 3 and way.points[0] == way.points[-1]


def _ring(points: list[tuple[float, float]]) -> "shapely.Polygon | None":
    return shapely.polygons(points) if len(set(points)) > 2 else None


def _area(
    members: list[tuple[list[tuple[float, float]], str]],
) -> tuple["shapely.Geometry | None", bool]:
    """And whether all its rings were closed. Each ring changes what the larger ones left."""
    rings, closed = [], True
    for role in sorted({role for _, role in members}):
        lines = [points for points, each in members if each == role and len(points) > 1]
        pieces = shapely.MultiLineString([each for each in lines if each[0] != each[-1]])
        joined = [list(each.coords) for each in shapely.get_parts(shapely.line_merge(pieces))]
        for points in [each for each in lines if each[0] == each[-1]] + joined:
            closed &= points[0] == points[-1]
            if ring := _ring(points):
                rings.append((areal(ring), role))
    changes = {"outer": shapely.union, "inner": shapely.difference}
    area = shapely.Polygon()
    for ring, role in sorted(rings, key=lambda each: -each[0].area):
        area = areal(changes.get(role, shapely.symmetric_difference)(area, ring))
    return None if area.is_empty else area, closed
