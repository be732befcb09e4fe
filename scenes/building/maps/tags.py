"""What a building's tags say of its height and its material."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from riskbeam.scenes.building.maps.footprints import Tags
from riskbeam.settings import SceneSettings
from riskbeam.tables.headers import METRES

FOOT = METRES["ft"]
LOWEST, HIGHEST = 0.1, 900.0  # metres; maps write 0, -1 or 999 for a height that is unknown
CANOPY = 0.3  # metres: the thickness of a roof that has no walls
USUAL_MATERIAL = "concrete"
_MATERIALS = {  # ITU types, each with the words for it
    "brick": "brick|clinker",
    "glass": "glass|mirror",
    "wood": "wood|timber|log",
    "metal": "metal|steel|alumini?um|copper|zinc|iron|tin\\b",
    "marble": "marble|\\w*stone|granite",
    "concrete": "concrete|cement|plaster|stucco",
}
MATERIALS = tuple(_MATERIALS)
_OF_MATERIALS = ("building:facade:material", "building:material", "material")
OPEN_LAND = ("landuse", "natural", "leisure", "barrier", "place")  # may have a height too
KEYS = (
    "building", "building:part", "height", "building:height", "est_height", "min_height",
    "building:min_height", "building:levels", "building:min_level", "roof:levels", "roof:height",
    "building:levels:underground", "location", "parking", "tunnel", "layer",
    *OPEN_LAND, *_OF_MATERIALS,
)  # fmt: skip
_ABSENT = {
    "",
    "0",
    "no",
    "none",
    "nan",
    "null",
    "false",
    "demolished",
    "destroyed",
    "razed",
    "proposed",
    "planned",
}
_NUMBER = r"(\d+(?:[.,]\d*)?|\.\d+)"
_FEET, _INCHES = "(?:'|\u2019|\u2032|ft\\.?|feet|foot)", "(?:\"|''|\u201d|\u2033|in)"
Source = Literal["known", "derived", "assumed"]


class Building(NamedTuple):
    """Heights are above its foot."""

    low: float
    high: float
    source: Source  # of `high`
    material: str | None
    is_part: bool
    is_outline: bool  # may be both
    unread: str | None  # a value that said nothing of use
    grounded: bool = False  # though the map has it raised


def stands(tags: Tags) -> bool:
    """Whether this is a building, or a part of one, that is there and above the ground."""
    cellar = "building:levels:underground" in tags and tags.get("building:levels") == "0"
    buried = cellar or "underground" in (tags.get("location"), tags.get("parking"))
    buried |= tags.get("tunnel") == "yes" and tags.get("layer", "").startswith("-")
    return not buried and (_is(tags, "building") or _is(tags, "building:part"))


def building(tags: Tags, scene: SceneSettings) -> Building:
    storey, unit = scene.storey_height, FOOT if scene.height_unit == "ft" else 1.0
    unread = []

    def read(unit: float, *keys: str) -> float:
        """The first that can be read, or 0."""
        for key in (key for key in keys if key in tags):
            if LOWEST <= (value := _metres(tags[key], unit)) <= HIGHEST:
                return value
            unread.extend([f"{key}={tags[key][:20]}"] * (value != 0))
        return 0.0

    canopy = not {"roof", "carport"}.isdisjoint(map(tags.get, ("building", "building:part")))
    low = read(unit, "min_height", "building:min_height") or read(storey, "building:min_level")
    source: Source = "known"
    if not (high := read(unit, "height", "building:height", "est_height")):
        high, source = read(storey, "building:levels"), "derived"
        high += (read(unit, "roof:height") or read(storey, "roof:levels")) if high else 0
    if bridge := tags.get("building") == "bridge":
        low = low or storey * (not 0 < high <= storey)
    if 0 < high <= low:
        unread.append(f"a top of {high:g} m under a base of {low:g} m")
    if high <= low:
        usual = CANOPY if canopy or bridge else scene.building_height
        high, source = max(usual, low + (CANOPY if canopy and low else storey)), "assumed"
    if canopy and not low:
        low = max(high - CANOPY, 0)
    stated = (_material(tags[key]) for key in _OF_MATERIALS if key in tags)
    material, is_part = next(filter(None, stated), None), _is(tags, "building:part")
    return Building(
        low, high, source, material, is_part, _is(tags, "building"), next(iter(unread), None)
    )


def _is(tags: Tags, key: str) -> bool:
    return tags.get(key, "").strip().lower() not in _ABSENT


@lru_cache(4096)
def _metres(text: str, unit: float) -> float:
    """`unit` is that of a bare number. Of a list or a range, the most; -1 if it is no length."""
    found = []
    for part in re.split(r";|(?<=\d)\s*[-\u2013]\s*(?=\d)", text.lower()):
        part = part.strip().lstrip("~+ ")
        part = re.sub(rf"^(\d),(\d{{3}}\s*{_FEET})", r"\1\2", part)
        if given := re.fullmatch(rf"{_NUMBER}\s*(cm|m\.?|met(?:er|re)s?)?", part):
            found.append(_number(given[1]) * {None: unit, "cm": 0.01}.get(given[2], 1))
        elif given := re.fullmatch(rf"{_NUMBER}\s*{_FEET}\s*(?:{_NUMBER}\s*{_INCHES}?)?", part):
            found.append((_number(given[1]) + _number(given[2] or "0") / 12) * FOOT)
    return max(found, default=-1)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


@lru_cache(4096)
def _material(text: str) -> str | None:
    """The first that the text names."""
    words = text.lower().replace("_", " ")
    found = ((re.search(rf"\b({each})", words), name) for name, each in _MATERIALS.items())
    return min(((at.start(), name) for at, name in found if at), default=(0, None))[1]
