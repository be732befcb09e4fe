"""A base station, as a value. Lengths in metres, z up."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Station:
    """A planar array, whose antennas are half a wavelength apart."""

    name: str  # by which messages know it
    position: tuple[float, float, float]
    azimuth_deg: float = 0.0  # of the boresight, from +x toward +y
    downtilt_deg: float = 0.0
    columns: int = 8
    rows: int = 1
    pattern: str = "tr38901"

    @property
    def antennas(self) -> int:
        return self.columns * self.rows

    @property
    def place(self) -> str:
        return "({:.10g}, {:.10g}, {:.10g})".format(*self.position)
