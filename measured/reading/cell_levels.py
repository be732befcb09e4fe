"""The numbers of a table of cells' RSRP: places in metres, levels in dBm, carriers in hertz."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.errors import InputError
from riskbeam.measured.reading.cell_columns import Heading, RsrpColumn
from riskbeam.measured.reading.drive_test import DECIMAL_SETTING
from riskbeam.measured.reading.labels import numbered
from riskbeam.measured.reading.markers import as_written, is_typical
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.cell_table import QUANTITIES
from riskbeam.tables.headers import DECIBELS, LINEAR, column_unit, folded
from riskbeam.tables.numbers import Gaps, Notation, ParsedNumbers, read_numbers
from riskbeam.tables.positions import MOST_DEGREES, MOST_METRES, Axes, in_standard_units
from riskbeam.tables.table import Table

WEAKEST_DBM, STRONGEST_DBM = -160, -20  # phones report -156 to -31, and scanners a little more
FLOOR_DBM = -140  # LTE's lowest report, which some phones write for "not heard"
LEAST_NR_ARFCN = 100_000  # above every EARFCN, and below every band of NR
_NOTHING = {"inf", "+inf", "infinity", "-infinity", "invalid", "unknown", "unavailable", "no fix"}
_NOTHING |= {"no service", "out of service", "no signal"}
_WORD_CURE = ', or set measured.not_heard="WORD" if it stands for a cell that was not heard'
_SYSTEMS = {"old": r"[23]g|gsm|gprs|edge|umts|cdma|hs[du]?pa|evdo", "nr": "5g|nr", "lte": "4g|lte"}
# The first and last downlink EARFCN of a band, and the MHz of the first: TS 36.101, table 5.7.3-1.
_LTE_BANDS = (
    (0, 599, 2110), (600, 1199, 1930), (1200, 1949, 1805), (1950, 2399, 2110), (2400, 2649, 869),
    (2750, 3449, 2620), (3450, 3799, 925), (5010, 5179, 729), (5180, 5279, 746), (5280, 5379, 758),
    (5730, 5849, 734), (5850, 5999, 860), (6000, 6149, 875), (6150, 6449, 791), (8040, 8689, 1930),
    (8690, 9039, 859), (9210, 9659, 758), (9660, 9769, 717), (9770, 9869, 2350),
    (9920, 10359, 1452), (36200, 36349, 2010), (37750, 38249, 2570), (38250, 38649, 1880),
    (38650, 39649, 2300), (39650, 41589, 2496), (41590, 43589, 3400), (43590, 45589, 3600),
    (46790, 54539, 5150), (55240, 56739, 3550), (66436, 67335, 2110), (68586, 68935, 617),
)  # fmt: skip


class CellLevels(NamedTuple):
    position: Floats  # (rows, 2) as the table has them; NaN where there is no fix
    dbm: Floats  # (rows, columns); NaN where nothing was heard
    blank: Mask  # (rows, columns)
    empty: Mask  # (rows,) with neither a position nor a reading
    warnings: list[str]


def _words(options: MeasuredSettings) -> set[str]:
    return {each.lower() for each in options.not_heard if isinstance(each, str)}


def read_cells(
    table: Table, axes: Axes, columns: list[int], options: MeasuredSettings
) -> tuple[Table, ParsedNumbers]:
    """Of the axes and these columns, with gaps. The table has their units in its headers."""
    bare = table.with_units_in_headers(axes.columns + columns)
    gaps = Gaps(axes.columns + columns, _words(options) | _NOTHING, _WORD_CURE)
    notation = Notation(options.decimal, DECIMAL_SETTING)
    return bare, read_numbers(bare, axes.columns + columns, notation, gaps)


def read_levels(
    table: Table, axes: Axes, powers: Sequence[Heading], options: MeasuredSettings
) -> CellLevels:
    columns = [each.column for each in powers]
    (bare, numbers), words = read_cells(table, axes, columns, options), _words(options)
    values, blank = numbers.values[:, 2:], np.isnan(numbers.values)
    values[np.isin(values, [k for k in options.not_heard if not isinstance(k, str)])] = np.nan
    dbm, warnings = np.empty_like(values), []
    for k, power in enumerate(powers):
        header = bare.headers[power.column]
        unit = power.unit if header == table.headers[power.column] else column_unit(header)
        dbm[:, k] = _in_dbm(table, power.column, values[:, k], unit or options.unit or "dbm")
        if words:
            blank[:, 2 + k] &= [text.lower() not in words for text in numbers.texts[2 + k]]
    cleared = np.isin(values, options.heard)
    heard = ((dbm >= WEAKEST_DBM) & (dbm <= STRONGEST_DBM)) | cleared
    # Levels just below the weakest are a simulation's.
    odd = ~heard & ~np.isnan(dbm) & ~is_typical(values) & ((dbm > WEAKEST_DBM) | (dbm < -400))
    for k, column in enumerate(columns):
        several = len(np.unique(values[odd[:, k], k])) > 1
        if odd[:, k].sum() > heard[:, k].sum() and (several or not heard.any()):
            raise _no_dbm(table, column, int(odd[:, k].argmax()), values[odd[:, k], k])
    if len(np.unique(values[odd])) > 2:
        row, k = np.argwhere(odd)[0]
        warnings.append(
            f"{odd.sum():,} values cannot be an RSRP in dBm, such as {as_written(values[row, k])} "
            f"in row {table.row_numbers[row]}, and are left out. If they are report indices or "
            "lack their sign, convert them"
        )
    if (floor := _floor(dbm[heard & ~cleared])) is not None:
        heard &= dbm != floor
        warnings.append(
            f"{floor:g} dBm ({(dbm == floor).sum():,} times) is taken for a cell that was not "
            f"heard. Confirm it with measured.not_heard={floor:g}, or set measured.heard={floor:g}"
        )
    position = _fixes(bare, axes, numbers.values[:, :2])
    levels = np.where(heard, dbm, np.nan)
    return CellLevels(position, levels, blank[:, 2:], np.all(blank, axis=1), warnings)


def _in_dbm(table: Table, column: int, values: Floats, unit: str) -> Floats:
    """Many write dB for dBm; the range of the values shows whether it is."""
    more = 0 if unit == "db" else (DECIBELS | LINEAR).get(unit, math.nan)
    if math.isnan(more):
        raise InputError(
            f"{table.path}: the column {table.headers[column]!r} is in {unit}, which is no known "
            "unit of RSRP; convert it to dBm, or state W, mW or dBW in its header"
        )
    if unit not in LINEAR:
        return values + more
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values < 0, np.inf, 10 * np.log10(values) + more)


def _no_dbm(table: Table, column: int, row: int, values: Floats) -> InputError:
    cure = f"give dBm from {WEAKEST_DBM} to {STRONGEST_DBM}, and check the unit in the header"
    if values.min() >= 0 and (values == values.round()).all() and np.median(values) <= 160:
        cure = (
            "if they are 3GPP report indices, subtract 157 for NR or 141 for LTE, and if they "
            "lack their minus sign, add it"
        )
    elif values.min() >= 0 and np.median(values) < 1:
        cure = "if they are linear, state the unit in the header, as in RSRP (mW)"
    return table.error(row, column, f"is no RSRP in dBm, like most of its column; {cure}")


def _floor(dbm: Floats) -> float | None:
    """The lowest level, if it is far more frequent than the next ones."""
    levels, counts = np.unique(dbm, return_counts=True)
    piled = len(levels) > 1 and levels[0] <= FLOOR_DBM and counts[0] >= 4 * counts[1:9].max() + 5
    return float(levels[0]) if piled else None


def _fixes(table: Table, axes: Axes, values: Floats) -> Floats:
    fixed = np.all(np.abs(values) <= (MOST_DEGREES if axes.degrees else MOST_METRES), axis=1)
    fixed &= values.any(axis=1) | (not axes.degrees)
    return in_standard_units(table, axes, np.where(fixed[:, None], values, np.nan))


def systems(table: Table, column: RsrpColumn) -> dict[str, Mask]:
    """The rows that are said to be of LTE, of NR, and of an "old" system, which has no RSRP."""
    if column.system is None or column.power.system:
        return {name: np.full(len(table), name == column.power.system) for name in _SYSTEMS}
    found, labels = numbered(table.columns[column.system])
    return {
        name: np.array([bool(re.search(words, label)) for label in labels])[found]
        for name, words in _SYSTEMS.items()
    }


def stated_carriers(table: Table, carrier: Heading, modern: Mask) -> tuple[Floats, bool]:
    """Each row's hertz or NaN, and whether the table leaves no doubt of the unit. In `modern`
    rows, a small ARFCN is LTE's."""
    header = folded(table.headers[carrier.column])
    found, labels = numbered(table.columns[carrier.column])
    parts = [re.fullmatch(r"(\d+(?:[.,]\d+)?) ?([kmg]?hz)?", label) for label in labels]
    numbers = np.array([float(k[1].replace(",", ".")) if k else np.nan for k in parts])
    if "arfcn" in header:
        lte = np.array(list(map(_of_earfcn, numbers)))[found]
        lte[~(modern | ("earfcn" in header) | (carrier.system == "lte"))] = np.nan
        return np.fmax(lte, np.array(list(map(_of_nr_arfcn, numbers)))[found]), True
    frequency = QUANTITIES["frequency"]
    units = [(each and each[2]) or carrier.unit for each in parts]
    hertz = np.array(
        [
            frequency.units.get(k, frequency.units[""])(v)
            for k, v in zip(units, numbers, strict=True)
        ]
    )
    hertz[(hertz < frequency.limits[0]) | (hertz > 1e11) | (numbers == 2**31 - 1)] = np.nan
    return hertz[found], any(units)


def _of_earfcn(number: float) -> float:
    """0 is a channel too, but far more often stands for none."""
    bands = (mhz + (number - low) / 10 for low, high, mhz in _LTE_BANDS if low <= number <= high)
    return next(bands, math.nan) * 1e6 if number else math.nan


def _of_nr_arfcn(number: float) -> float:
    """TS 38.104, table 5.4.2.1-1."""
    if not LEAST_NR_ARFCN <= number <= 3_279_165:
        return math.nan
    if number < 600_000:
        return number * 5e3
    if number < 2_016_667:
        return 3e9 + (number - 600_000) * 15e3
    return 24_250.08e6 + (number - 2_016_667) * 60e3
