"""The settings of a place: its scene, station and users. Lengths in metres, z up."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from riskbeam.geodesy import LOCAL, Frame
from riskbeam.settings.value_kinds import (
    Coordinate,
    Distances,
    Fraction,
    Hertz,
    Latitude,
    Longitude,
    Number,
    Offsets,
    OneOrMore,
    Probabilities,
    Projection,
    Ring,
    Section,
    Span,
    Whole,
    Word,
    WordOrPath,
    is_file_name,
)

SECTOR_DEG = 120.0
FARTHEST_BUILDING = 30_000  # metres from the origin of a map
FOR_MAPS = (
    "radius",
    "terrain",
    "layer",
    "height_field",
    "height_unit",
    "building_height",
    "storey_height",
)
LOBES = {"directive": ("alpha_r",), "backscattering": ("alpha_r", "alpha_i", "lambda_")}
Names = Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)]


class SceneSettings(Section):
    file: str = "munich"
    frequency_hz: Hertz = 3.5e9
    up: Annotated[Literal["z", "y"] | None, Word] = None
    indoor: bool | None = None
    origin: tuple[Latitude, Longitude] | None = None  # of x = y = 0
    projection: Projection = LOCAL
    radius: Number | None = Field(default=None, ge=1, le=FARTHEST_BUILDING)
    terrain: str | None = None
    layer: str | None = None
    height_field: str | None = None
    height_unit: Annotated[Literal["m", "ft"] | None, Word] = None
    building_height: Number = Field(default=12.0, ge=1, le=1000)
    storey_height: Number = Field(default=3.5, ge=1, le=20)
    scattering: Fraction = 0.0  # of the materials that state none
    twin: str | None = None

    @property
    def frame(self) -> Frame | None:
        return Frame.of(self.origin, self.projection)

    @property
    def placing(self) -> dict[str, Any]:
        """The settings that say where on Earth it lies."""
        return {"origin": self.origin, "projection": self.projection}


class MaterialSettings(Section):
    itu: Annotated[str | None, Word] = None
    permittivity: Number | None = Field(default=None, ge=1)
    conductivity: Number | None = Field(default=None, ge=0)
    thickness: Number | None = Field(default=None, gt=0)
    scattering: Fraction | None = None
    xpd: Fraction | None = None
    scattering_pattern: Annotated[
        Literal["lambertian", "directive", "backscattering"] | None, Word
    ] = None
    alpha_r: Whole | None = Field(default=None, ge=1, le=100)
    alpha_i: Whole | None = Field(default=None, ge=1, le=100)
    lambda_: Fraction | None = None

    @model_serializer(mode="wrap")
    def _as_format_1(self, usual: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Newer keys count only where they are set, so that no stored result goes stale."""
        newer = ("xpd", "scattering_pattern", *LOBES["backscattering"])
        return {k: v for k, v in usual(self).items() if v is not None or k not in newer}

    @model_validator(mode="after")
    def _pattern_has_them(self) -> Self:
        for key in LOBES["backscattering"]:
            having = [name for name in LOBES if key in LOBES[name]]
            if getattr(self, key) is not None and self.scattering_pattern not in having:
                names = " or ".join(f'"{name}"' for name in having)
                raise ValueError(f"sets {key}, which needs scattering_pattern = {names}")
        return self

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = (self.permittivity is not None) + (self.conductivity is not None)
        if given == 1 or (given and self.itu):
            raise ValueError("should give an ITU name, or both permittivity and conductivity")
        return self


class StationSettings(Section):
    position: tuple[Coordinate, Coordinate, Coordinate] | None = None
    azimuth_deg: Number | None = Field(default=None, ge=-360, le=360)
    bearing_deg: Number | None = Field(default=None, ge=-360, le=360)
    downtilt_deg: Number = Field(default=0.0, ge=-90, le=90)
    antennas: Whole = Field(default=8, ge=1, le=256)
    rows: Whole = Field(default=1, ge=1, le=64)
    pattern: Annotated[str, WordOrPath] = "tr38901"
    electrical_tilt_deg: Number | None = Field(default=None, ge=-90, le=90)
    horizontal_beamwidth_deg: Number | None = Field(default=None, ge=1, le=360)
    vertical_beamwidth_deg: Number | None = Field(default=None, ge=1, le=180)
    gain_dbi: Number | None = Field(default=None, ge=-30, le=60)
    front_to_back_db: Number | None = Field(default=None, ge=1, le=100)

    @model_validator(mode="after")
    def _one_direction_and_one_antenna(self) -> Self:
        both = self.azimuth_deg is not None and self.bearing_deg is not None
        if both and abs((self.azimuth_deg + self.bearing_deg + 90) % 360 - 180) > 1e-6:  # type: ignore[operator]
            raise ValueError("gives azimuth_deg and bearing_deg, which disagree; keep one")
        widths = (self.horizontal_beamwidth_deg, self.vertical_beamwidth_deg)
        if not all(widths) and (any(widths) or self.gain_dbi is not None or self.front_to_back_db):
            raise ValueError(
                "should give both horizontal_beamwidth_deg and vertical_beamwidth_deg for a sector"
            )
        if all(widths) and self.pattern != "tr38901":
            raise ValueError("should give a pattern or beamwidths, not both")
        return self

    @property
    def facing_deg(self) -> float | None:
        """The azimuth, whichever way it was given."""
        if self.azimuth_deg is None and self.bearing_deg is not None:
            return (270 - self.bearing_deg) % 360 - 180
        return self.azimuth_deg

    @property
    def pattern_file(self) -> str | None:
        return self.pattern if is_file_name(self.pattern) else None


class NetworkSettings(Section):
    cells: str | None = None
    load: Fraction = 1.0


class UserSettings(Section):
    x: Span | None = None
    y: Span | None = None
    distance: Distances | None = None
    area: str | tuple[Ring, ...] | None = None  # a GeoJSON file; once that is read, its rings
    sector_deg: Number = Field(default=SECTOR_DEG, gt=0, le=360)
    height: Number = Field(default=1.5, gt=0, le=1000)
    floor: Coordinate | None = None
    ground: Names | None = None  # ids of shapes, their meshes' files, or materials

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("should give both x and y, or neither to have them proposed")
        if self.x and self.distance:
            raise ValueError("should give x and y for a rectangle, or distance for a sector")
        if self.area and (self.x or self.distance):
            raise ValueError("should give area for a polygon, or x and y, or distance; not two")
        if self.ground and self.floor is not None:
            raise ValueError("should give floor for a level, or ground for a surface, not both")
        if self.sector_deg != SECTOR_DEG and not self.distance:
            raise ValueError("gives sector_deg, which needs distance = [nearest, farthest]")
        return self


class LocationErrorSettings(Section):
    offsets: Offsets = Field(default=((6.0, 0.0), (-6.0, 0.0)), min_length=1, max_length=64)
    probabilities: Probabilities = (0.85, 0.15)
    spread: Number = Field(default=0.0, ge=0, le=1000)
