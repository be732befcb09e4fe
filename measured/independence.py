"""Signs that the rows or drives of a drive test are not independent samples."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from riskbeam.arrays import Floats, Indices
from riskbeam.formats.certificate import TOO_HOPEFUL
from riskbeam.measured.serial_tests import (
    CHANCE,
    FEWEST_ROWS,
    STRETCH,
    is_sorted,
    lag_of_likeness,
    stretches,
)

NEAR = 0.25  # of the distance between rows at random
PLACE_SCALES, ERROR_SCALES = 8, 2  # octaves at which rows are compared
STANDING = (1.5, 6.0)  # metres: how far a device at rest strays, and how far nobody else comes
KNOWN_ROWS, PEERS = 2000, 8  # among which a row's peers are found, and how many
MOST_DEVICES = 256  # that are told apart within groups
_NAME_DRIVES = "Name the column that tells the drives apart: --set measured.group=COLUMN"
_WHOLE_DRIVES = "name a column that tells whole drives apart"


def doubts(position: Floats, power: Floats, drive: Indices | None, level: Floats) -> list[str]:
    """Warnings, for positions in metres. `level` is each row's best power, in dB."""
    found = []
    if 0 < np.ptp(position, axis=0).max() < 0.5:
        found.append(
            "All rows lie within half a metre. If x and y are degrees, name the columns "
            "latitude and longitude"
        )
    return found + copies(position, power, drive) + dependence(position, drive, level, power)


def copies(position: Floats, power: Floats, drive: Indices | None) -> list[str]:
    unit = np.arange(len(power)) if drive is None else drive
    _, copy = np.unique(np.hstack([position, power]), axis=0, return_inverse=True)
    repeats = len(np.unique(copy * len(unit) + unit)) - (copy.max() + 1)
    if repeats <= 0.01 * len(unit):
        return []
    return [
        f"Rows that repeat {'another' if drive is None else 'one of another drive'} exactly: "
        f"{repeats:,}. Copies are not independent, so {TOO_HOPEFUL}; remove them"
    ]


def dependence(
    position: Floats, drive: Indices | None, level: Floats, power: Floats | None = None
) -> list[str]:
    """The first sign: in consecutive rows, at any other lag, or in the places alone."""
    if found := _consecutive(position, drive):
        return [found]
    rows, what, cure = np.arange(len(position)), "Rows", _NAME_DRIVES
    if drive is not None:  # one row of each: these are independent if the drives are
        shuffled = np.random.default_rng(0).permutation(len(drive))
        rows = shuffled[np.unique(drive[shuffled], return_index=True)[1]]
        what, cure = "The groups of measured.group", _WHOLE_DRIVES.capitalize()
    if len(rows) < FEWEST_ROWS:
        return []
    some = rows[stretches(len(rows))]
    sign = None
    if not _is_sorted(position, level, power):  # or its order is not that of time
        sign = _in_order(position[some], level[some], None if power is None else power[some])
        sign = sign or (None if drive is None else _going_on(position, drive))
    if sign := sign or _by_place(position[rows]):
        return [f"{what} {sign}, so they are not independent and {TOO_HOPEFUL}. {cure}"]
    return []


def _consecutive(position: Floats, drive: Indices | None) -> str | None:
    if not (changes := np.diff(np.arange(len(position)) if drive is None else drive) != 0).any():
        return None
    generator, steps = np.random.default_rng(0), _steps(position)[changes]
    step, apart = np.median(steps), np.median(_steps(generator.permutation(position)))
    # Between two crowds, luck alone makes most steps short or most of them long.
    pairs = generator.choice(position, max(STRETCH, len(position)))
    short, usual = (steps < NEAR * apart).sum(), (_steps(pairs) < NEAR * apart).mean()
    if step >= NEAR * apart or bdtrc(short - 1, len(steps), usual) > CHANCE:
        return None
    neighbours = (
        f"Consecutive rows are neighbours ({step:.2g} m apart, against {apart:.3g} m for rows at "
        f"random), so they are not independent and {TOO_HOPEFUL}."
    )
    if drive is None:
        return f"{neighbours} {_NAME_DRIVES}"
    if np.median(_reach(position, drive)) >= apart:  # a real drive may start where one ended
        return None
    return (
        f"{neighbours} measured.group cuts them into {drive.max() + 1:,} short pieces (rows in "
        f"the median one: {np.median(np.bincount(drive)):g}); {_WHOLE_DRIVES}"
    )


