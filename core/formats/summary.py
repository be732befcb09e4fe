"""`summary.json`: how the policies did on the test samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from riskbeam.formats.certificate import Verdict
from riskbeam.formats.records import Format, Json, as_json, optional, read_typed

FORMAT = Format("riskbeam-summary", 1)


@dataclass(frozen=True)
class PolicyTest:
    risk_mean: float  # over the redraws, as are the next two
    risk_std: float
    violations: int
    test_risk: float  # over all test samples, as are the rest
    mean_loss: float
    mean_size: float | None = optional(None)


@dataclass(frozen=True)
class PlaceTest:
    name: str
    rows: int
    test_risk: float | None  # None if it holds no test row
    mean_size: float | None = optional(None)


@dataclass(frozen=True)
class MapTest:
    test_risk: float | None  # None if no test row lies in the map
    rows: int
    rows_outside: int = optional(0)
    mean_size: float | None = optional(None)
    zones: tuple[PlaceTest, ...] | None = optional(None)


@dataclass(frozen=True)
class BoundStudy:
    failures: int
    failure_interval: tuple[float, float]
    certified: int
    mean_bound: float
    median_bound_by_size: tuple[float, ...]


@dataclass(frozen=True)
class GuaranteeStudy:
    calibration_sets: int
    n: int
    lowest_true_risk: float
    sizes: tuple[int, ...]
    bounds: Mapping[str, BoundStudy]
    zone: str | None = optional(None)  # to which it was confined


@dataclass(frozen=True)
class Curve:
    """The test risk at several mean sizes of the lists."""

    mean_size: tuple[float, ...]
    risk: tuple[float, ...]


@dataclass(frozen=True)
class ByDrives:
    """The policy's risk on a new drive: an estimate with its interval, and no certificate."""

    risk: float
    low: float
    high: float
    level: float
    drives: int


@dataclass(frozen=True)
class Scores:
    top_1: float  # the share of rows whose best beam comes first
    top_3: float
    top_5: float
    power_loss_db: float  # the mean, of the beam that is used


@dataclass(frozen=True)
class Accuracy:
    rows: int
    rows_unheard: int  # which have no best beam, and are left out
    policies: Mapping[str, Scores]
    mean_size: float = optional(1.0)  # of every policy's lists, for its power loss


@dataclass(frozen=True, kw_only=True)
class Summary:
    certified: bool
    redraws: int
    test_size: int
    target: float
    policies: Mapping[str, PolicyTest]
    beam_map: MapTest | None
    guarantee: GuaranteeStudy = field(repr=False)
    dataset_fingerprint: str
    by_size: Mapping[str, Curve] | None = optional(None)
    by_drives: ByDrives | None = optional(None)
    accuracy: Accuracy | None = optional(None)
    zones: tuple[PlaceTest, ...] | None = optional(None)
    worst_places: tuple[PlaceTest, ...] | None = optional(None)
    predictors: Mapping[str, Verdict] | None = optional(None)  # their tests are among `policies`

    def as_json(self) -> Json:
        return as_json(self, FORMAT)


def read_summary(path: Path) -> Summary:
    return read_typed(path, FORMAT, Summary)
