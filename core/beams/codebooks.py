"""The beams that a station can form, and where they point."""

import numpy as np
from numpy.typing import NDArray

from riskbeam.settings import Settings


def array_response(sines: NDArray[np.floating], antennas: int) -> NDArray[np.complex128]:
    """(..., antennas) of unit norm, for antennas half a wavelength apart."""
    return np.exp(1j * np.pi * sines[..., None] * np.arange(antennas)) / np.sqrt(antennas)


def codebook(settings: Settings) -> NDArray[np.complex64]:
    """(beams, antennas). As in Sionna's planar arrays, the row changes fastest, from the top."""
    station, beams = settings.base_station, settings.beams
    rows = beams.rows or (2 * station.rows if station.rows > 1 else 1)
    across = array_response(-1 + 2 * np.arange(beams.count) / beams.count, station.antennas)
    down = array_response(2 * (np.arange(rows) - rows // 2) / rows, station.rows)
    return np.kron(across, down).astype(np.complex64)


def pointing_beams(positions: NDArray[np.floating], settings: Settings) -> NDArray[np.intp]:
    """The beam that would be best in free space, for each of (n, 3) positions."""
    station = settings.base_station
    turn, tilt = np.radians([settings.azimuth_deg, station.downtilt_deg])
    left = np.array([-np.sin(turn), np.cos(turn), 0])
    up = np.array([np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), np.cos(tilt)])
    toward = positions - np.array(station.position)
    toward /= np.maximum(np.linalg.norm(toward, axis=1, keepdims=True), 1e-30)
    across = array_response(toward @ left, station.antennas)
    down = array_response(-toward @ up, station.rows)
    response = (across[:, :, None] * down[:, None, :]).reshape(len(positions), -1)
    return np.abs(response @ codebook(settings).conj().T).argmax(axis=1)
