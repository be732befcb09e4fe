"""The buildings of a GIS layer: GeoJSON, a GeoPackage or a Shapefile."""

import json
import re
import tempfile
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyogrio
import pyproj
import shapely

from riskbeam.errors import InputError, nearest_hint
from riskbeam.geodesy import from_degrees_to, transformed
from riskbeam.progress import counted
from riskbeam.scenes.building.kinds import head, incomplete, tail
from riskbeam.scenes.building.maps import footprints
from riskbeam.scenes.building.maps.attributes import Attributes, plain
from riskbeam.scenes.building.maps.footprints import Footprints, Window
from riskbeam.scenes.building.maps.tags import stands
from riskbeam.settings import SceneSettings
from riskbeam.tables.text import decode, read_bytes

MOST_TEXT_BYTES = 50_000_000  # of GeoJSON that may be in any encoding
_STARTS = {".gpkg": rb"SQLite format 3", ".shp": rb"'\n"}
_OF_BUILDINGS = r"build|bldg|footprint|geba|batiment|edifici|pand|^multipolygons$"
_CREDITS = "copyright|attribution|credits?|licen[sc]e|rights"
_ASSIGN = "assign the right one, as with `ogr2ogr -a_srs EPSG:CODE buildings.gpkg {}`"


class _Source(NamedTuple):
    name: str  # for GDAL
    written: int = 0  # the least number of features that the file has
    encoding: str | None = None


def read_layer(path: Path, window: Window | None, scene: SceneSettings) -> Footprints:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        source = _opened(path, Path(scratch))
        try:
            try:
                found = _read(path, source, window, scene)
            except UnicodeDecodeError:  # a Shapefile cuts names short, even inside a letter
                found = _read(path, source._replace(encoding="ISO-8859-1"), window, scene)
        except InputError:
            raise
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError) as error:
            cause = re.sub(r"(GeoJSON:)?" + re.escape(scratch) + "/map", path.stem, str(error))
            raise InputError(
                f"{path} cannot be read ({cause.split(';')[0][:200]}); export it again"
            ) from None
    texts = (str(each.message) for each in said if each.category is RuntimeWarning)
    lost = [text for text in texts if not re.search("Non closed|winding|same id", text)]
    more = [f"GDAL says of {path.name}: {text[:200]}" for text in lost[:1]] + incomplete(path)
    return replace(found, warnings=found.warnings + more)


def _opened(path: Path, scratch: Path) -> _Source:
    """Under a name of ours, and known to be what its suffix says: GDAL takes some names and some
    formats for an address to download."""
    suffix, start = path.suffix.lower(), head(path)
    if not re.match(_STARTS.get(suffix, rb"\W*\{"), start):
        raise InputError(f"{path} is empty, or is no {suffix} file inside; export it again")
    if suffix in _STARTS:
        for each in path.parent.iterdir():
            if each == path or (suffix == ".shp" and each.stem.lower() == path.stem.lower()):
                with suppress(FileExistsError):
                    (scratch / f"map{each.suffix.lower()}").symlink_to(each.resolve())
        for part in (".shx", ".dbf") if suffix == ".shp" else ():
            if not (scratch / f"map{part}").exists():
                raise InputError(f"{path} lacks its {part} file; copy all files of that name")
        return _Source(str(scratch / f"map{suffix}"))
    own = scratch / "map.geojson"
    if path.stat().st_size > MOST_TEXT_BYTES:
        own.symlink_to(path.resolve())
    else:
        own.write_bytes(start := decode(read_bytes(path), path).text.encode())
    start = re.sub(rb"\s", b"", start)
    if re.search(rb'(?i)"crs"\s*:\s*\{.{0,500}?"(href|url)"\s*:', start):
        raise _no_system(path, "only links to its coordinate system")
    return _Source(f"GeoJSON:{own}", start.count(b'"geometry":{'))


