"""A drive test: measured beam sweeps, read from a table."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError
from riskbeam.measured.reading.beam_columns import BeamColumns, LongColumns, find_beams
from riskbeam.measured.reading.labels import drive_column, read_drives
from riskbeam.measured.reading.long_tables import lay_out
from riskbeam.measured.reading.powers import Readings, linear_powers
from riskbeam.measured.reading.ranked_tables import RankedColumns, lay_out_ranks, refuse_ranks
from riskbeam.settings import MeasuredSettings, Settings
from riskbeam.store.staleness import FILE, Recipe, digest_of_numbers
from riskbeam.tables.files import parse_table, table_bytes
from riskbeam.tables.headers import DECIBELS, LINEAR
from riskbeam.tables.numbers import Gaps, Notation, read_numbers
from riskbeam.tables.positions import Axes, find_axes, in_standard_units, position_header
from riskbeam.tables.table import Table

TABLE = f"{FILE}the table"
HIGHEST_DBM = -20.0  # that a receiver reports; a table in dB that stays under it is in dBm
DECIMAL_SETTING = "--set measured.decimal=comma or =point"
_WORD_CURE = ', or set measured.not_heard="WORD" if it stands for a beam that was not heard'


class DrawnSpots(NamedTuple):
    """Of a survey, for whose spots the sweeps stand."""

    missed: Mask
    area: str  # in words
    radius: float


@dataclass(frozen=True)
class DriveTest:
    path: Path
    position: Floats  # (sweeps, 2), metres or degrees
    degrees: bool
    power: Floats  # (sweeps, beams), linear, relative to the best of each sweep
    level: Floats  # (sweeps,) that best, in dB
    readings: Floats  # (sweeps, beams) as the table has them; NaN where blank
    unit: str | None  # of those, where it is stated
    decibels: bool
    least_power: float | None  # in that unit; weaker sweeps have power 0
    beam_numbers: list[int]
    drive: Indices | None  # (sweeps,) numbered as they first appear
    drive_names: list[str]
    row_numbers: Indices  # (sweeps,) the last row of each, as a spreadsheet shows it
    lists_heard_only: bool  # a beam that the table lacks was not heard
    rows_left: int  # of a last sweep that may go on
    warnings: list[str]
    digest: str  # of the values, not the file's bytes: another spelling changes nothing
    spots: DrawnSpots | None = None

    @property
    def level_dbm(self) -> Floats | None:
        """None unless the table's unit is absolute, or its decibels can only be dBm."""
        more = (DECIBELS | LINEAR).get(self.unit or "", np.nan)
        heard = self.level[self.power.any(axis=1)]
        if self.unit in (None, "db") and self.decibels and len(heard) and heard.max() < HIGHEST_DBM:
            more = 0
        return None if np.isnan(more) else self.level + more

    def recipe(self, settings: Settings) -> Recipe:
        return settings.shaping("seed", "measured") | {TABLE: self.digest}


def read_drive_test(path: Path, options: MeasuredSettings) -> DriveTest:
    drive_test = as_drive_test(read_sweep_table(path, table_bytes(path)), options)
    refuse_ranks(path, drive_test.power, drive_test.readings)
    return drive_test


def read_sweep_table(path: Path, data: bytes, degrees: bool | None = None) -> Table:
    header = position_header(degrees)
    wanted = header.wanted.removeprefix("the columns ") + " and beam_0, beam_1, ..."
    return parse_table(path, data, header._replace(wanted=wanted))


def as_drive_test(
    table: Table, options: MeasuredSettings, degrees: bool | None = None, *, growing: bool = False
) -> DriveTest:
    """`degrees` asks for one kind of position. A `growing` table may end in part of a sweep."""
    axes = find_axes(table, degrees)
    group = [drive_column(table, options.group)] if options.group else []
    beams = find_beams(table, options.beams, axes.columns + group)
    if not len(table):
        raise InputError(f"{table.path} has no rows under its header")
    columns = beams.powers
    table = table.with_units_in_headers(axes.columns + columns)
    position, values, declared = _numbers(table, axes, columns, options)
    (drive, drive_names), left = read_drives(table, group[0]) if group else (None, []), 0

    last, ranked = np.arange(len(table)), isinstance(beams, RankedColumns)
    if isinstance(beams, LongColumns):
        (rows, numbers), warnings = lay_out(table, beams.beam, position, drive), []
        if growing and len(rows) > 1 and rows[-1].min() < 0:
            rows, left = rows[:-1], int((rows[-1] >= 0).sum())
        last = rows.max(axis=1)
    elif isinstance(beams, RankedColumns):
        rows, numbers = lay_out_ranks(table, beams, values, declared)
        warnings = [
            f"Each row lists its {len(columns)} strongest beams, numbered by "
            f"{table.headers[beams.beams[0]]!r} and its like. The others count as not heard"
        ]
    else:
        numbers, warnings = list(beams.columns), beams.warnings
    if not isinstance(beams, BeamColumns):
        values = np.where(rows >= 0, values.ravel()[rows], np.nan)
        declared = np.where(rows >= 0, declared.ravel()[rows], ranked)

    def error(sweep: int, beam: int, cause: str) -> InputError:
        if isinstance(beams, BeamColumns):
            return table.error(sweep, columns[beam], cause)
        if rows[sweep, beam] >= 0:
            row, k = divmod(rows[sweep, beam], len(columns))
            return table.error(row, columns[k], cause)
        return InputError(
            f"{table.path}, row {table.row_numbers[last[sweep]]}: its sweep has no row for beam "
            f"{numbers[beam]}; set measured.blank_is_silent=true if such beams were not heard"
        )

    headers = [table.headers[k] for k in columns]
    powers = linear_powers(Readings(table.path, headers, values, declared, error), options)
    position, drive = position[last], None if drive is None else drive[last]
    return DriveTest(
        path=table.path,
        position=position,
        degrees=axes.degrees,
        power=powers.power,
        level=powers.best_db,
        readings=values,
        unit=powers.unit,
        decibels=powers.decibels,
        least_power=options.least_power,
        beam_numbers=numbers,
        drive=drive,
        drive_names=drive_names,
        row_numbers=table.row_numbers[last],
        lists_heard_only=ranked or (isinstance(beams, LongColumns) and options.blank_is_silent),
        rows_left=left,
        warnings=warnings + powers.warnings,
        digest=digest_of_numbers(
            [axes.degrees, powers.decibels], numbers, position, powers.levels, drive
        ),
    )


def _numbers(
    table: Table, axes: Axes, columns: list[int], options: MeasuredSettings
) -> tuple[Floats, Floats, Mask]:
    """Each row's position, its readings, and which of them are declared as not heard."""
    words = {each.lower() for each in options.not_heard if isinstance(each, str)}
    notation = Notation(options.decimal, DECIMAL_SETTING)
    found = read_numbers(table, axes.columns + columns, notation, Gaps(columns, words, _WORD_CURE))
    position, values = in_standard_units(table, axes, found.values[:, :2]), found.values[:, 2:]
    unfixed = np.flatnonzero(~position.any(axis=1))
    if axes.degrees and len(unfixed) and np.abs(position).max() > 1:
        cause = "and longitude 0 mean no GPS fix; delete the row"
        raise table.error(unfixed[0], axes.columns[0], cause)
    declared = np.isin(values, [each for each in options.not_heard if not isinstance(each, str)])
    for row, k in np.argwhere(np.isnan(values)).tolist() if words else ():
        declared[row, k] = found.texts[2 + k][row].lower() in words
    return position, values, declared
