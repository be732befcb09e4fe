"""The attributes of a GIS layer as OpenStreetMap's tags: which hold a height, and in what unit."""

import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError, first_few, nearest_hint
from riskbeam.scenes.building.maps.footprints import Tags
from riskbeam.scenes.building.maps.tags import KEYS, OPEN_LAND, stands
from riskbeam.settings import SceneSettings

_HEIGHT = r"height|heigh$|hgt|(^|_)ht(_|$)|^h$|ho?e?he|hoeh|hauteur|altura|altezza|hoogte|hojd"
_STOREYS = (
    r"(num|no|n|nb|nr|number|anzahl|building|bldg)?_?(of_|d_)?"
    r"(levels|floors|storeys|stories|etages|geschosse|plantas|piani)|building_l(ev?)?"
)
_ANOTHER = (  # of something else, or said about it
    r"min|base|ground|grnd|terr|sol$|gelaen|gelande|boden|maaiveld|suelo|"
    r"floor|stor|eave|trauf|sea|abs|asl|msl|nap$|nhn|elev|"
    r"source|src|date|unit|acc|err|conf|method|type|class|var$|^maxheight$"
)
_OSM_BUILDINGS = {"yes", "no", "house", "apartments", "residential", "commercial", "university"}
_PACKED = {"other_tags", "all_tags", "tags"}  # attributes that hold many tags each
_STATISTIC = "(?!^maxheight)(max|mean|avg|median)"  # min_height is then of the roof


def plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", letters.lower()).strip("_")


_KEYS = {plain(key): key for key in KEYS} | {
    "is_underground": "is_underground",
    "type": "type",
    "building_p": "building:part",
    "min_floor": "building:min_level",
    "facade_material": "building:facade:material",
    "building_m": "building:material",
}


def _unit_in(name: str) -> str:
    """As the name of an attribute states it, or empty."""
    units = {"ft": r"(ft|feet)(_|$)", "cm": r"cm(_|$)", "m": r"_(m|meters?|metres?)(_|$)"}
    return next((unit for unit, each in units.items() if re.search(each, plain(name))), "")


class Tagged(NamedTuple):
    tags: list[Tags]
    chosen: str  # in sentences: the attributes that were taken
    warnings: list[str]


class Attributes:
    """Of one layer."""

    def __init__(self, path: Path, names: list[str], scene: SceneSettings) -> None:
        self._path, self._names, self._unit = path, names, scene.height_unit
        self._height = scene.height_field and _named(scene.height_field, names, path)

    @property
    def wanted(self) -> list[str]:
        """Those that may say anything that shapes a scene."""
        return [
            name
            for name, key in zip(self._names, map(plain, self._names), strict=True)
            if name in (self._height, *_PACKED)
            or key in _KEYS
            or re.search(_HEIGHT, key)
            or re.fullmatch(_STOREYS, key)
        ]

    def read(self, values: Mapping[str, Numbers], count: int, in_feet: bool) -> Tagged:
        """`in_feet` says whether the layer's coordinates are."""
        texts = {name: [*map(_text, each.tolist())] for name, each in values.items()}
        filled = [name for name, each in texts.items() if {*each} - {"", "0"}]
        columns = _tag_columns(filled, self._height, self._path)
        chosen = "".join(
            f" The {noun} are those of {columns[key]}."
            for key, noun in (("height", "heights"), ("building:levels", "storeys"))
            if columns.get(key, key) != key
        )
        return Tagged(_tags(texts, columns, count), chosen, self._doubts(columns, in_feet))

    def _doubts(self, columns: dict[str, str], in_feet: bool) -> list[str]:
        path, names = self._path, self._names
        if path.suffix.lower() == ".shp" and any(re.fullmatch(r"building_\d", k) for k in names):
            return [
                f"{path.name} has cut the names of several tags to the same ten letters, so "
                "heights and materials may be misread. Export a GeoPackage instead"
            ]
        height = (
            columns.get("height") or columns.get("building:height") or columns.get("est_height")
        )
        if not height and names and _PACKED.isdisjoint(names) and "building:levels" not in columns:
            return [
                f"No attribute of {path.name} ({first_few(names)}) is known as a height. If one "
                "is, name it in scene.height_field"
            ]
        unsaid = height and not (self._unit or _unit_in(height))
        if unsaid and in_feet:
            return [
                f"The coordinates of {path.name} are in feet, but {height} is read as metres. "
                'Say which it is with scene.height_unit = "ft" or "m"'
            ]
        return []


def _named(wanted: str, names: Sequence[str], path: Path) -> str:
    alike = [name for name in names if plain(name) == plain(wanted)]
    if wanted not in names and len(alike) != 1:
        hint = nearest_hint(wanted, names) if names else "it has none"
        raise InputError(f"scene.height_field {wanted!r} is no attribute of {path}; {hint}")
    return wanted if wanted in names else alike[0]


def _tag_columns(names: Sequence[str], height_field: str | None, path: Path) -> dict[str, str]:
    """For each tag that the layer has, its attribute."""
    found = {_KEYS[plain(name)]: name for name in names if plain(name) in _KEYS}
    for name in (name for name in names if re.fullmatch(_STOREYS, plain(name))):
        found.setdefault("building:levels", name)
    if "building" not in found:  # outside OpenStreetMap, it is the whole height
        found.pop("roof:height", None)
    if any(re.search(_HEIGHT, k) and re.search(_STATISTIC, k) for k in map(plain, names)):
        found.pop("min_height", None)
    if height_field:
        found.pop("building:height", None)
        return found | {"height": height_field}
    if found.keys() & {"height", "building:height", "est_height"}:
        return found
    likely = [
        name
        for name in names
        if re.search(_HEIGHT, plain(name)) and not re.search(_ANOTHER, plain(name))
        if name not in found.values()
    ]
    if len(likely) > 1:
        raise InputError(
            f"{path} has several attributes that may be a building's height: {', '.join(likely)}. "
            "Name the one that is its height above the ground in scene.height_field"
        )
    return found | {"height": likely[0]} if likely else found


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
        unit = _unit_in(name) or _unit_in(columns.get("height", "")) * (key == "min_height")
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
