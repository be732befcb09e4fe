"""A base station and a radio cell, as values. Lengths in metres, z up."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from riskbeam.antennas.beam_patterns import BeamPatterns
    from riskbeam.antennas.cuts import Cuts

BASE_STATION = "base_station"  # the name of the one that the settings describe
BUILT_IN = {"tr38901": 65.0, "iso": 360.0, "dipole": 360.0, "hw_dipole": 360.0}  # beamwidths


@dataclass(frozen=True)
class Station:
    """A planar array, whose antennas are half a wavelength apart."""

    name: str  # by which messages know it
    position: tuple[float, float, float]
    azimuth_deg: float = 0.0  # of the boresight, from +x toward +y
    downtilt_deg: float = 0.0  # mechanical
    columns: int = 8
    rows: int = 1
    pattern: str = "tr38901"  # one of Sionna's, unless there are `cuts` or `beams`
    electrical_tilt_deg: float | None = None  # None: as the pattern has it
    cuts: "Cuts | None" = None
    beams: "BeamPatterns | None" = None  # each is a port, in place of the array's antennas

    @property
    def antennas(self) -> int:
        return len(self.beams) if self.beams else self.columns * self.rows

    @property
    def place(self) -> str:
        return "({:.10g}, {:.10g}, {:.10g})".format(*self.position)

    @property
    def title(self) -> str:
        """With its place, for a message."""
        if self.name == BASE_STATION:
            return f"{BASE_STATION}.position {self.place}"
        return "the cell {} at ({:.1f}, {:.1f}, {:.1f})".format(self.name, *self.position)

    @property
    def bearing_deg(self) -> float:
        return (90 - self.azimuth_deg) % 360

    @property
    def beamwidth_deg(self) -> float:
        """Of all that it serves, horizontally."""
        if self.beams:
            turns = (self.beams.aims[:, 0] + 180) % 360 - 180
            return max(2 * float(abs(turns).max()), 30.0)
        return self.cuts.beamwidth_deg if self.cuts else BUILT_IN.get(self.pattern, 360.0)

    @property
    def antenna_in_words(self) -> str:
        if self.beams:
            return f"{len(self.beams)} beams of {self.beams.name}"
        element = f"{self.cuts.name}, {self.cuts.gain_dbi:g} dBi" if self.cuts else self.pattern
        return f"{self.columns} x {self.rows} of {element}" if self.antennas > 1 else element


@dataclass(frozen=True)
class RadioCell:
    station: Station
    frequency_hz: float
    bandwidth_hz: float
    reference_dbm: float  # sent in one resource element

    @property
    def name(self) -> str:
        return self.station.name

    def overlaps(self, other: "RadioCell") -> bool:
        """Bands that only touch do not."""
        apart = abs(self.frequency_hz - other.frequency_hz)
        return apart < (self.bandwidth_hz + other.bandwidth_hz) / 2 - 1


def in_one_element(power_dbm: float, spacing_hz: float, bandwidth_hz: float) -> float:
    return power_dbm + 10 * math.log10(spacing_hz / bandwidth_hz)
