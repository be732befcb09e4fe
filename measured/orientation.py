"""Whether the measured beams fit the model's, or would if the array were turned or mirrored."""

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices, Numbers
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
    means, backward = tried.mean(axis=1), np.abs(TURNS) > BACKWARD
    turn, flip = (int(np.where(others, np.inf, means).argmin()) for others in (backward, ~backward))
    near = int(np.where(np.abs(TURNS) <= 90, means, np.inf).argmin())
    turn = turn if means[turn] < means[near] - LEAST_GAIN_DB / 5 else near
    # Seen from a small area, a mirror image looks like a turn. One that needs no turn is likelier.
    mirror = int(np.where(np.abs(TURNS) >= 180 - SLIGHT, means, np.inf).argmin())
    plain = not _clearly_lower(tried[min(turn, flip, key=means.__getitem__)], tried[mirror])
    flip = mirror if plain else flip
    before = f"On the test rows, the model's best beam loses {means[0]:.1f} dB on average"
    bearing = (90 - station.azimuth_deg + 180) % 360 - 180  # the azimuth, if that was a bearing
    as_bearing = int(np.abs((TURNS - bearing + station.azimuth_deg + 180) % 360 - 180).argmin())
    compass = (
        "It counts anticlockwise from +x (east), so a compass bearing may be the cause: a bearing "
        "of b degrees is an azimuth of 90 - b"
    )
    if _clearly_lower(tried[as_bearing], tried[0]) and not _clearly_lower(
        tried[means.argmin()], tried[as_bearing]
    ):
        turn, flip, plain = as_bearing, as_bearing, False
        compass += f", and {station.azimuth_deg:g} would be {bearing:g}"
    if _clearly_lower(tried[flip], tried[0]) and (
        (plain and means[flip] <= means[turn]) or _clearly_lower(tried[flip], tried[turn])
    ):
        also = "" if plain else f" and a turn of {TURNS[flip] % 360 - 180:+d} degrees"
        return (
            f"The array seems mirrored, or faces backward. {before}, but {means[flip]:.1f} dB with "
            f"the beams' order reversed{also}. Number the table's beams as the codebook does: the "
            "built-in one runs from the array's right to its left"
        )
    if _clearly_lower(tried[turn], tried[0]):
        return (
            f"The array seems turned. {before}, but {means[turn]:.1f} dB if it is turned by about "
            f"{TURNS[turn]:+d} degrees. Check base_station.azimuth_deg. {compass}"
            + ". Mirrored, with the beams' order reversed, it fits about as well"
            * plain
        )
    if means[0] > POOR_DB:
        return (
            f"Model and measurement disagree. {before}, and no turn or mirror image of the array "
            "explains it. Check the station's position, the frequency, the codebook and the "
            "rows' coordinates"
        )
    return None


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
