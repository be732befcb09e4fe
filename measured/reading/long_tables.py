"""Tables with one row for each beam, as scanners export them: which rows make one sweep."""

import re
from collections.abc import Collection

import numpy as np

from riskbeam.arrays import Floats, Indices, ranges
from riskbeam.errors import InputError
from riskbeam.measured.reading.labels import beam_number, numbered
from riskbeam.tables.headers import column_key
from riskbeam.tables.table import Table

MOST_READINGS = 100_000_000  # sweeps x beams
_SWEEP = re.compile(
    r"(sweep|scan|sample|measurement|snapshot|burst|point)(id|index|idx|no|nr|number)?"
    r"|(utc|gps|unix)?(date|time|datetime|timestamp)(utc|s|ms|us|ns)?|t|utc|epoch"
)
_STATION = re.compile(r"(nr)?(pci|(physical)?cellid|cell|arfcn|(gnb|bs|station|site)(id)?)")


def lay_out(
    table: Table, column: int, position: Floats, drive: Indices | None
) -> tuple[Indices, list[int]]:
    """The table's row of each reading or -1, as (sweeps, beams), and the beams' numbers, which
    `column` has. Sweeps are in the order of their first rows."""
    refuse_several_stations(table)
    beam, numbers = _beams(table, column)
    require_two_beams(table, len(numbers))
    sweep = _sweeps(table, column, beam, position, np.zeros_like(beam) if drive is None else drive)
    rows = placed(table, column, int(sweep.max()) + 1, len(numbers))
    rows[sweep, beam] = np.arange(len(beam))
    return rows, numbers


def require_two_beams(table: Table, beams: int) -> None:
    if beams < 2:
        raise InputError(f"{table.path} needs the power of two beams or more")


def placed(table: Table, column: int, sweeps: int, beams: int) -> Indices:
    """Room for the place of each reading, all -1. `column` numbers the beams."""
    if sweeps * beams > MOST_READINGS:
        raise InputError(
            f"{table.path}: {sweeps:,} sweeps of {beams:,} beams pass the limit of "
            f"{MOST_READINGS:,} readings; check the column {table.headers[column]}"
        )
    return np.full((sweeps, beams), -1)


def refuse_several_stations(table: Table, but: Collection[int] = ()) -> None:
    for k, header in enumerate(table.headers):
        if (
            k not in but
            and _STATION.fullmatch(column_key(header))
            and (found := numbered(table.columns[k])[0]).any()
        ):
            cause = "differs from the rows above; keep the rows of one station and carrier"
            raise table.error(int(np.argmax(found > 0)), k, cause)


def _beams(table: Table, column: int) -> tuple[Indices, list[int]]:
    found, labels = numbered(table.columns[column])
    numbers = []
    for k, label in enumerate(labels):
        if (number := beam_number(label)) is None:
            cause = "is no beam's number; number the beams with whole numbers from 0"
            raise table.error(int(np.argmax(found == k)), column, cause)
        numbers.append(number)
    rising, place = np.unique(numbers, return_inverse=True)
    return place[found], rising.tolist()


def combined(*keys: Indices | Floats) -> Indices:
    """One number for each combination, in order of first appearance."""
    joined = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        joined = joined * len(key) + np.unique(key, return_inverse=True)[1]
        _, first, joined = np.unique(joined, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[joined]


def occurrence(numbers: Indices) -> Indices:
    """How often each number has come before."""
    count, turn = np.bincount(numbers), np.empty_like(numbers)
    turn[np.argsort(numbers, kind="stable")] = ranges(np.zeros_like(count), count)[1]
    return turn


def sweep_marks(table: Table) -> list[Indices]:
    """Each column that gives a time or counts the sweeps, as numbers."""
    marks = [k for k, header in enumerate(table.headers) if _SWEEP.fullmatch(column_key(header))]
    return [numbered(table.columns[k])[0] for k in marks]


def _sweeps(table: Table, column: int, beam: Indices, position: Floats, drive: Indices) -> Indices:
    """Rows share a position or a time. Either may also change from beam to beam of one sweep, so
    the fewest sweeps that hold no beam twice are the right ones."""
    times = sweep_marks(table)
    place = combined(drive, *position.T)
    ways = [place, *(combined(drive, each) for each in times), combined(place, *times)]
    ways = [way for way in ways if way.max() + 1 <= 0.9 * len(way)]
    if clean := [way for way in ways if combined(way, beam).max() + 1 == len(beam)]:
        return min(clean, key=np.max)
    if not ways:
        raise InputError(
            f"{table.path}: hardly any two rows share a position or a time, so they make no "
            "sweeps of all beams; add a column `sweep` that numbers the sweeps"
        )
    # Sweeps that nothing tells apart are taken in turn, if each has the same beams.
    same, reading = ways[-1], combined(ways[-1], beam)
    turn, count = occurrence(reading), np.bincount(reading)
    turns = np.zeros(same.max() + 1, np.intp)
    np.maximum.at(turns, same, turn + 1)
    if (uneven := (turn > 0) & np.isin(same, same[count[reading] != turns[same]])).any():
        cause = "comes again at the same position and time; add a column `sweep` that numbers them"
        raise table.error(int(uneven.argmax()), column, cause)
    return combined(same, turn)
