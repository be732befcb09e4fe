"""The buildings of a GIS layer: GeoJSON, a GeoPackage or a Shapefile."""

import json
import re
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError, first_few, nearest_hint
from riskbeam.geodesy import from_degrees_to, transformed
from riskbeam.scenes.building.kinds import head, incomplete
from riskbeam.scenes.building.maps import footprints
from riskbeam.scenes.building.maps.attributes import (
    is_of_use,
    named_attribute,
    plain,
    tag_columns,
    unit_in,
)
from riskbeam.scenes.building.maps.footprints import Footprints, Shapes, Tags, Window, counted
from riskbeam.scenes.building.maps.tags import OPEN_LAND, stands
from riskbeam.settings import SceneSettings
from riskbeam.tables.text import decode, read_bytes

MOST_TEXT_BYTES = 50_000_000  # of GeoJSON that may be in any encoding
_STARTS = {".gpkg": rb"SQLite format 3", ".shp": rb"'\n"}
_OF_BUILDINGS = r"build|bldg|footprint|geba|batiment|edifici|pand|^multipolygons$"
_OSM_BUILDINGS = {"yes", "no", "house", "apartments", "residential", "commercial", "university"}
_PACKED = {"other_tags", "all_tags", "tags"}  # attributes that hold many tags each
_CREDITS = "copyright|attribution|credits?|licen[sc]e|rights"
_ASSIGN = "assign the right one, as with `ogr2ogr -a_srs EPSG:CODE buildings.gpkg {}`"


def read_layer(path: Path, window: Window | None, scene: SceneSettings) -> Footprints:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            source = _opened(path, Path(scratch))
            try:
                found = _read(path, source, window, scene, None)
            except UnicodeDecodeError:  # a Shapefile cuts names short, even inside a letter
                found = _read(path, source, window, scene, "ISO-8859-1")
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = re.sub(r"(GeoJSON:)?" + re.escape(scratch) + "/map", path.stem, str(error))
            raise InputError(
                f"{path} cannot be read ({cause.split(';')[0][:200]}); export it again"
            ) from None
    texts = (str(each.message) for each in said if each.category is RuntimeWarning)
    if lost := [text for text in texts if not re.search("Non closed|winding|same id|JSON", text)]:
        found.warnings.append(f"GDAL says of {path.name}: {lost[0][:200]}")
    return found


def _opened(path: Path, scratch: Path) -> str:
    """Under a name of ours, and known to be what its suffix says: GDAL takes some names and some
    formats for an address to download."""
    suffix, start = path.suffix.lower(), head(path)
    if not re.match(_STARTS.get(suffix, rb"\W*\{"), start):
        raise InputError(f"{path} is empty, or is no {suffix} file inside; export it again")
    if suffix in _STARTS:
        for each in path.parent.iterdir():
            if each.stem.lower() == path.stem.lower() and (
                each.stem == path.stem or suffix == ".shp"
            ):
                with suppress(FileExistsError):
                    (scratch / f"map{each.suffix.lower()}").symlink_to(each.resolve())
        for part in (".shx", ".dbf") if suffix == ".shp" else ():
            if not (scratch / f"map{part}").exists():
                raise InputError(f"{path} lacks its {part} file; copy all files of that name")
        return str(scratch / f"map{suffix}")
    own = scratch / "map.geojson"
    if path.stat().st_size > MOST_TEXT_BYTES:
        own.symlink_to(path.resolve())
    else:
        own.write_bytes(start := decode(read_bytes(path), path).text.encode())
    if re.search(rb'(?i)"crs"\s*:\s*\{.{0,500}?"(href|url)"\s*:', re.sub(rb"\s", b"", start)):
        raise _no_system(path, "only links to its coordinate system")
    return f"GeoJSON:{own}"


