"""The kinds of value that settings take, each with the ways that people write it."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from riskbeam.geodesy import known_projection

MOST_ZONES = 64
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _word(value: Any) -> Any:
    return re.sub("[- ]", "_", value.strip().lower()) if isinstance(value, str) else value


def is_file_name(text: str) -> bool:
    return bool(re.search(r"[./\\]", text))


def _word_or_path(value: Any) -> Any:
    return value if isinstance(value, str) and is_file_name(value) else _word(value)


def _in_hertz(value: Any) -> Any:
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", value.lower())
        if not match or match[2] not in _HERTZ:
            raise ValueError('should be a frequency such as 3.5e9 or "3.5 GHz"')
        value = round(float(match[1]) * _HERTZ[match[2]], 3)
    return value


def _hertz(value: Any) -> Any:
    value = _in_hertz(value)
    if isinstance(value, int | float) and not 1e6 <= value <= 1e12:
        raise ValueError('should lie between 1 MHz and 1 THz; it is in hertz: 3.5e9 or "3.5 GHz"')
    return value


def _bandwidth(value: Any) -> Any:
    value = _in_hertz(_no_boolean(value))
    if isinstance(value, int | float) and value and not 1e3 <= value <= 1e11:
        raise ValueError('should be 0, or 1 kHz to 100 GHz; it is in hertz: 100e6 or "100 MHz"')
    return value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("should be [lowest, highest]")
    return pair


def _zones(value: Any) -> Any:
    """Checked here, since each side of a union would complain in its own words."""
    if value is None or (isinstance(value, str) and value.strip()):
        return value
    given = _listed(value)
    if not all(type(each) in (int, float) and 0 < each <= 1e6 for each in given):
        raise ValueError("should be a GeoJSON file, or distances above 0, such as [50, 100]")
    if len(given) >= MOST_ZONES or sorted(set(given)) != list(given):
        raise ValueError(f"should be up to {MOST_ZONES - 1} rising distances, which part rings")
    return given or None


def _two_probabilities(value: Any) -> Any:
    return (value, round(1 - value, 15)) if type(value) in (int, float) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _two_offsets(value: Any) -> Any:
    return ((value, 0), (-value, 0)) if type(value) in (int, float) else value


def _sums_to_one(values: tuple[float, ...]) -> tuple[float, ...]:
    if abs(sum(values) - 1) > 1e-6:
        raise ValueError(f"should sum to 1, not to {sum(values):.6g}")
    return values


def _material(value: Any) -> Any:
    return {"itu": value} if isinstance(value, str) else value


def _with_suffixes(table: Any) -> Any:
    """Unquoted, TOML reads Blender's `wall.001` as the key `001` of a table `wall`."""
    if not isinstance(table, dict):
        return table
    joined: dict[str, Any] = {}
    for name, entry in table.items():
        numbered = [key for key in entry if key.isdecimal()] if isinstance(entry, dict) else []
        joined |= {f"{name}.{key}": entry[key] for key in numbered}
        if not numbered or len(numbered) < len(entry):
            joined[name] = {k: entry[k] for k in entry if k not in numbered} if numbered else entry
    return joined


def _linear(value: Any) -> Any:
    if (isinstance(value, str) and "db" in value.lower()) or (
        type(value) in (int, float) and value <= 0
    ):
        raise ValueError("should be a positive linear ratio, not dB: 100 for 20 dB")
    return value


Number = Annotated[float, BeforeValidator(_no_boolean)]
Whole = Annotated[int, BeforeValidator(_no_boolean)]
Length = Annotated[Number, Field(ge=-1e6, le=1e6)]
Coordinate = Annotated[Number, Field(ge=-1e8, le=1e8)]  # room for every map grid
Distance = Annotated[Number, Field(ge=0, le=1e6)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Span = Annotated[tuple[Coordinate, Coordinate], AfterValidator(_rising)]
Distances = Annotated[tuple[Distance, Distance], AfterValidator(_rising)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
Probabilities = Annotated[
    tuple[Fraction, ...], BeforeValidator(_two_probabilities), AfterValidator(_sums_to_one)
]
Word = BeforeValidator(_word)
WordOrPath = BeforeValidator(_word_or_path)
Hertz = Annotated[float, BeforeValidator(_hertz)]
Bandwidth = Annotated[float, BeforeValidator(_bandwidth)]
Projection = Annotated[str, BeforeValidator(known_projection)]
Ratio = Annotated[Number, BeforeValidator(_linear)]
Offsets = Annotated[tuple[tuple[Length, Length], ...], BeforeValidator(_two_offsets)]
Ring = Annotated[tuple[tuple[Coordinate, Coordinate], ...], Field(min_length=3)]
ThreeShares = Annotated[tuple[Fraction, Fraction, Fraction], AfterValidator(_sums_to_one)]
DistancesOrFile = Annotated[tuple[float, ...] | str | None, BeforeValidator(_zones)]
OneOrMore = BeforeValidator(_listed)
OrItuName = BeforeValidator(_material)
WithSuffixes = BeforeValidator(_with_suffixes)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
