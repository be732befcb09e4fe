"""Signs that the rows or drives of a drive test are not independent samples."""

import numpy as np

from riskbeam.arrays import Floats, Indices

NEAR = 0.25  # of the distance between rows at random


def doubts(position: Floats, power: Floats, drive: Indices | None) -> list[str]:
    """Warnings, for positions in metres."""
    found = []
    if 0 < np.ptp(position, axis=0).max() < 0.5:
        found.append(
            "All rows lie within half a metre. If x and y are degrees, name the columns "
            "latitude and longitude"
        )
    unit = np.arange(len(power)) if drive is None else drive
    _, copy = np.unique(np.hstack([position, power]), axis=0, return_inverse=True)
    repeats = len(np.unique(copy * len(unit) + unit)) - (copy.max() + 1)
    if repeats > 0.01 * len(unit):
        found.append(
            f"Rows that repeat {'another' if drive is None else 'one of another drive'} exactly: "
            f"{repeats:,}. Copies are not independent, so the certificate may be too hopeful; "
            "remove them"
        )
    if not (changes := np.diff(unit) != 0).any():
        return found
    step = np.median(_steps(position)[changes])
    apart = np.median(_steps(np.random.default_rng(0).permutation(position)))
    if step >= NEAR * apart:
        return found
    neighbours = (
        f"are neighbours ({step:.2g} m apart, against {apart:.3g} m for rows at random), so they "
        "are not independent and the certificate may be too hopeful."
    )
    if drive is None:
        cure = "Name the column that tells the drives apart: --set measured.group=COLUMN"
        found.append(f"Consecutive rows {neighbours} {cure}")
    elif np.median(_reach(position, drive)) < apart:  # a real drive may start where one ended
        found.append(
            f"Consecutive rows {neighbours} measured.group cuts them into {drive.max() + 1:,} "
            f"short pieces (rows in the median one: {np.median(np.bincount(drive)):g}); name a "
            "column that tells whole drives apart"
        )
    return found


def _steps(position: Floats) -> Floats:
    return np.linalg.norm(np.diff(position, axis=0), axis=1)


def _reach(position: Floats, drive: Indices) -> Floats:
    """How far each drive gets from its first row."""
    start = position[np.unique(drive, return_index=True)[1]]
    reach = np.zeros(len(start))
    np.maximum.at(reach, drive, np.linalg.norm(position - start[drive], axis=1))
    return reach
