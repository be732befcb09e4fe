"""`certificate.json`: what was certified, and from what."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

from riskbeam.diagnosis import Diagnosis
from riskbeam.formats.records import Format, Json, as_json, optional, read_typed
from riskbeam.geodesy import Frame

FORMAT = Format("riskbeam-certificate", 2)
Truth = Literal["simulated", "measured", "supplied"]
TOO_HOPEFUL = "the certificate may be too hopeful"  # in each warning that voids it, of any release
INDEPENDENCE = "independent samples"


@dataclass(frozen=True)
class RiskMeasure:
    measure: str
    alpha: float | None = optional(None)
    tau: float | None = optional(None)
    beta: float | None = optional(None)
    shift: float | None = optional(None)  # users may gather up to so many times as densely


@dataclass(frozen=True)
class SizeRule:
    """A list holds the first `least` beams, and each further one whose gain reaches `price`."""

    price: float | None  # None: infinite
    least: int


@dataclass(frozen=True)
class ZoneVerdict:
    """It holds together with those of the other zones, at their one reserve."""

    name: str
    certified: bool
    upper_bound: float
    n: int
    mean_size: float
    rule: SizeRule
    diagnosis: Diagnosis | None


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """With probability 1 - delta, the risk is at most `upper_bound`."""

    certified: bool
    risk: RiskMeasure
    target: float
    delta: float
    n: int  # independent samples
    bound: str
    reserve: float
    upper_bound: float
    reserves: tuple[float, ...] = field(repr=False)
    upper_bounds: tuple[float, ...] = field(repr=False)
    all_bounds: Mapping[str, tuple[float, ...]] = field(repr=False)
    diagnosis: Diagnosis | None
    mean_size: float = optional(1.0)  # of the lists, on the calibration samples
    rule: SizeRule | None = optional(None)  # None for single beams, and with zones
    zones: tuple[ZoneVerdict, ...] | None = optional(None)
    only_in_zones: bool | None = optional(None)  # no sample lay outside the polygons
    failed_assumption: str | None = optional(None)  # then it is not certified, whatever the bound

    def failing(self, assumption: str) -> Self:
        zones = self.zones and tuple(replace(each, certified=False) for each in self.zones)
        return replace(self, certified=False, failed_assumption=assumption, zones=zones)


@dataclass(frozen=True, kw_only=True)
class MapCertificate(Verdict):
    cell: float
    cells: int
    rows_outside: int


@dataclass(frozen=True)
class Baseline:
    alpha: float
    price: float | None  # None: infinite


@dataclass(frozen=True)
class Served:
    share: float  # of the calibration samples
    lower_bound: float  # with a confidence of 1 - delta of its own


@dataclass(frozen=True)
class Choice:
    """What a policy chooses from, and how its loss is counted."""

    beams: int
    most: int
    loss: Literal["capacity_gap", "power_db"]
    highest_loss: float
    cells: int | None = optional(None)  # of a network, among which the beams are divided


@dataclass(frozen=True)
class Reading:
    """How a table of new sweeps is read. It shapes no bound."""

    measured: Json  # those settings that are off their defaults
    beam_numbers: tuple[int, ...] | None  # of a dataset of powers that has no codebook
    scene_origin: tuple[float, float] | None
    scene_projection: str | None = optional(None)

    @property
    def frame(self) -> Frame | None:
        return Frame.of(self.scene_origin, self.scene_projection)


@dataclass(frozen=True, kw_only=True)
class StoredCertificate(Verdict):
    dataset_fingerprint: str
    truth: Truth
    rows: int
    no_path: int
    warnings: tuple[str, ...]
    var: Baseline | None  # None for shortlists
    beam_map: MapCertificate | None
    recipe: Json = field(repr=False)
    grouped: bool = optional(False)
    needed_in_all: int | None = optional(None)  # rows or drives to measure, for all three splits
    served: Served | None = optional(None)
    choice: Choice | None = optional(None)  # None: one beam, by the capacity gap, for everybody
    reading: Reading | None = optional(None)

    @property
    def most(self) -> int:
        return self.choice.most if self.choice else 1

    @property
    def highest_loss(self) -> float:
        return self.choice.highest_loss if self.choice else 1.0

    @property
    def in_db(self) -> bool:
        return self.choice is not None and self.choice.loss == "power_db"

    @property
    def reading_error_db(self) -> float:
        return float(self.recipe.get("beams.reading_error_db", 0))

    def as_json(self) -> Json:
        """In the oldest version that can hold it."""
        newer = bool(self.zones or self.risk.shift or self.reading_error_db)
        return as_json(
            self, FORMAT._replace(version=1 + newer), every_field=self.choice is not None
        )


def read_certificate(path: Path) -> StoredCertificate:
    return read_typed(path, FORMAT, StoredCertificate)
