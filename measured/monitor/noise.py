"""Whether new sweeps are noisier than the certificate's data.

Beams overlap, so some weighted sums of their powers all but vanish, whatever the channel. An error
in each reading shows in those sums. Few beams may have no such sum; but then their sweeps are of
few shapes, from which errors move them away.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Numbers

READINGS = "readings as exact as declared"  # the assumption
FEWEST_ROWS, MOST_ROWS, MOST_BEAMS = 40, 2048, 256
FEW_BEAMS = 16
UNNOTICED_DB = 0.4  # rounding to whole dB stays under it
MEDIAN_DB = 0.6745 * math.log(10) / 10  # of the relative error that 1 dB gives


def undeclared_noise(known: Numbers, power: Numbers, declared_db: float) -> list[str]:
    found = noise_db(known, power)
    if found is None or found <= 1.25 * declared_db + UNNOTICED_DB:
        return []
    declared = f"{declared_db:g} dB are" if declared_db else "none is"
    return [
        f"The readings seem to have an error of about {found:.1f} dB, but {declared} declared. "
        "The best of many noisy readings is too high, so an alarm may be false. Declare the "
        "error with --set beams.reading_error_db=DB, or give means of several readings"
    ]


def noise_db(known: Numbers, power: Numbers) -> float | None:
    """What `power` has beyond the `known` sweeps; None where that cannot be told."""
    old, new = _whole(known), _whole(power)
    if min(len(old), len(new)) < FEWEST_ROWS or old.shape[1] != new.shape[1]:
        return None
    strength = old.mean(axis=0) + new.mean(axis=0)
    beams = np.argsort(-strength)[: min(MOST_BEAMS, np.count_nonzero(strength))]
    old, new = old[:, beams], new[:, beams]
    found = _in_sums(old, new)
    return _in_shapes(old, new) if found is None and 3 < len(beams) <= FEW_BEAMS else found


def _in_sums(old: Floats, new: Floats) -> float | None:
    """Half of the rows find the sums, and the others try them."""
    both = np.vstack([old[::2], new[::2]])
    scale = np.maximum(np.linalg.norm(both, axis=0), 1e-12)
    values, vectors = np.linalg.eigh((both / scale).T @ (both / scale))
    sums = vectors[:, values <= 2 * values[0] + 1e-9] / scale[:, None]
    before, now = (
        np.median(np.abs(k @ sums) / np.maximum(np.sqrt(k**2 @ sums**2), 1e-300)) / MEDIAN_DB
        for k in (old[1::2], new[1::2])
    )
    luck = 1 + 8 / math.sqrt(min(len(old), len(new)))
    return math.sqrt(now**2 - before**2) if now > 1.2 * luck * before else None


def _in_shapes(old: Floats, new: Floats) -> float | None:
    """A turned array gives new shapes too, but those are as like each other as the old ones."""
    old, new = (10 * np.log10(np.maximum(each, 1e-3)) for each in (old, new))
    old, new = (each - each.mean(axis=1, keepdims=True) for each in (old, new))

    def apart(rows: Floats) -> float:
        return float(np.median(KDTree(rows).query(rows, [2])[0]))

    count, usual = min(len(old), len(new)), apart(old)
    strange = float(np.median(KDTree(old).query(new)[0]))
    if strange <= 2 * usual or apart(new[-count:]) <= 2 * apart(old[-count:]):
        return None
    return math.sqrt((strange**2 - usual**2) / (old.shape[1] - 2.5))


def _whole(power: Numbers) -> Floats:
    """The last sweeps from which no strong beam is missing, each scaled to its best."""
    power = power[power.any(axis=1)][-MOST_ROWS:].astype(float)
    share = power / power.max(axis=1, keepdims=True)
    return share[share.all(axis=1) | (np.where(share > 0, share, 1).min(axis=1) < 0.003)]