def _read(
    path: Path, source: str, window: Window | None, scene: SceneSettings, encoding: str | None
) -> Footprints:
    layer = _layer(path, layers := pyogrio.list_layers(source).tolist(), scene.layer)
    about = pyogrio.read_info(source, layer=layer, encoding=encoding)
    crs, names = _system(path, about), about["fields"].tolist()
    if not window and about["features"] > footprints.MOST_FOOTPRINTS:
        raise footprints.too_many(path, None)
    named = [named_attribute(scene.height_field, names, path)] if scene.height_field else []
    stated, ids, wkb, values = pyogrio.raw.read(
        source,
        layer=layer,
        columns=[*{*filter(is_of_use, names), *named, *_PACKED.intersection(names)}],
        bbox=_box(window, crs) if window else None,
        force_2d=True,
        encoding=encoding,
        return_fids=True,
        max_features=footprints.MOST_FOOTPRINTS + 1,
    )
    if len(wkb) > footprints.MOST_FOOTPRINTS:
        raise footprints.too_many(path, window)
    texts = {
        name: [*map(_text, each.tolist())]
        for name, each in zip(stated["fields"], values, strict=True)
    }
    filled = [name for name, each in texts.items() if {*each} - {"", "0"}]
    columns = tag_columns(filled, next(iter(named), None), path)
    tags, shapes = _tags(texts, columns, len(wkb)), _shapes(wkb)
    area, built = shapely.get_dimensions(shapes) == 2, np.array([*map(stands, tags)], bool)
    kept, found = np.flatnonzero(area & built), _doubts(path, names, columns, crs, scene)
    if len(kept) < len(wkb):
        found.append(
            f"{counted(len(wkb) - len(kept), 'feature')} of {path.name} left out: "
            f"{(~area).sum():,} with no polygon, {(area & ~built).sum():,} not tagged as a building"
        )
    kept = kept[np.argsort(ids[kept], kind="stable")]  # a spatial index has an order of its own
    chosen = f" They are the layer {about['layer_name']}." * (len(layers) > 1)
    if (height := columns.get("height", "height")) != "height":
        chosen += f" The heights are those of {height}."
    credit = _credit(path, about)
    return Footprints(
        path,
        shapes[kept],
        about["crs"],
        [tags[k] for k in kept],
        credit,
        found + incomplete(path),
        chosen,
    )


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


def _shapes(wkb: Numbers) -> Shapes:
    """None for what is no geometry. A ring that was left open is closed."""
    return shapely.from_wkb(wkb, on_invalid="fix")


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.10g}"
    return json.dumps(value) if isinstance(value, dict) else "" if value is None else str(value)


def _tags(texts: dict[str, list[str]], columns: dict[str, str], count: int) -> list[Tags]:
    """Every feature is a building, unless the layer comes from OpenStreetMap and says which are."""
    tags: list[Tags] = [{} for _ in range(count)]
    for name in sorted(_PACKED & texts.keys()):
        for found, text in zip(tags, texts[name], strict=True):
            found |= re.findall(r'"([\w:]+)"\s*(?:=>|:)\s*"((?:[^"\\]|\\.)*)"', text)
    for key, name in columns.items():
        unit = unit_in(name) or unit_in(columns.get("height", "")) * (key == "min_height")
        for found, text in zip(tags, texts[name], strict=True):
            if text := text.strip():
                found[key] = text + unit * text[-1].isdigit()
    tagged = any(each.get("building") in _OSM_BUILDINGS for each in tags)
    for each in tags:
        if each.pop("type", "") == "building_part":  # as Overture has it
            each["building:part"] = "yes"
        if each.pop("is_underground", "").lower() in ("1", "true"):
            each["location"] = "underground"
        tall = each.keys() & {"height", "building:levels"} and each.keys().isdisjoint(OPEN_LAND)
        if not stands(each) and (tall or not tagged):
            each.setdefault("building", "yes")
    return tags


def _doubts(
    path: Path, names: list[str], columns: dict[str, str], crs: pyproj.CRS, scene: SceneSettings
) -> list[str]:
    if path.suffix.lower() == ".shp" and any(re.fullmatch(r"building_\d", k) for k in names):
        return [
            f"{path.name} has cut the names of several tags to the same ten letters, so heights "
            "and materials may be misread. Export a GeoPackage instead"
        ]
    height = columns.get("height") or columns.get("building:height") or columns.get("est_height")
    if not height and names and _PACKED.isdisjoint(names) and "building:levels" not in columns:
        return [
            f"No attribute of {path.name} ({first_few(names)}) is known as a height. If one is, "
            "name it in scene.height_field"
        ]
    unsaid = height and not (scene.height_unit or unit_in(height))
    if unsaid and "foot" in crs.axis_info[0].unit_name:
        return [
            f"The coordinates of {path.name} are in feet, but {height} is read as metres. Say "
            'which it is with scene.height_unit = "ft" or "m"'
        ]
    return []


def _credit(path: Path, about: dict[str, Any]) -> str:
    stated = (about["dataset_metadata"] or {}) | (about["layer_metadata"] or {})
    found = [text for key, text in stated.items() if re.search(_CREDITS, key.lower())]
    if about["driver"] == "GeoJSON":  # GDAL passes over the collection's own members
        start = head(path).decode("utf-8", "ignore").split('"features"')[0]
        for text in re.findall(rf'(?i)"(?:{_CREDITS})"\s*:\s*("(?:[^"\\]|\\.)*")', start):
            found.append(json.loads(text, strict=False))
    if not found and {"osm_id", "osm_way_id", "@id"}.intersection(about["fields"]):
        return footprints.OSM_CREDIT
    return "; ".join(found)[:500]
