"""An antenna that is known by a horizontal and a vertical cut. Angles are in degrees."""

from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats

STEP = 0.1
LEFT = np.linspace(-180, 180, 3601)  # of the boresight, seen from above
DOWN = np.linspace(-90, 90, 1801)  # below the antenna's own horizon
DIPOLE_DBI = 2.15  # the gain of 0 dBd
SECTOR_FLOOR_DB = 30.0  # below the peak, as in 3GPP TR 38.901
AGREE_DB = 1.0  # two measurements of one direction

Cut = tuple[Floats, Floats]  # angles from 0 to below 360, rising; and dB below the gain


@dataclass(frozen=True, eq=False)
class Cuts:
    """In any direction, the gain is `gain_dbi` less `horizontal` and a mix of `front` and `back`.

    The mix is all `front` in the front half, and turns into `back` straight behind.
    """

    name: str
    gain_dbi: float
    horizontal: Floats  # at LEFT, in dB
    front: Floats  # at DOWN: what the vertical cut adds to the horizontal one, in dB
    back: Floats
    limits: tuple[float, float]  # of that sum
    tilt_deg: float = 0.0  # the electrical one, which the vertical cut holds
    frequency_hz: float | None = None
    digest: str | None = None  # of its file
    warnings: tuple[str, ...] = ()
    widths_deg: tuple[float, float] | None = None  # of a sector: horizontal and vertical

    @property
    def beamwidth_deg(self) -> float:
        """Horizontal, between the outermost directions within 3 dB of the peak."""
        strong = LEFT[self.horizontal <= self.horizontal.min() + 3]
        return float(360 - np.diff(strong, append=strong[0] + 360).max())


def sector(
    horizontal_deg: float,
    vertical_deg: float,
    gain_dbi: float | None,
    front_to_back_db: float | None = None,
) -> Cuts:
    """The parabolas of TR 38.901, table 7.3-1. With no gain, that of a lossless antenna."""
    across = 12 * (LEFT / horizontal_deg) ** 2 * (horizontal_deg < 360)
    down, floor = 12 * (DOWN / vertical_deg) ** 2, front_to_back_db or SECTOR_FLOOR_DB
    if gain_dbi is None:
        power = 10 ** (-np.minimum(across[::10, None] + down, floor) / 10)
        weight = np.cos(np.radians(DOWN))
        gain_dbi = round(-10 * float(np.log10(power.mean(axis=0) @ weight / weight.sum())), 1)
    name = f"sector of {horizontal_deg:g} x {vertical_deg:g} degrees"
    widths = (horizontal_deg, vertical_deg)
    return Cuts(name, gain_dbi, across, down, down, (0, floor), widths_deg=widths)


def joined_cuts(horizontal: Cut, vertical: Cut) -> tuple[Floats, Floats, Floats]:
    """`horizontal`, `front` and `back`, from cuts that run clockwise and downward.

    They cross twice, and real ones disagree there. A small difference is halved between the two
    readings. Beyond that, the horizontal cut sets the level.
    """
    (around, across), (over, down) = horizontal, vertical
    across, down, ahead = across.copy(), down.copy(), np.abs((over + 180) % 360 - 180) <= 90

    def off(turn: float, below: float) -> float:
        return float(_at(below, over, down) - _at(turn, around, across))

    # Vendors measure the horizontal cut on the horizon, or on the cone of the electrical tilt.
    peak = float(over[ahead][down[ahead].argmin()])
    cone = min((0.0, peak), key=lambda below: round(abs(off(0, below)), 2))
    if abs(off(0, cone)) > AGREE_DB:  # each was scaled to its own peak
        cone = peak
        down[ahead] -= off(0, peak)
    for turn, below in ((0, cone), (180, (180 - cone) % 360)):
        gap = off(turn, below)
        met = _at(turn, around, across) + gap / 2 * (abs(gap) <= AGREE_DB)
        across[around == turn], down[np.isclose(over, below)] = met, met
    return (
        _at(-LEFT, around, across),
        _at(DOWN, over, down) - _at(0, around, across),
        _at(180 - DOWN, over, down) - _at(180, around, across),
    )


def main_lobe(vertical: Cut) -> tuple[float, float]:
    """The middle and the width of the front lobe, between its points at 3 dB."""
    front = _at(DOWN, *vertical)
    peak, weak = int(front.argmin()), np.flatnonzero(front > front.min() + 3)
    above = DOWN[weak[weak < peak].max(initial=0)]
    below = DOWN[weak[weak > peak].min(initial=len(DOWN) - 1)]
    return round(float(above + below) / 2, 1) + 0.0, float(below - above)


def _at(angle: Floats | float, angles: Floats, values: Floats) -> Floats:
    return np.asarray(np.interp(angle, angles, values, period=360))
