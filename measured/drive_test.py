"""A drive test: measured beam sweeps, read from a table."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from riskbeam.errors import InputError, nearest_hint
from riskbeam.formats.staleness import FILE, Recipe
from riskbeam.settings import Measured, Settings
from riskbeam.tables.csv_tables import MOST_BYTES, Table, column_key, column_unit, read_table
from riskbeam.tables.numbers import check_positions, read_numbers
from riskbeam.tables.text import read_text

_BEAM = re.compile(r"beam(\d{1,5})")
_DECIBELS = {"db": True, "dbm": True, "linear": False, "mw": False, "w": False}


@dataclass(frozen=True)
class DriveTest:
    path: Path
    position: NDArray[np.float64]  # (rows, 2), metres or degrees
    degrees: bool
    power: NDArray[np.float64]  # (rows, beams), linear, relative to the best of each row
    beam_numbers: list[int]
    drive: NDArray[np.intp] | None  # (rows,) numbered as they first appear

    def recipe(self, settings: Settings) -> Recipe:
        """The values, not the file's bytes: another spelling of the table changes nothing."""
        digest = hashlib.sha256(repr((self.degrees, self.beam_numbers)).encode())
        for values in (self.position, self.power, self.drive):
            digest.update(b"" if values is None else np.ascontiguousarray(values).data)
        return settings.shaping("seed", "measured") | {f"{FILE}the table": digest.hexdigest()}


def read_drive_test(path: Path, options: Measured) -> DriveTest:
    table = read_table(
        path,
        read_text(path, MOST_BYTES).text,
        lambda keys: {"x", "y"} <= keys or {"latitude", "longitude"} <= keys,
        "x and y (or latitude and longitude) and beam_0, beam_1, ...",
    )
    metres = table.find_all("x", "y")
    where = metres or table.find_all("latitude", "longitude") or []
    beams = _beam_columns(table)
    if not len(table.row_numbers):
        raise InputError(f"{path} has no rows under its header")
    columns = list(beams.values())
    option = "--set measured.decimal=comma or =point"
    values = read_numbers(table, where + columns, options.decimal, option, len(columns)).values
    check_positions(table, where, values[:, :2], degrees=not metres)
    unfixed = np.flatnonzero(~values[:, :2].any(axis=1))
    if not metres and len(unfixed) and np.abs(values[:, :2]).max() > 1:
        raise table.error(unfixed[0], where[0], "and longitude 0 mean no GPS fix; delete the row")
    power = _linear_power(table, columns, values[:, 2:], options)
    drive = _drives(table, options.group) if options.group else None
    return DriveTest(path, values[:, :2], not metres, power, list(beams), drive)


def _beam_columns(table: Table) -> dict[int, int]:
    beams: dict[int, int] = {}
    for column, header in enumerate(table.headers):
        match = _BEAM.fullmatch(column_key(header))
        if match and beams.setdefault(int(match[1]), column) != column:
            raise InputError(f"{table.path} has two columns for beam {int(match[1])}; keep one")
    for header in table.headers:
        nearly = _BEAM.match(column_key(header))
        if nearly and int(nearly[1]) not in beams:
            raise InputError(
                f"{table.path}: the column {header!r} looks like a beam's; name it "
                f"beam_{nearly[1]} if it is, and something else if it is not"
            )
    if len(beams) < 2:
        raise InputError(f"{table.path} needs the power of two beams or more: beam_0, beam_1, ...")
    return dict(sorted(beams.items()))


def _linear_power(
    table: Table, columns: list[int], values: NDArray[np.float64], options: Measured
) -> NDArray[np.float64]:
    blank = np.isnan(values)
    decibels = _in_decibels(table, columns, values[~blank], options.unit)
    # Some loggers write 0 for "not heard". As 0 dB it would be the best beam by far.
    if decibels and np.max(values, where=~blank & (values != 0), initial=-np.inf) < -20:
        blank |= values == 0
    if blank.any() and not options.blank_is_silent:
        row, k = np.argwhere(blank)[0]
        cure = "mend it, or set measured.blank_is_silent=true if that beam was not heard"
        raise table.error(row, columns[k], f"is no received power; {cure}")
    if decibels:
        values = np.where(blank, -np.inf, values)
        best = values.max(axis=1, keepdims=True)
        return 10 ** ((values - np.where(np.isfinite(best), best, 0)) / 10)
    values = np.where(blank, 0, values)
    if (values < 0).any():
        row, k = np.argwhere(values < 0)[0]
        raise table.error(
            row, columns[k], "is no linear power; if it is in dB, set measured.unit=dB"
        )
    best = values.max(axis=1, keepdims=True)
    return values / np.where(best > 0, best, 1)


def _in_decibels(
    table: Table, columns: list[int], values: NDArray[np.float64], unit: str | None
) -> bool:
    stated = {column_unit(table.headers[k]) for k in columns} & set(_DECIBELS)
    if len(stated) > 1:
        raise InputError(f"{table.path} mixes {' and '.join(sorted(stated))}; use one unit")
    if unit and stated and _DECIBELS[unit] != _DECIBELS[min(stated)]:
        raise InputError(
            f"{table.path}: its headers say {min(stated)}, but measured.unit is {unit}"
        )
    if unit or stated:
        return _DECIBELS[unit or min(stated)]
    if values.any() and np.median(values[values != 0]) < 0:
        return True
    # No receiver reports 300 dB, nor a whole drive between 0 and 0.1 dB.
    if values.size and values.min() >= 0 and not 0.1 < values.max() < 300:
        return False
    raise InputError(
        f"{table.path}: its powers could be linear or in dB; "
        "say which with --set measured.unit=dB or --set measured.unit=linear"
    )


def _drives(table: Table, header: str) -> NDArray[np.intp]:
    column = table.find(header)
    if column is None:
        others = [each for each in table.headers if not _BEAM.fullmatch(column_key(each))]
        hint = nearest_hint(header, others) if len(others) > 2 else "add one that names the drive"
        raise InputError(f"{table.path} has no column {header!r} for measured.group; {hint}")
    # "Drive 1" and "drive 1 " are one drive: split apart, they would count as independent.
    names = [" ".join(cell.casefold().split()) for cell in table.columns[column]]
    if "" in names:
        raise table.error(names.index(""), column, "names no drive; fill it in on every row")
    number = {name: k for k, name in enumerate(dict.fromkeys(names))}
    return np.array([number[name] for name in names])
