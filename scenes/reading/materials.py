"""From the names in a scene, and the `[materials]` table, to radio materials."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from riskbeam import settings
from riskbeam.errors import InputError, nearest_hint
from riskbeam.scenes.backend import mi, rt
from riskbeam.scenes.reading.xml_scene import XmlMaterial
from riskbeam.settings.toml_files import toml_key

ITU = rt.radio_materials.itu.ITU_MATERIALS_PROPERTIES
FALLBACK = "concrete"


@dataclass(frozen=True)
class Material:
    name: str
    itu: str | None
    origin: str  # "scene", "mapped" in the settings, or "fallback"
    permittivity: float  # NaN outside an ITU material's bands
    conductivity: float
    thickness: float
    scattering: float
    xpd: float

    @property
    def bands(self) -> str:
        if not self.itu:
            return "any"
        return ", ".join(f"{low:g} to {high:g}" for low, high in sorted(ITU[self.itu])) + " GHz"


def resolve_materials(
    found: Mapping[str, XmlMaterial], table: Mapping[str, settings.Material], frequency: float,
    place: str,
) -> dict[str, Material]:  # fmt: skip
    """By the id in the XML."""
    entries = {_plain(key): entry for key, entry in table.items()}
    spellings = {spelling for key in found for spelling in _spellings(key)}
    for key in table:
        if _plain(key) not in spellings:
            hint = nearest_hint(key, map(_shown, found))
            raise InputError(f"{place}: materials.{toml_key(key)} is not in the scene; {hint}")
    names = [_shown(key) for key in found]
    resolved = {}
    for key, xml in found.items():
        entry = next((entries[each] for each in _spellings(key) if each in entries), None)
        name = _shown(key) if names.count(_shown(key)) == 1 else key
        resolved[key] = _material(name, xml, entry or settings.Material(), frequency, place)
    return resolved


def _shown(key: str) -> str:
    return re.sub("(?i)^mat-", "", key)


def _plain(key: str) -> str:
    return re.sub("[- ]", "_", _shown(key.strip()).casefold())


def _spellings(key: str) -> list[str]:
    """From the exact name to the loosest: without Blender's `.001`, then without `itu_`."""
    bare = re.sub(r"([._]\d+)+$", "", _plain(key))
    return [_plain(key), bare, bare.removeprefix("itu_")]


def _material(
    name: str, xml: XmlMaterial, entry: settings.Material, frequency: float, place: str
) -> Material:
    def stated(key: str, default: float, low: float, high: float = math.inf) -> float:
        try:
            value = float(xml.properties.get(key, default))
        except ValueError:
            value = math.nan
        if not (low <= value <= high and math.isfinite(value)):
            raise InputError(
                f"{place}: in the scene, {key} of the material {name} is "
                f"{xml.properties[key]!r}; make it a number in [{low:g}, {high:g}]"
            )
        return value

    itu, values, origin = None, (entry.permittivity, entry.conductivity), "mapped"
    if entry.itu:
        itu = _spellings(entry.itu)[-1]
        if itu not in ITU:
            raise InputError(
                f"{place}: materials.{toml_key(name)} is {entry.itu!r}, which is no ITU material; "
                + nearest_hint(itu, ITU)
            )
    elif entry.permittivity is None:
        origin = "scene"
        if xml.kind == "radio-material":
            values = (stated("relative_permittivity", 1, 1), stated("conductivity", 0, 0))
        else:
            itu = _spellings(xml.properties.get("type", name))[-1]
            if itu not in ITU:
                itu, origin = FALLBACK, "fallback"
    permittivity, conductivity = _itu_values(itu, frequency) if itu else values
    return Material(
        name,
        itu,
        origin,
        permittivity or 1.0,
        conductivity or 0.0,
        entry.thickness or stated("thickness", rt.constants.DEFAULT_THICKNESS, 0),
        stated("scattering_coefficient", 0, 0, 1) if entry.scattering is None else entry.scattering,
        stated("xpd_coefficient", 0, 0, 1),
    )


def _itu_values(itu: str, frequency: float) -> tuple[float, float]:
    try:
        permittivity, conductivity = rt.radio_materials.itu.itu_material(itu, mi.Float(frequency))
    except ValueError:
        return math.nan, math.nan
    return permittivity[0], conductivity[0]


def band_problems(materials: list[Material], frequency: float) -> list[str]:
    return [
        f"{frequency / 1e9:g} GHz is outside the band of the material {each.name} (ITU {each.itu}: "
        f"{each.bands}). Change scene.frequency_hz, or override it under [materials]: "
        f"{toml_key(each.name)} = {{ permittivity = ..., conductivity = ... }}"
        for each in materials
        if math.isnan(each.permittivity)
    ]


def fallback_warnings(materials: list[Material]) -> list[str]:
    names = [each.name for each in materials if each.origin == "fallback"]
    if not names:
        return []
    return [
        f"These are not radio materials, and count as {FALLBACK}: {', '.join(names)}. "
        f'Map each under [materials], as in {toml_key(names[0])} = "brick"'
    ]