def _read(path: Path, source: _Source, window: Window | None, scene: SceneSettings) -> Footprints:
    layers = pyogrio.list_layers(source.name).tolist()
    chosen = {"layer": _layer(path, layers, scene.layer), "encoding": source.encoding}
    about = pyogrio.read_info(source.name, **chosen)
    crs, attributes = _system(path, about), Attributes(path, about["fields"].tolist(), scene)
    if not window and about["features"] > footprints.MOST_FOOTPRINTS:
        raise footprints.too_many(path, None)
    stated, ids, wkb, values = pyogrio.raw.read(
        source.name,
        **chosen,
        columns=attributes.wanted,
        bbox=_box(window, crs) if window else None,
        force_2d=True,
        return_fids=True,
        max_features=footprints.MOST_FOOTPRINTS + 1,
    )
    if len(wkb) > footprints.MOST_FOOTPRINTS:
        raise footprints.too_many(path, window)
    in_feet = "foot" in crs.axis_info[0].unit_name
    tags, said, doubts = attributes.read(
        dict(zip(stated["fields"], values, strict=True)), len(wkb), in_feet
    )
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(wkb, on_invalid="fix")  # closes a ring that was left open
    area, built = shapely.get_dimensions(shapes) == 2, np.array([*map(stands, tags)], bool)
    causes = {
        "with no polygon": (~area).sum(),
        "not tagged as a building": (area & ~built).sum(),
        'of another type than "Feature"': max(source.written - about["features"], 0),
    }
    if lost := int(sum(causes.values())):
        why = ", ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
        doubts.append(f"{counted(lost, 'feature')} of {path.name} left out: {why}")
    kept = np.flatnonzero(area & built)
    kept = kept[np.argsort(ids[kept], kind="stable")]  # a spatial index has an order of its own
    said = f" They are the layer {about['layer_name']}." * (len(layers) > 1) + said
    tags, credit = [tags[k] for k in kept], _credit(source, about)
    return Footprints(path, shapes[kept], about["crs"], tags, credit, doubts, said)


def _layer(path: Path, layers: list[list[str]], wanted: str | None) -> int:
    names = [name for name, _ in layers]
    if wanted and path.suffix.lower() == ".gpkg":
        if wanted not in names:
            raise InputError(f"{path} has no layer {wanted!r}; {nearest_hint(wanted, names)}")
        return names.index(wanted)
    areas = [name for name, kind in layers if kind and not re.search("Point|Line", kind)]
    likely = [name for name in areas if re.search(_OF_BUILDINGS, plain(name))] or areas
    if len(likely) > 1:
        raise InputError(
            f"{path} has several layers of polygons: {', '.join(areas)}. Name that of the "
            "buildings in scene.layer"
        )
    if not names:
        raise InputError(f"{path} has no layer, and so no buildings; export it again")
    return names.index(likely[0]) if likely else 0


def _no_system(path: Path, cause: str) -> InputError:
    sidecar = f"copy its {path.stem}.prj beside it, or " * (path.suffix.lower() == ".shp")
    return InputError(f"{path} {cause}; {sidecar}{_ASSIGN.format(path.name)}")


def _system(path: Path, about: dict[str, Any]) -> pyproj.CRS:
    crs = pyproj.CRS(about["crs"]) if about["crs"] else None
    if not crs or not (crs.is_projected or crs.is_geographic) or "undefined" in crs.name.lower():
        raise _no_system(path, "declares no coordinate system that places it on Earth")
    if crs.is_geographic and about["total_bounds"]:
        x, y = np.abs(about["total_bounds"]).reshape(2, 2).max(axis=0)
        if max(x, y) > 360:
            cause = (
                f"declares no coordinate system but degrees, and has numbers up to {max(x, y):,.0f}"
            )
            raise _no_system(path, cause)
    return crs


def _box(window: Window, crs: pyproj.CRS) -> tuple[float, ...] | None:
    xy = transformed(from_degrees_to(crs), window.outline[:, ::-1])
    if not np.isfinite(xy).all() or np.abs(window.outline).max() > 180:
        return None
    return (*xy.min(axis=0).tolist(), *xy.max(axis=0).tolist())


def _credit(source: _Source, about: dict[str, Any]) -> str:
    stated = (about["dataset_metadata"] or {}) | (about["layer_metadata"] or {})
    found = [text for key, text in stated.items() if re.search(_CREDITS, key.lower())]
    if about["driver"] == "GeoJSON":  # GDAL passes over the collection's own members
        members = _beside_features(Path(source.name.removeprefix("GeoJSON:")))
        for text in re.findall(rf'(?i)"(?:{_CREDITS})"\s*:\s*("(?:[^"\\]|\\.)*")', members):
            found.append(json.loads(text, strict=False))
    if not found and {"osm_id", "osm_way_id", "@id"}.intersection(about["fields"]):
        return footprints.OSM_CREDIT
    return "; ".join(found)[:500]


def _beside_features(path: Path) -> str:
    """The text of a collection before its features and after them."""
    start, end = (each(path).decode("utf-8", "ignore") for each in (head, tail))
    start = start.split('"features"')[0]
    for after_a_list in re.finditer(r'\]\s*,\s*(?=")', end):
        rest = end[after_a_list.end() :]
        with suppress(ValueError):  # only the top level ends with the file
            if "features" not in json.loads("{" + rest, strict=False):
                return start + rest
    return start
