"""What `channels` and `coverage` are asked for, checked before any scene is loaded; and give."""

import math
import numbers
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.settings import Settings

USUAL_SPACING = 2.0  # metres
USUAL_SUBCARRIERS = 64
MOST_SUBCARRIERS = 65_536
MOST_PATHS = 1000


@dataclass(frozen=True)
class ChannelResults:
    path: Path  # of channels.h5
    count: int  # of positions
    figures: tuple[Path, ...]
    deepmimo: Path | None  # the scenario's folder


@dataclass(frozen=True)
class CoverageResults:
    path: Path  # of coverage.csv
    count: int  # of positions
    reached: int  # of those, with a value
    worst_rsrp_dbm: float | None  # the mean over the worst 5 % of those reached
    worst_sinr_db: float | None
    geotiff: Path | None
    kmz: Path | None
    report: Path
    figures: tuple[Path, ...]


@dataclass(frozen=True)
class ChannelRequest:
    positions: Path | ArrayLike | None = None
    spacing: float | None = None
    subcarriers: int | None = None
    deepmimo: bool = False
    paths: int | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.positions is not None and self.spacing is not None:
            raise InputError("give --positions for a table or --spacing for a grid, not both")
        spacing = USUAL_SPACING if self.spacing is None else self.spacing
        if not (isinstance(spacing, numbers.Real) and 0 < spacing < math.inf):
            raise InputError(f"--spacing is {spacing!r}, but must be a positive number of metres")
        for name, most in (("subcarriers", MOST_SUBCARRIERS), ("paths", MOST_PATHS)):
            value = getattr(self, name)
            if value is not None and value not in range(1, most + 1):
                raise InputError(
                    f"--{name} is {value!r}, but must be a whole number, 1 to {most:,}"
                )
        if self.paths and not self.deepmimo:
            raise InputError("--paths is the number that DeepMIMO gets; add --deepmimo")
        if isinstance(self.positions, Path) and not self.positions.exists():
            raise InputError(f"{self.positions} does not exist; check the path")

    @property
    def grid_spacing(self) -> float | None:
        return None if self.positions is not None else self.spacing or USUAL_SPACING

    def points(self) -> Floats:
        """Positions that were given as an array."""
        # A point of Mitsuba's has its coordinates first.
        turned = type(self.positions).__module__.startswith(("mitsuba", "drjit"))
        try:
            points = np.array(self.positions, float)
            points = np.atleast_2d(points.T if turned else points)
        except (TypeError, ValueError):
            points = np.zeros(0)
        if points.ndim != 2 or points.shape[1] not in (2, 3) or not len(points):
            raise InputError("positions must be a table's path, or numbers of shape (n, 2 or 3)")
        return points

    def frequencies(self, settings: Settings) -> Floats | None:
        """Offsets from the carrier, as Sionna's `subcarrier_frequencies` lays them."""
        band, count = settings.link.bandwidth_hz, int(self.subcarriers or USUAL_SUBCARRIERS)
        if self.subcarriers and not band:
            raise InputError('--subcarriers needs a band; set link.bandwidth_hz, such as "20 MHz"')
        return (np.arange(count) - count // 2) * band / count if band else None

    def listed_paths(self, settings: Settings, usual: int) -> int:
        if self.deepmimo and settings.tracing.engine != "fast":
            raise InputError(
                "--deepmimo needs the fast engine; leave out tracing.engine, or --deepmimo"
            )
        if self.deepmimo and settings.scene.twin:
            raise InputError(
                "--deepmimo lists Sionna's rays alone, without a twin's weights; to keep its "
                'scene and pose, add --set "scene.twin=unset tracing.over_roofs=false"'
            )
        if self.deepmimo and settings.tracing.over_roofs:
            raise InputError("--deepmimo lists Sionna's rays alone; leave out tracing.over_roofs")
        return int(self.paths or usual) if self.deepmimo else 0
