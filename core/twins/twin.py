"""A twin's corrections as a value, and what they make of a cell's gains at any place."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Mask, Numbers
from riskbeam.errors import first_few
from riskbeam.stations import RadioCell
from riskbeam.twins.corrections import Adjustment, Propagation
from riskbeam.twins.fitted_rows import FittedRows
from riskbeam.twins.kriging import Kriged, Kriging

LEVEL = 0.9  # of every interval
MOVED = 1.0  # metres, from which a cell is another
OTHER_CARRIER = 0.1  # likewise, as a share of its frequency
DEPTH = 0.01  # of the best beam's power; the pattern of a sweep is not followed below it


@dataclass(frozen=True)
class FittedCell:
    name: str
    position: tuple[float, float, float]
    frequency_hz: float
    level_db: float  # on all its gains
    level_error_db: float


@dataclass(frozen=True)
class Margins:
    """Half of the interval for one reading, in standard deviations. Held-out readings gave them,
    at these distances from the nearest reading that was fitted."""

    metres: tuple[float, ...]
    factors: tuple[float, ...]
    reading_db: float  # how one reading scatters around the local mean


@dataclass(frozen=True)
class TwinDraw:
    """Other values that the measurements allow. Its cells count from the twin's own."""

    propagation: Propagation
    cells: tuple[Adjustment, ...]


@dataclass(frozen=True)
class TwinValues:
    about: str  # a sentence on what it was fitted to, and how good it is
    propagation: Propagation
    cells: tuple[FittedCell, ...]  # those that were measured
    new_level_db: float  # for any other
    new_level_error_db: float
    margins: Margins
    tested_m: float  # how far from a reading it was tested
    draws: tuple[TwinDraw, ...]
    settings: Mapping[str, Any]  # on which the corrections rest
    warnings: tuple[str, ...] = ()
    floor_gain: float = 0.0  # the receiver's floor over what is sent, of measured sweeps
    beam_error_db: float = 0.0  # of one beam against the others


def error_db(kriged: Kriged, variance: float, level_error_db: float) -> Floats:
    """Of a local mean. Near readings, kriging also makes up for an error in the cell's level."""
    return np.sqrt(kriged.variance * (1 + level_error_db**2 / variance))


def shaped(power: Numbers, residual_db: Numbers, floor: float) -> Numbers:
    """(n, beams) of signal, from what readings that hold the floor too were off by."""
    factor, under = 10 ** (residual_db / 10), floor + DEPTH * power.max(axis=1, keepdims=True)
    return np.maximum((power + under) * factor - under, power * np.minimum(factor, 1))


@dataclass(frozen=True, eq=False)
class Twin:
    values: TwinValues
    levels: Kriging
    beams: Kriging | None  # of each beam against the others
    rows: FittedRows
    digest: str = ""

    def number(self, cell: RadioCell) -> int | None:
        """Among the fitted cells. None for one that is new, or is no longer as it was measured."""
        k = self._numbers.get(cell.name)
        if k is None:
            return None
        then = self.values.cells[k]
        moved = np.linalg.norm(np.subtract(then.position, cell.station.position)) > MOVED
        retuned = abs(cell.frequency_hz / then.frequency_hz - 1) > OTHER_CARRIER
        return None if moved or retuned else k

    def level_db(self, cell: RadioCell) -> float:
        k = self.number(cell)
        return self.values.new_level_db if k is None else self.values.cells[k].level_db

    def level_error_db(self, cell: RadioCell) -> float:
        k = self.number(cell)
        return self.values.new_level_error_db if k is None else self.values.cells[k].level_error_db

    def corrected(self, cell: RadioCell, xy: Floats, shadow_db: Floats, gain: Numbers) -> Numbers:
        """(n, beams), from the gains of the weighted paths."""
        k = self.number(cell)
        gain = gain * 10 ** ((self.level_db(cell) + self.levels(k, xy, shadow_db).mean) / 10)
        if self.beams:
            gain = shaped(gain, self.beams(k, xy, shadow_db).mean, self.values.floor_gain)
        return gain.astype(np.float32)

    def error_db(self, cell: RadioCell, xy: Floats, shadow_db: Floats) -> tuple[Floats, Floats]:
        """The standard deviation of its local mean, and the metres to its nearest reading."""
        kriged, level = self.levels(self.number(cell), xy, shadow_db), self.level_error_db(cell)
        return error_db(kriged, self.levels.kernel.variance, level), kriged.metres

    def margin_db(self, cell: RadioCell, xy: Floats, shadow_db: Floats) -> Floats:
        """To each side of its RSRP, for one reading."""
        (error, metres), margins = self.error_db(cell, xy, shadow_db), self.values.margins
        factor = np.interp(metres, margins.metres, margins.factors)
        return factor * np.hypot(error, margins.reading_db)

    def untested(self, xy: Floats) -> Mask:
        return np.asarray(KDTree(self.rows.xy).query(xy)[0] > self.values.tested_m)

    def doubts(self, cells: Sequence[RadioCell]) -> Iterator[str]:
        yield from self.values.warnings
        if new := [each.name for each in cells if self.number(each) is None]:
            yield (
                f"The twin has no readings of {first_few(new)} at this place and carrier. Such a "
                "cell gets only what all cells share, and may be off by "
                f"{self.values.new_level_error_db:.0f} dB or more"
            )

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {each.name: k for k, each in enumerate(self.values.cells)}
