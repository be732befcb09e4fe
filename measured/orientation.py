"""Whether the measured beams fit the model's, or would if the array were turned or mirrored."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.beams.codebooks import free_space_response
from riskbeam.beams.losses import decibels_below
from riskbeam.stations import Station

CAP_DB = 20.0
FEWEST_ROWS = 8
SURPRISE = 3.5  # standard errors, for the best of some hundred rearrangements
LEAST_GAIN_DB, POOR_DB = 0.5, 6.0
TURNS = np.array(sorted(range(-179, 181), key=abs))  # degrees
BACKWARD = 135  # degrees; an array that is turned further sees the mirror image
SLIGHT = 3  # degrees


def misfit(
    best: Indices, power: Floats, xy: Floats, station: Station, beams: Numbers
) -> str | None:
    """A warning, from the model's best beam and the measured relative powers of some rows."""
    heard = power.any(axis=1)
    if heard.sum() < FEWEST_ROWS:
        return None
    loss = decibels_below(power[heard].astype(np.float32), CAP_DB)
    tried = loss[np.arange(len(loss)), _if_turned(best[heard], xy[heard], station, beams)]
    means, size = tried.mean(axis=1), np.abs(TURNS)
    before = f"On the test rows, the model's best beam loses {means[0]:.1f} dB on average"

    def best_of(among: Mask) -> int:
        return int(np.where(among, means, np.inf).argmin())

    def beats(one: int, other: int) -> bool:
        return _clearly_lower(tried[one], tried[other])

    def turned(by: int, more: str) -> str:
        return (
            f"The array seems turned. {before}, but {means[by]:.1f} dB if it is turned by about "
            f"{TURNS[by]:+d} degrees. Check base_station.azimuth_deg. It counts anticlockwise from "
            "+x (east), so a compass bearing may be the cause: a bearing of b degrees is an "
            f"azimuth of 90 - b{more}"
        )

    # From a small area, many turns and mirror images fit alike. The plainest causes come first.
    lowest, mirror = int(means.argmin()), best_of(size >= 180 - SLIGHT)
    azimuth = (270 - station.azimuth_deg) % 360 - 180
    compass = int(np.abs((TURNS - azimuth + station.azimuth_deg + 180) % 360 - 180).argmin())
    if beats(compass, 0) and not beats(lowest, compass):
        return turned(compass, f", and {station.azimuth_deg:g} would be {azimuth:g}")
    wide, turn = best_of(size <= BACKWARD), best_of(size <= 90)
    turn = wide if means[wide] < means[turn] - LEAST_GAIN_DB / 5 else turn
    plain = not beats(lowest, mirror)
    flip = mirror if plain else best_of(size > BACKWARD)
    if beats(flip, 0) and ((plain and means[flip] <= means[turn]) or beats(flip, turn)):
        also = "" if plain else f" and a turn of {TURNS[flip] % 360 - 180:+d} degrees"
        return (
            f"The array seems mirrored, or faces backward. {before}, but {means[flip]:.1f} dB with "
            f"the beams' order reversed{also}. Number the table's beams as the codebook does: the "
            "built-in one runs from the array's right to its left"
        )
    if beats(turn, 0):
        return turned(turn, ". Mirrored, with the beams' order reversed, it fits as well" * plain)
    if means[0] > POOR_DB:
        return (
            f"Model and measurement disagree. {before}, and no turn or mirror image of the array "
            "explains it. Check the station's position, the frequency, the codebook and the "
            "rows' coordinates"
        )
    return None


def steered(station: Station, weights: Numbers) -> tuple[Station, Numbers]:
    """For measured beams, a small array and weights that point where they do."""
    if not station.beams:
        return station, weights
    small, (left, up) = (
        Station(station.name, (0, 0, 0), 0, 0, 2, 2),
        np.radians(station.beams.aims.T),
    )
    toward = np.column_stack([np.cos(left) * np.cos(up), np.sin(left) * np.cos(up), np.sin(up)])
    return replace(station, columns=2, rows=2), free_space_response(toward, small)


def _if_turned(best: Indices, xy: Floats, station: Station, beams: Numbers) -> Indices:
    """(TURNS, rows): the beam that would point where each row's `best` does now."""
    weights = beams.reshape(len(beams), station.columns, station.rows)
    across, down = (  # the sines, from the phase between neighbouring antennas
        np.angle((each[:, 1:] * each[:, :-1].conj()).sum(axis=(1, 2))) / np.pi
        for each in (weights, weights.swapaxes(1, 2))
    )
    facing = np.radians(station.azimuth_deg)
    side = np.sign((xy - station.position[:2]) @ [np.cos(facing), np.sin(facing)])
    ahead = side * np.sqrt(np.maximum(1 - across[best] ** 2 - down[best] ** 2, 0))
    angle = np.radians(TURNS)[:, None]
    aims = np.stack(
        np.broadcast_arrays(across[best] * np.cos(angle) - ahead * np.sin(angle), down[best]), -1
    )
    # A sine of 1 is one of -1 to antennas that are half a wavelength apart.
    tree = KDTree((np.column_stack([across, down]) + 3) % 2, boxsize=2)
    return np.vstack([best, tree.query(aims[1:] + 1)[1]])


def _clearly_lower(loss: Floats, than: Floats) -> bool:
    gain = than - loss
    noise = SURPRISE * gain.std(ddof=1) / np.sqrt(len(gain))
    return bool(gain.mean() > max(LEAST_GAIN_DB, 0.25 * than.mean(), noise))
