"""An experiment: every setting with its default and its range. Lengths in metres, z up."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from riskbeam.formats.dataset_layout import DatasetKind
from riskbeam.settings.first_keys import FIRST_KEYS
from riskbeam.settings.link import BeamSettings, LinkSettings
from riskbeam.settings.measured import MeasuredSettings
from riskbeam.settings.regions import Polygon, Rectangle, Region, Sector
from riskbeam.settings.site import (
    LocationErrorSettings,
    MaterialSettings,
    NetworkSettings,
    SceneSettings,
    StationSettings,
    UserSettings,
)
from riskbeam.settings.tracing import TracingSettings
from riskbeam.settings.value_kinds import (
    DistancesOrFile,
    Number,
    OrItuName,
    Probabilities,
    Section,
    Whole,
    WithSuffixes,
    Word,
)
from riskbeam.stations import BASE_STATION, Station

FORMAT_VERSION = 1
Area = tuple[tuple[float, float], tuple[float, float]]  # the spans of x and y


class ModelSettings(Section):
    relative_std: Number = Field(default=0.2, ge=0, le=10)
    draws: Whole = Field(default=16, ge=1, le=1024)
    probabilities: Probabilities | None = None
    step: Number | None = Field(default=None, ge=0.001, le=1e4)


class SampleSettings(Section):
    calibration: Whole = Field(default=12000, ge=1, le=1_000_000_000)
    test: Whole = Field(default=48000, ge=1, le=1_000_000_000)
    training: Whole | None = Field(default=None, ge=1, le=1_000_000)


class RiskSettings(Section):
    measure: Annotated[str, Word] = "cvar"  # this and `bound` name an entry of a table in oce/
    alpha: Number = Field(default=0.2, gt=0, le=1)
    tau: Number = Field(default=0.01, ge=1e-12, le=1e6)
    beta: Number = Field(default=1.0, gt=0, le=1e12)
    target: Number = Field(default=0.25, gt=0, le=1e12)
    delta: Number = Field(default=0.05, gt=0, lt=1)
    reserves: Whole = Field(default=30, ge=1, le=1000)
    max_reserve: Number | None = Field(default=None, gt=0, le=1e12)
    bound: Annotated[str, Word] = "betting"
    zones: DistancesOrFile = None
    shift: Number = Field(default=1.0, ge=1, le=1000)


class AcceptanceSettings(Section):
    rsrp_dbm: Number | None = Field(default=None, ge=-156, le=-20)
    sinr_db: Number | None = Field(default=None, ge=-23, le=60)
    share: Number = Field(default=0.95, gt=0, lt=1)
    radius: Number = Field(default=5.0, gt=0, le=100)


class AnalysisSettings(Section):
    redraws: Whole = Field(default=500, ge=1, le=100_000)
    test_size: Whole | None = Field(default=None, ge=1)


class BeamMapSettings(Section):
    cell: Number | None = Field(default=None, ge=0.001, le=1e5)
    neighbours: Whole = Field(default=16, ge=1, le=1024)


class Settings(Section):
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    scene: SceneSettings = Field(default_factory=SceneSettings)
    materials: Annotated[dict[str, Annotated[MaterialSettings, OrItuName]], WithSuffixes] = Field(
        default_factory=dict
    )
    base_station: StationSettings = Field(default_factory=StationSettings)
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    users: UserSettings = Field(default_factory=UserSettings)
    location_error: LocationErrorSettings = Field(default_factory=LocationErrorSettings)
    tracing: TracingSettings = Field(default_factory=TracingSettings)
    model: ModelSettings = Field(default_factory=ModelSettings)
    samples: SampleSettings = Field(default_factory=SampleSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    beams: BeamSettings = Field(default_factory=BeamSettings)
    risk: RiskSettings = Field(default_factory=RiskSettings)
    analysis: AnalysisSettings = Field(default_factory=AnalysisSettings)
    beam_map: BeamMapSettings = Field(default_factory=BeamMapSettings)
    measured: MeasuredSettings = Field(default_factory=MeasuredSettings)
    acceptance: AcceptanceSettings = Field(default_factory=AcceptanceSettings)

    @model_validator(mode="after")
    def _one_probability_for_each_offset(self) -> Self:
        modes = len(self.location_error.offsets)
        for name in ("location_error", "model"):
            given = getattr(self, name).probabilities
            if given is not None and len(given) != modes:
                raise ValueError(
                    f"{name}.probabilities has {len(given)} entries, but location_error.offsets "
                    f"has {modes}; give one probability for each offset"
                )
        return self

    def changed(self, **sections: dict[str, Any]) -> "Settings":
        """A copy with other values in some sections."""
        tree = self.model_dump()
        return Settings.model_validate(tree | {k: tree[k] | v for k, v in sections.items()})

    def flat(self, *parts: str) -> dict[str, Any]:
        """Values by dotted key, as JSON has them: of the named parts, or of all."""
        flat: dict[str, Any] = {}
        for name, value in self.model_dump(mode="json", include=set(parts) or None).items():
            table = value if isinstance(value, dict) else {"": value}
            flat |= {f"{name}.{key}".rstrip("."): each for key, each in table.items()}
        return flat

    def shaping(self, *parts: str) -> dict[str, Any]:
        """As `flat`, for a recipe. A setting that is newer than format 1 counts only where it is
        off its default, so that a new setting makes no stored result stale."""
        usual = Settings().flat(*parts)
        return {
            key: value
            for key, value in self.flat(*parts).items()
            if key not in usual or key in FIRST_KEYS or value != usual[key]
        }

    @property
    def area(self) -> Area | None:
        """Of a rectangle, or around a polygon."""
        if isinstance(self.users.area, tuple) and self.users.area:
            (x0, y0), (x1, y1) = Polygon(self.users.area).box.tolist()
            return (x0, x1), (y0, y1)
        return (self.users.x, self.users.y) if self.users.x and self.users.y else None

    @property
    def region(self) -> Region | None:
        """Of the estimated positions; None while it, or a sector's station, is to be proposed."""
        users, position = self.users, self.base_station.position
        if isinstance(users.area, tuple) and users.area:
            return Polygon(users.area)
        if users.distance and position:
            return Sector(position[:2], users.distance, self.azimuth_deg, users.sector_deg)
        return Rectangle(*self.area) if self.area else None

    @property
    def azimuth_deg(self) -> float:
        """The boresight: as set, or toward the middle of the users."""
        station = self.base_station
        if station.facing_deg is not None or not (station.position and self.area):
            return station.facing_deg or 0.0
        x, y = (sum(span) / 2 - at for span, at in zip(self.area, station.position, strict=False))
        return round(math.degrees(math.atan2(y, x)), 3)

    @property
    def stations(self) -> tuple[Station, ...]:
        """None while the position is to be proposed, and none for a network: a site has those."""
        position = None if self.network.cells else self.base_station.position
        return (self.station_at(position),) if position else ()

    def station_at(self, position: tuple[float, float, float]) -> Station:
        """Without what a file would say of its antenna."""
        given = self.base_station
        rest = (self.azimuth_deg, given.downtilt_deg, given.antennas, given.rows, given.pattern)
        return Station(BASE_STATION, position, *rest, given.electrical_tilt_deg)

    @property
    def dataset_kind(self) -> DatasetKind:
        """Of the dataset that these settings trace."""
        files = (self.network.cells, self.beams.patterns, self.scene.twin)
        of_powers = any(files) or self.tracing.over_roofs
        return (
            DatasetKind.RADIO_MAP if of_powers or self.link.bandwidth_hz else DatasetKind.CHANNELS
        )

    def as_stored(self) -> dict[str, Any]:
        """In full, with the boresight that was used."""
        return self.changed(base_station={"azimuth_deg": self.azimuth_deg}).model_dump(mode="json")

    @property
    def sample_counts(self) -> dict[str, int]:
        samples = self.samples
        training = samples.training or min(max(samples.calibration, 1000), 12000)
        return {"calibration": samples.calibration, "test": samples.test, "training": training}


# The parts that shape a traced dataset. The rest only says what to do with one.
TRACED = (
    "seed", "scene", "materials", "base_station", "network", "users", "location_error", "tracing",
    "model", "samples",
)  # fmt: skip
