"""What a column's header says: its name, however it is spelled, and its unit."""

import math
import re
import unicodedata


def _spelled(values: dict[str, float]) -> dict[str, float]:
    return {name: value for names, value in values.items() for name in names.split()}


METRES = _spelled(
    {
        "m metre metres meter meters": 1.0,
        "km kilometre kilometres kilometer kilometers": 1e3,
        "dm": 0.1,
        "cm centimetre centimetres centimeter centimeters": 0.01,
        "mm millimetre millimetres millimeter millimeters": 1e-3,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "yd yds yard yards": 0.9144,
        "mi mile miles": 1609.344,
    }
)
DEGREES = _spelled({"° deg degree degrees": 1.0, "rad radian radians": 180 / math.pi})
# Each unit of power, and what to add to its level in dB for dBm; NaN where that is unknown.
DECIBELS = _spelled({"dbm": 0, "dbw": 30, "db dbfs dbi dbuv dbμv dbmv": math.nan})
LINEAR = _spelled({"w": 30, "mw": 0, "uw μw": -30, "nw": -60, "pw": -90, "linear lin": math.nan})
UNITS = frozenset([*METRES, *DEGREES, *DECIBELS, *LINEAR])

_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
_BARE = "|".join(sorted(UNITS - {"in", "°"}))
_UNIT = re.compile(rf"[(\[]((?!\d+[)\]]).*?)[)\]]\s*$|[\s_/]({_BARE})\s*$|(°)$")
_LONGEST = 200


def folded(text: str) -> str:
    """Without case, invisible characters, and Unicode's several ways to write one letter."""
    if not text.isascii():
        visible = "".join(each for each in text if unicodedata.category(each) != "Cf")
        text = unicodedata.normalize("NFKC", visible)
    return " ".join(text.casefold().split())


def column_name(header: str) -> str:
    """A header without its unit: ` Beam 3 (dBm)` is `beam 3`."""
    return _UNIT.sub("", folded(header[:_LONGEST])).strip()


def column_key(header: str) -> str:
    """A header without case, spacing and unit: ` Beam 3 (dBm)` is `beam3`."""
    key = re.sub(r"[\W_]", "", column_name(header))
    return _ALIASES.get(key, key)


def column_unit(header: str) -> str:
    """Whatever stands in the unit's place, known or not."""
    match = _UNIT.search(folded(header[:_LONGEST]))
    return "".join(match.groups("")).strip().removeprefix("in ") if match else ""


def unit_words(header: str) -> list[str]:
    """The words and numbers in the unit's place; a datum's name is neither."""
    note = re.sub(r"(wgs|epsg|etrs|utm|zone|nad)[\s:-]*\d+[ns]?", "", column_unit(header))
    return re.findall(r"[^\W\d_]+|\d+|°", note)
