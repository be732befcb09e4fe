"""What a fit may change: how the paths weigh, and each cell's antenna."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from riskbeam.antennas.cuts import Cuts, sector
from riskbeam.arrays import Floats
from riskbeam.stations import Station

TR38901 = sector(65, 65, 8)  # as Sionna's pattern of that name


@dataclass(frozen=True)
class Propagation:
    """The weight of each kind of path, and a background that reaches everywhere.

    The background leaves toward the user with the power of free space, less `shadow_share` of the
    loss over the roofs around that place. Slopes are losses in dB for each decade of distance.
    """

    slope_db: float = 0.0  # of all paths
    background_db: float = 0.0
    background_slope_db: float = 0.0
    shadow_share: float = 0.0
    reflected_db: float = 0.0
    diffracted_db: float = 0.0
    mixed_db: float = 0.0
    diffuse_db: float = 0.0
    over_roofs_db: float = 0.0
    rays: bool = True  # without them, the background is all
    pivot_m: float = 100.0  # where the slopes lose nothing
    nearest_m: float = 1.0  # within which they go no further

    @property
    def of_rays(self) -> Floats:
        """Linear, in the order of the engine's routes. The line of sight sets the scale."""
        exact = (0, self.reflected_db, self.diffracted_db, self.mixed_db)
        return 10 ** (np.array([*exact, self.diffuse_db, self.over_roofs_db]) / 10)

    def weights(self, metres: Floats, shadow_db: Floats) -> Floats:
        """(n, routes), with the background last."""
        decades = np.log10(np.maximum(metres, self.nearest_m) / self.pivot_m)
        background = self.background_db - self.background_slope_db * decades
        background = 10 ** ((background - self.shadow_share * shadow_db) / 10)
        rays = np.tile(self.of_rays * self.rays, (len(metres), 1))
        # In the open at the pivot they add up to free space, so that a cell's level has a meaning.
        whole = 10 ** (-self.slope_db * decades / 10) / (
            self.rays + 10 ** (self.background_db / 10)
        )
        return np.column_stack([rays, background]) * whole[:, None]


@dataclass(frozen=True)
class Adjustment:
    """Of one cell, from what it was."""

    level_db: float = 0.0
    turn_deg: float = 0.0  # anticlockwise
    tilt_deg: float = 0.0  # down
    wider: float = 0.0  # the logarithm of a factor on the horizontal beamwidth
    taller: float = 0.0
    front_to_back_db: float = 0.0

    def since(self, other: "Adjustment") -> "Adjustment":
        return Adjustment(*np.subtract(astuple(self), astuple(other)).tolist())

    def of(self, station: Station) -> Station:
        cuts = station.cuts
        if (self.wider or self.taller or self.front_to_back_db) and (own := sector_of(station)):
            assert own.widths_deg
            across, down = own.widths_deg
            cuts = sector(
                across if across == 360 else min(max(across * math.exp(self.wider), 2), 359),
                min(max(down * math.exp(self.taller), 1), 180),
                own.gain_dbi,
                min(max(own.limits[1] + self.front_to_back_db, 3), 80),
            )
        return replace(
            station,
            azimuth_deg=(station.azimuth_deg + self.turn_deg + 180) % 360 - 180,
            downtilt_deg=min(max(station.downtilt_deg + self.tilt_deg, -90), 90),
            cuts=cuts,
        )


def sector_of(station: Station) -> Cuts | None:
    """Its pattern, if that is made of beamwidths. A measured one is left as it is."""
    if station.cuts:
        return station.cuts if station.cuts.widths_deg else None
    return TR38901 if station.pattern == "tr38901" and not station.beams else None
