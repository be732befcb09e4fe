"""From the names in a scene, and the `[materials]` table, to radio materials."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from riskbeam.errors import InputError, nearest_hint
from riskbeam.scenes.backend import mi, rt
from riskbeam.scenes.reading.files import loose
from riskbeam.settings import MaterialSettings
from riskbeam.settings.site import LOBES
from riskbeam.settings.toml_files import toml_key

ITU = rt.radio_materials.itu.ITU_MATERIALS_PROPERTIES
FALLBACK = "concrete"
LOWEST_CARRIER = 4e8  # of a cell
_ELECTRIC = ("relative_permittivity", "conductivity")
_PHYSICAL = (*_ELECTRIC, "thickness", "scattering_coefficient", "xpd_coefficient")
_COLOURS = ("color", "reflectance", "base_color")


@dataclass(frozen=True)
class XmlMaterial:
    kind: str
    properties: Mapping[str, object] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()  # properties that its ITU name overrules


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
    lobes: tuple[int, int, float] | None = None  # Sionna's alpha_r, alpha_i, lambda_; or Lambertian

    @property
    def bands(self) -> str:
        if not self.itu:
            return "any"
        return ", ".join(f"{low:g} to {high:g}" for low, high in sorted(ITU[self.itu])) + " GHz"

    def at(self, frequency: float) -> "Material":
        """At another carrier. Mobile bands go on below 1 GHz, where most of ITU's tables end, so
        their formulas are followed some way further."""
        if not self.itu:
            return self
        permittivity, conductivity = _itu_values(self.itu, frequency)
        if self.is_extrapolated(frequency):
            a, b, c, d = ITU[self.itu][min(ITU[self.itu])]
            permittivity, conductivity = a * (frequency / 1e9) ** b, c * (frequency / 1e9) ** d
        return replace(self, permittivity=permittivity, conductivity=conductivity)

    def is_extrapolated(self, frequency: float) -> bool:
        return bool(self.itu) and LOWEST_CARRIER <= frequency < 1e9 == 1e9 * min(ITU[self.itu])[0]

    def for_sionna(self) -> "rt.RadioMaterial":
        values = (self.thickness, self.permittivity, self.conductivity, self.scattering, self.xpd)
        colour = rt.ITURadioMaterial.ITU_MATERIAL_COLORS.get(self.itu, (0.5, 0.5, 0.5))
        material = rt.RadioMaterial(f"mat-{self.name}", *values, color=colour)
        if self.lobes:
            material.scattering_pattern = rt.BackscatteringPattern(*self.lobes)
        return material


def as_sionna_reads(name: str, outer: Mapping[str, object], stated: XmlMaterial) -> XmlMaterial:
    """In a scene's own file, a name such as `itu_brick` overrules all but type and thickness."""
    name = name.removeprefix("mat-")
    itu = str(outer.get("type", name[4:]))
    if itu not in ITU and not stated.properties.keys() & _ELECTRIC:
        itu = _spellings(itu)[-1] if stated.kind == "radio-material" else ""
    if name[:4] not in ("itu_", "itu-") or itu not in ITU:
        return stated
    kept: dict[str, object] = {"type": itu}
    if isinstance(outer.get("thickness"), float):
        kept["thickness"] = outer["thickness"]
    radio = stated.properties if "radio" in stated.kind else {}
    ignored = tuple(key for key in radio if key not in (*kept, *_COLOURS))
    return XmlMaterial("itu-radio-material", kept, ignored)


def resolve_materials(
    found: Mapping[str, XmlMaterial], table: Mapping[str, MaterialSettings], frequency: float,
    place: str, scattering: float = 0.0,
) -> dict[str, Material]:  # fmt: skip
    """By the id in the XML. `scattering` is that of those which state none."""
    entries = {_plain(key): entry for key, entry in table.items()}
    spellings = {spelling for key in found for spelling in _spellings(key)}
    for key in table:
        if _plain(key) not in spellings:
            hint = nearest_hint(key, map(_shown, found)) if found else "it has no materials"
            raise InputError(f"{place}: materials.{toml_key(key)} is not in the scene; {hint}")
    names = [_shown(key) for key in found]
    resolved = {}
    for key, xml in found.items():
        entry = next((entries[each] for each in _spellings(key) if each in entries), None)
        name = _shown(key) if names.count(_shown(key)) == 1 else key
        resolved[key] = _material(
            name, xml, entry or MaterialSettings(), frequency, place, scattering
        )
    return resolved


def _shown(key: str) -> str:
    return re.sub("(?i)^mat-", "", key)


