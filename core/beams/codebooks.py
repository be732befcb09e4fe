"""The beams that a station can form, and where they point."""

from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from riskbeam.arrays import Complexes, Floats, Numbers
from riskbeam.errors import InputError
from riskbeam.stations import Station

if TYPE_CHECKING:
    from riskbeam.settings import Settings

MOST_VALUES = 1 << 23  # beams times antennas
HIGHEST_PEDESTRIAN = 10.0  # metres; users above it may be over the horizon


@dataclass(frozen=True, eq=False)
class Codebook:
    """The Kronecker product of its factors. A beam w collects the power |w^H h|^2."""

    factors: tuple[Numbers, ...]
    digest: str | None = None  # of the file that it was read from
    warnings: tuple[str, ...] = ()
    measured: bool = False  # each beam is a port of its own, so the weights only pick one

    @cached_property
    def weights(self) -> Complexes:
        """(beams, antennas). As in Sionna's arrays, the row changes fastest, from the top."""
        return reduce(np.kron, self.factors).astype(np.complex64)

    def __len__(self) -> int:
        return int(np.prod([len(each) for each in self.factors]))

    @property
    def antennas(self) -> int:
        return int(np.prod([each.shape[1] for each in self.factors]))


def array_response(sines: Numbers, antennas: int) -> Numbers:
    """(..., antennas) of unit norm, for antennas half a wavelength apart."""
    return np.exp(1j * np.pi * sines[..., None] * np.arange(antennas)) / np.sqrt(antennas)


def codebook(settings: "Settings") -> Codebook:
    station, beams = settings.base_station, settings.beams
    if beams.patterns:
        raise InputError("beams.patterns needs tracing, and cannot apply to stored channels")
    if beams.file:
        from riskbeam.beams.codebook_files import equal_beams, read_codebook

        weights, digest = read_codebook(Path(beams.file), station.antennas, station.rows)
        return Codebook((weights,), digest, equal_beams(weights, Path(beams.file)))
    rows = beams.rows or (2 * station.rows if station.rows > 1 else 1)
    if (values := beams.count * rows * station.antennas * station.rows) > MOST_VALUES:
        raise InputError(
            f"{beams.count} x {rows} beams for {station.antennas} x {station.rows} antennas are "
            f"{values:,} weights, past the limit of {MOST_VALUES:,}; lower beams.count "
            "or beams.rows"
        )
    if points_downward(settings):  # from the horizon, in equal steps of the sine
        below = np.arange(rows) / rows - np.sin(np.radians(station.downtilt_deg))
    else:
        below = 2 * (np.arange(rows) - rows // 2) / rows
    across = array_response(-1 + 2 * np.arange(beams.count) / beams.count, station.antennas)
    return Codebook((across, array_response(below, station.rows)))


def points_downward(settings: "Settings") -> bool:
    if settings.beams.downward is not None:
        return settings.beams.downward
    users = settings.users
    return bool(users.distance) and users.height <= HIGHEST_PEDESTRIAN


def free_space_response(positions: Floats, station: Station) -> Numbers:
    """(n, antennas): the channel to each of (n, 3) positions if nothing stood in the way."""
    turn, tilt = np.radians([station.azimuth_deg, station.downtilt_deg])
    left = np.array([-np.sin(turn), np.cos(turn), 0])
    up = np.array([np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), np.cos(tilt)])
    toward = positions - np.array(station.position)
    toward /= np.maximum(np.linalg.norm(toward, axis=1, keepdims=True), 1e-30)
    across = array_response(toward @ left, station.columns)
    down = array_response(-toward @ up, station.rows)
    return (across[:, :, None] * down[:, None, :]).reshape(len(positions), -1)
