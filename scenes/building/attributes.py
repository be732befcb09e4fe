"""Which attributes of a GIS layer hold a building's height, its storeys and its material."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from riskbeam.errors import InputError, nearest_hint
from riskbeam.scenes.building.tags import KEYS

_HEIGHT = r"height|heigh$|hgt|(^|_)ht(_|$)|^h$|ho?e?he|hoeh|hauteur|altura|altezza|hoogte|hojd"
_STOREYS = (
    r"(num|no|n|nb|nr|number|anzahl|building|bldg)?_?(of_|d_)?"
    r"(levels|floors|storeys|stories|etages|geschosse|plantas|piani)|building_l(ev?)?"
)
_ANOTHER = (  # of something else, or said about it
    r"min|base|ground|grnd|terr|sol$|floor|stor|eave|trauf|sea|abs|asl|msl|nap$|nhn|elev|"
    r"source|src|date|unit|acc|err|conf|method|type|class|var$|^maxheight$"
)
_STATISTIC = "max|mean|avg|median"  # beside which a min_height is the lowest point of the roof
_ALIASES = {
    "building_p": "building:part",
    "min_floor": "building:min_level",
    "facade_material": "building:facade:material",
    "building_m": "building:material",
}


def plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", letters.lower()).strip("_")


def in_feet(name: str) -> bool:
    return bool(re.search(r"(ft|feet)$", plain(name)))


def in_metres(name: str) -> bool:
    return bool(re.search(r"_(m|meters?|metres?)$", plain(name)))


def tag_columns(names: Sequence[str], height_field: str | None, path: Path) -> dict[str, str]:
    """For each tag that the layer has, its attribute."""
    keys = {plain(key): key for key in KEYS} | _ALIASES
    found = {keys[plain(name)]: name for name in names if plain(name) in keys}
    for name in (name for name in names if re.fullmatch(_STOREYS, plain(name))):
        found.setdefault("building:levels", name)
    if "building" not in found:  # outside OpenStreetMap, these mean other things
        found.pop("roof:height", None)
        if any(re.search(_HEIGHT, k) and re.search(_STATISTIC, k) for k in map(plain, names)):
            found.pop("min_height", None)
    if height_field:
        alike = [name for name in names if plain(name) == plain(height_field)]
        if height_field not in names and len(alike) != 1:
            hint = nearest_hint(height_field, names) if names else "it has none"
            raise InputError(
                f"scene.height_field {height_field!r} is no attribute of {path}; {hint}"
            )
        found = {key: name for key, name in found.items() if key != "building:height"}
        return found | {"height": height_field if height_field in names else alike[0]}
    if found.keys() & {"height", "building:height"}:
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