def _steps(position: Floats) -> Floats:
    return np.linalg.norm(np.diff(position, axis=0), axis=1)


def _reach(position: Floats, drive: Indices) -> Floats:
    """How far each drive gets from its first row."""
    start = position[np.unique(drive, return_index=True)[1]]
    reach = np.zeros(len(start))
    np.maximum.at(reach, drive, np.linalg.norm(position - start[drive], axis=1))
    return reach


def _is_sorted(position: Floats, level: Floats, power: Floats | None) -> bool:
    some = stretches(len(level))
    keys = [*position[some].T, level[some]]
    if power is not None:
        with np.errstate(divide="ignore"):
            keys += [power[some].argmax(1), *(10 * np.log10(power[some].T) + level[some]).round(6)]
    return any(map(is_sorted, keys))


def _going_on(position: Floats, drive: Indices) -> str | None:
    """Groups such as stretches of time: their rows are of several devices, each of which goes on in
    the next group. Drives that repeat a route are alike at some lag too, but get no further."""
    position, drive = position[:STRETCH], drive[:STRETCH]
    apart = np.median(_steps(np.random.default_rng(0).permutation(position)))

    def across(lag: int) -> float:
        others = drive[lag:] != drive[:-lag]
        steps = np.linalg.norm(position[lag:] - position[:-lag], axis=1)[others]
        return float(np.median(steps)) if len(steps) >= FEWEST_ROWS else np.inf

    if np.median(_steps(position)) < NEAR * apart:
        return None
    lag = min(range(2, min(MOST_DEVICES, len(drive) // 8) + 1), key=across)
    step = across(lag)
    moving = step < NEAR * apart and 2 * step < across(7 * lag) < np.inf
    return f"each go on in the next, {lag} rows later" if moving else None


def _in_order(position: Floats, level: Floats, power: Floats | None) -> str | None:
    if lag := lag_of_likeness(position, PLACE_SCALES):
        return f"{lag} apart in the table lie at related places, as of devices logged together"
    for error in () if power is None else _errors(position, level, power):
        if lag := lag_of_likeness(error, ERROR_SCALES):
            return f"{lag} apart in the table share an error of position or level, as of one device"
    return None


def _errors(position: Floats, level: Floats, power: Floats) -> tuple[Floats, Floats]:
    """What a device adds to each of its rows: how far the row lies from those that hear the same
    beams, and how much louder it is than those at its place."""
    known = np.random.default_rng(0).permutation(len(power))[:KNOWN_ROWS]
    pattern = _leading(np.sqrt(power))
    alike = KDTree(pattern[known]).query(pattern, PEERS)[1]
    near = KDTree(position[known]).query(position, PEERS)[1]
    louder = level - np.median(level[known][near], axis=1)
    return position - np.median(position[known][alike], axis=1), louder[:, None]


def _leading(pattern: Floats) -> Floats:
    """Its main components: a tree is slow in many dimensions."""
    centred = pattern - pattern.mean(axis=0)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, -PEERS:]


def _by_place(position: Floats) -> str | None:
    """What no shuffle hides. Places on a grid show neither sign: rounding gives them too."""
    places = np.unique(position, axis=0)
    if len(places) < 3:
        return None
    some = places[stretches(len(places))]
    distance, peers = KDTree(places).query(some, [2, 3])
    gaps = np.concatenate([np.diff(np.unique(each)) for each in places.T])
    if np.median(distance[:, 0]) < 2.5 * np.quantile(gaps, 0.1):
        return None
    tree, rows = KDTree(position), position[:: len(position) // KNOWN_ROWS + 1]
    here, around = (tree.query_ball_point(rows, each, return_length=True) for each in STANDING)
    if np.mean((here >= 5) & (here > 0.7 * around) & (around < 0.7 * len(position))) > 0.5:
        return "crowd into spots a metre wide, as when devices stand still"
    if len(places) < 0.95 * len(position):  # drawn from some set of places, which may be regular
        return None
    # Of independent places on a line, one in ten lies so near the middle of its two neighbours.
    off_middle = np.linalg.norm(places[peers].mean(axis=1) - some, axis=1)
    if np.mean(off_middle < distance.sum(axis=1) / 18) > 0.15 + 2.5 / np.sqrt(len(distance)):
        return "follow each other at even steps along tracks"
    return None
