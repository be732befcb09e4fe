"""Which attributes of a GIS layer hold a building's height, its storeys and its material."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from riskbeam.errors import InputError, nearest_hint
from riskbeam.scenes.building.maps.tags import KEYS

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


def unit_in(name: str) -> str:
    """As the name of an attribute states it, or empty."""
    units = {"ft": r"(ft|feet)(_|$)", "cm": r"cm(_|$)", "m": r"_(m|meters?|metres?)(_|$)"}
    return next((unit for unit, each in units.items() if re.search(each, plain(name))), "")


def is_of_use(name: str) -> bool:
    """Whether the attribute may say anything that shapes a scene."""
    key = plain(name)
    return key in _KEYS or bool(re.search(_HEIGHT, key) or re.fullmatch(_STOREYS, key))


def named_attribute(wanted: str, names: Sequence[str], path: Path) -> str:
    alike = [name for name in names if plain(name) == plain(wanted)]
    if wanted not in names and len(alike) != 1:
        hint = nearest_hint(wanted, names) if names else "it has none"
        raise InputError(f"scene.height_field {wanted!r} is no attribute of {path}; {hint}")
    return wanted if wanted in names else alike[0]


def tag_columns(names: Sequence[str], height_field: str | None, path: Path) -> dict[str, str]:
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
