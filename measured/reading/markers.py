"""Numbers that an instrument writes for "not heard", told from powers by how they stand out."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask

IMPOSSIBLE_DB = 300
FEWEST_LEVELS = 12  # distinct values, below which their counts say nothing
MOST_MARKERS = 4  # on each side
_BINARY = [2.0**bits - less for bits in (7, 8, 15, 16, 31, 32, 63, 64) for less in (0, 1)]
_LAST_CODES = [2.0**bits - 1 for bits in range(6, 17)]
_TYPICAL = np.array(
    [0, 1, 100, 200, 1000, *_BINARY]
    + [float("9" * whole + "." + "9" * part) for whole in range(2, 11) for part in range(4)]
)


class Markers(NamedTuple):
    floors: list[float]  # below every power, or the last code of a scale: taken for "not heard"
    doubtful: list[float]  # above or among the powers


def is_typical(values: Floats) -> Mask:
    """Whether each is a number that programmers choose: 0, -999, 32767."""
    return np.isin(np.abs(values), _TYPICAL)


def as_written(value: float) -> str:
    return re.sub(r"\.0$", "", repr(float(value)))


def find_markers(values: Floats, decibels: bool, heard: Collection[float]) -> Markers:
    """`values` is (sweeps, beams), with NaN for blanks. Those in `heard` are powers."""
    values = values if decibels else np.where(values > 0, values, np.nan)
    sweeps = _without_repeats(values)
    found = Markers([], [])
    for _ in range(2 * MOST_MARKERS):  # one marker can hide the next
        levels, counts = np.unique(sweeps[~np.isnan(sweeps)], return_counts=True)
        if not len(levels):
            break
        seen = _Levels(levels, levels if decibels else 10 * np.log10(levels), counts, decibels)
        free = ~np.isin(levels, list(heard))
        if (marked := free & _above(seen, sweeps)).any():
            found.doubtful.extend(levels[marked].tolist())
        elif (marked := free & (_below(seen, sweeps) | _ends_scale(seen))).any():
            found.floors.extend(levels[marked].tolist())
        elif (marked := free & _among(seen)).any():
            found.doubtful.extend(levels[marked].tolist())
        else:
            break
        sweeps = np.where(np.isin(sweeps, levels[marked]), np.nan, sweeps)
    return found


class _Levels(NamedTuple):
    values: Floats  # distinct and rising
    db: Floats
    counts: Indices
    decibels: bool

    @property
    def many(self) -> bool:
        return len(self.values) >= FEWEST_LEVELS

    def spikes(self, at: int, neighbours: slice) -> bool:
        """Far more frequent than its neighbours, of which one may be another marker."""
        return self.many and self.counts[at] >= 4 * np.sort(self.counts[neighbours])[-2] + 5


def _without_repeats(values: Floats) -> Floats:
    """A parked receiver may log one sweep many times."""
    rows = np.ascontiguousarray(values)
    return rows[np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True)[1]]


def _above(seen: _Levels, sweeps: Floats) -> Mask:
    marked = (seen.db >= IMPOSSIBLE_DB) & seen.decibels
    typical, top = is_typical(seen.values), len(seen.values) - 1
    # Beside floors alone, the real powers would stand out.
    ordinary = ~typical & (seen.db > -IMPOSSIBLE_DB)
    if marked.any() or not ordinary.any():
        return marked
    gap = seen.db - seen.db[ordinary][-1]
    if seen.decibels and seen.values[top] == 0 and seen.values[top - 1] < -20:
        return seen.values == 0
    if _is_reference(seen, sweeps):
        return marked
    marked = typical & (gap >= (15 if seen.many else 40))
    for at in range(top, top - MOST_MARKERS, -1) if seen.many else ():
        step, spike = seen.db[at] - seen.db[at - 1], seen.spikes(at, slice(at - 8, at))
        # A spike right on top of the others is a receiver that saturates.
        apart = step >= 60 or (step >= 20 and seen.counts[at] >= 3)
        marked[at] |= apart or (spike and (step >= 3 or typical[at]))
    return marked


def _ends_scale(seen: _Levels) -> Mask:
    """Reported indices keep their last code, such as 127, for "not valid". It stands a little
    apart from the real ones, and comes again."""
    marked, whole = np.zeros(len(seen.values), bool), (seen.values == seen.values.round()).all()
    if seen.many and whole and seen.values[-1] >= 63 and seen.counts[-1] >= 2:
        *usual, last = np.diff(seen.values[-FEWEST_LEVELS:])
        code = seen.values[-1] in _LAST_CODES or is_typical(seen.values[-1])
        crowded = seen.counts[-1] > 2 * seen.counts[-4:-1].max() + 2
        marked[-1] = code and (last >= 3 * np.median(usual) or crowded)
    return marked


def _is_reference(seen: _Levels, sweeps: Floats) -> bool:
    """Whether each sweep is given relative to its best beam, which then has the highest value."""
    best = (sweeps == seen.values[-1])[~np.isnan(sweeps).all(axis=1)]
    if len(seen.values) < 2 or best.any(axis=1).mean() < 0.5:
        return False
    rest = np.where(np.isnan(sweeps) | (sweeps == seen.values[-1]), seen.values[0], sweeps)
    second = seen.db[np.searchsorted(seen.values, np.median(rest.max(axis=1)))]
    # A row of floors has no best beam.
    heard = np.fmax.reduce(sweeps, axis=1) > seen.values[0]
    every = (sweeps[heard] == seen.values[-1]).any(axis=1).all()
    return bool(every and seen.db[-1] - second < 30 and not (seen.many and best.all(axis=0).any()))


def _below(seen: _Levels, sweeps: Floats) -> Mask:
    marked = np.zeros(len(seen.values), bool)
    typical, count = is_typical(seen.values[0]), seen.counts[0]
    step = seen.db[1] - seen.db[0] if len(marked) > 1 else 0
    flat = (sweeps == seen.values[0]).all(axis=1).any()
    marked[0] = (
        (seen.db[0] <= -IMPOSSIBLE_DB and seen.decibels and (typical or count > 1))
        or (flat and (len(marked) == 1 or step >= 10 or sweeps.shape[1] > 2))
        or (step >= (20 if seen.many else 60) and (typical or count > 2))
        or seen.spikes(0, slice(1, 9))
    )
    return marked


def _among(seen: _Levels) -> Mask:
    if not seen.many:
        return np.zeros(len(seen.values), bool)
    usual = np.sort(seen.counts)[-MOST_MARKERS - 1]
    marked = (seen.counts >= 4 * usual + 10) & (seen.counts >= 0.005 * seen.counts.sum())
    # A rare one shows only against its neighbours.
    for at in np.flatnonzero(is_typical(seen.values) & seen.decibels).tolist():
        near = np.delete(seen.counts[max(at - 200, 0) : at + 201], min(at, 200))
        marked[at] |= seen.counts[at] >= 4 * np.sort(near)[-2] + 10
    marked[-1] = False  # judged already
    return marked