def _plain(key: str) -> str:
    return re.sub("[- ]", "_", loose(_shown(key.strip())))


def _spellings(key: str) -> list[str]:
    """From the exact name to the loosest: without Blender's `.001`, then without `itu_`."""
    bare = re.sub(r"([._]\d+)+$", "", _plain(key))
    return [_plain(key), bare, bare.removeprefix("itu_")]


def _material(
    name: str, xml: XmlMaterial, entry: MaterialSettings, frequency: float, place: str,
    scattering: float,
) -> Material:  # fmt: skip
    def stated(key: str, default: float, low: float, high: float = math.inf) -> float:
        try:
            value = float(str(xml.properties.get(key, default)))
        except ValueError:
            value = math.nan
        if not (low <= value <= high and math.isfinite(value)):
            raise InputError(
                f"{place}: in the scene, {key} of the material {name} is "
                f"{xml.properties[key]!r}; make it a number in [{low:g}, {high:g}]"
            )
        return value

    _require_known(name, xml, place)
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
            itu = _spellings(str(xml.properties.get("type", name)))[-1]
            if itu not in ITU and xml.kind == "itu-radio-material":
                raise InputError(
                    f"{place}: in the scene, the material {name} has the type {itu!r}, which is "
                    f"no ITU material; {nearest_hint(itu, ITU)} Or map it under [materials]"
                )
            if itu not in ITU:
                itu, origin = FALLBACK, "fallback"
    permittivity, conductivity = _itu_values(itu, frequency) if itu else values
    lobes = (
        entry.alpha_r or 1,
        entry.alpha_i or 1,
        1.0 if entry.lambda_ is None else entry.lambda_,
    )
    return Material(
        name,
        itu,
        origin,
        permittivity or 1.0,
        conductivity or 0.0,
        entry.thickness or stated("thickness", rt.constants.DEFAULT_THICKNESS, 0),
        stated("scattering_coefficient", scattering, 0, 1)
        if entry.scattering is None
        else entry.scattering,
        stated("xpd_coefficient", 0, 0, 1) if entry.xpd is None else entry.xpd,
        lobes if entry.scattering_pattern in LOBES else None,
    )


def _require_known(name: str, xml: XmlMaterial, place: str) -> None:
    kinds = ("radio-material", "itu-radio-material")
    if xml.kind not in kinds and (xml.properties.keys() & _ELECTRIC or "radio" in xml.kind):
        raise InputError(
            f"{place}: in the scene, the material {name} is a <bsdf> of type {xml.kind!r}, which "
            f"riskbeam does not know for radio; {nearest_hint(xml.kind, kinds)}"
        )
    known = [*_PHYSICAL, *_COLOURS, *["type"] * (xml.kind == "itu-radio-material")]
    for key in xml.properties if xml.kind in kinds else ():
        if key not in known:
            raise InputError(
                f"{place}: in the scene, the material {name} has the unknown property {key}; "
                + nearest_hint(key, known)
            )


def _itu_values(itu: str, frequency: float) -> tuple[float, float]:
    try:
        permittivity, conductivity = rt.radio_materials.itu.itu_material(itu, mi.Float(frequency))
    except ValueError:
        return math.nan, math.nan
    return permittivity[0], conductivity[0]


def band_problems(
    materials: list[Material], frequency: float, setting: str = "scene.frequency_hz"
) -> list[str]:
    return [
        f"{frequency / 1e9:g} GHz is outside the band of the material {each.name} (ITU {each.itu}: "
        f"{each.bands}). Change {setting}, or override it under [materials]: "
        f"{toml_key(each.name)} = {{ permittivity = ..., conductivity = ... }}"
        for each in materials
        if math.isnan(each.permittivity)
    ]


def material_warnings(read: list[tuple[XmlMaterial, Material]]) -> Iterator[str]:
    """Where a material is read otherwise than its author may think."""
    for xml, material in read:
        if xml.ignored and material.origin == "scene":
            yield (
                f"The name {material.name} makes it the ITU material {material.itu}, as in Sionna, "
                f"which ignores its {', '.join(xml.ignored)}. Rename it to keep them"
            )
        elif material.origin == "scene" and not (material.itu or xml.properties.keys() & _ELECTRIC):
            yield (
                f"The material {material.name} states no relative_permittivity or conductivity, "
                "so it is vacuum, as in Sionna. State them, or map it under [materials]"
            )
    if names := [each.name for _, each in read if each.origin == "fallback"]:
        yield (
            f"These are not radio materials, and count as {FALLBACK}: {', '.join(names)}. "
            f'Map each under [materials], as in {toml_key(names[0])} = "brick"'
        )
