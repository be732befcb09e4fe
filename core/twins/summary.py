"""`fit.json`: what a fit found, and how it did on held-out squares."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from riskbeam.formats.records import Format, Json, as_json, optional, read_typed
from riskbeam.twins.kriging import Kernel

FORMAT = Format("riskbeam-fit", 1)
AS_STATED = "as stated"  # of the order of the beams


@dataclass(frozen=True)
class FittedValue:
    value: float
    low: float  # of a 90 % interval
    high: float
    stated: float  # before the fit
    pinned: bool  # whether the data narrowed what was believed beforehand

    @property
    def differs(self) -> bool:
        return self.pinned and not self.low <= self.stated <= self.high


Values = Mapping[str, FittedValue]


@dataclass(frozen=True)
class Rmse:
    """In dB, over held-out squares."""

    before: float | None  # of the scene as it was, over the squares that it reaches
    fitted: float
    baseline: float


@dataclass(frozen=True)
class StepTest:
    words: str
    alone_db: float
    kriged_db: float
    kept: bool


@dataclass(frozen=True)
class BeamScores:
    top_1: float
    top_2: float
    loss_db: float  # the mean, of the first beam


@dataclass(frozen=True)
class BeamFindings:
    order: str  # of the table's beams, against the codebook's
    order_pinned: bool
    values: Values
    position_error_m: float
    beam_error_db: float
    kriged: bool
    has_levels: bool  # false where each sweep is relative to its best beam
    before: BeamScores
    fitted: BeamScores
    baseline: BeamScores  # the nearest rows


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    table: str
    readings: int  # that were used
    left_out: Mapping[str, int]  # by their cause
    squares: int
    square_m: float
    block_m: float
    rmse_db: Rmse  # on blocks
    scattered_rmse_db: Rmse
    cell_rmse_db: Mapping[str, Rmse]
    bias_before_db: float | None  # measured less predicted
    reached_before: float  # the share of squares
    steps: Mapping[str, StepTest]
    cells: Mapping[str, Values]
    propagation: Values
    devices: Values
    building_height_m: FittedValue | None  # of those that the map gives none
    materials: Mapping[str, str]  # that were changed, with the ITU material that each acts like
    tried: tuple[str, ...]  # in vain, and left as stated
    power_shares: Mapping[str, float]
    kernel: Kernel | None  # None where nothing is kriged
    beams: BeamFindings | None = optional(None)
    warnings: tuple[str, ...]

    @property
    def has_levels(self) -> bool:
        return not self.beams or self.beams.has_levels

    def as_json(self) -> Json:
        return as_json(self, FORMAT)


def read_fit(path: Path) -> FitSummary:
    return read_typed(path, FORMAT, FitSummary)
