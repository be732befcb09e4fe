"""The SINR that a log gives beside each RSRP."""

import re
from collections.abc import Sequence

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError, first_few
from riskbeam.measured.reading.cell_columns import Heading, RsrpColumn, headings
from riskbeam.measured.reading.cell_levels import read_cells
from riskbeam.measured.reading.markers import as_written, is_typical
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.headers import column_key, column_unit
from riskbeam.tables.positions import Axes
from riskbeam.tables.table import Table

HIGHEST_DB = 60  # that a receiver reports; a simulation's may be higher
_OF_THE_DOWNLINK = {"rs", "rssnr", "ds"}


def sinr_columns(table: Table) -> list[Heading]:
    """An SNR leaves interference out, and counts only under Android's name for LTE's SINR."""
    found = []
    for each in headings(table, ()):
        key = column_key(table.headers[each.column])
        if each.role == "other" and re.search("[sc]inr|rssnr", key):
            own = each._replace(slot=tuple(k for k in each.slot if k not in _OF_THE_DOWNLINK))
            found += [own] * own.plain
    return found


def read_sinr(
    table: Table, axes: Axes, powers: Sequence[RsrpColumn], options: MeasuredSettings, needed: bool
) -> tuple[Floats, list[str]]:
    """(rows, powers) in dB, with NaN where there is none; and warnings. Unless it is `needed`, one
    that cannot be read is left out."""
    try:
        return _read(table, axes, powers, options)
    except InputError:
        if needed:
            raise
        return np.full((len(table), len(powers)), np.nan), []


def _read(
    table: Table, axes: Axes, powers: Sequence[RsrpColumn], options: MeasuredSettings
) -> tuple[Floats, list[str]]:
    every = sinr_columns(table)
    own = [_beside(table, every, each.power.slot, each.power.system) for each in powers]
    if all(k is None for k in own):  # it is that of the row's best cell
        own = [_beside(table, every, (), each.power.system) for each in powers]
    if not (columns := sorted({k for k in own if k is not None})):
        raise InputError(
            f"{table.path} has no column of SINR, which the survey asks for; name it SINR. RSRQ "
            "cannot stand in for it, and an SNR only if it counts interference, as a phone's does"
        )
    bare, numbers = read_cells(table, axes, columns, options)
    values, warnings = numbers.values[:, 2:], []
    for k, column in enumerate(columns):
        warnings += _in_db(bare, column, values[:, k], options)
    none = np.full(len(table), np.nan)
    return np.column_stack(
        [none if k is None else values[:, columns.index(k)] for k in own]
    ), warnings


def _beside(table: Table, every: list[Heading], slot: tuple[str, ...], system: str) -> int | None:
    near = [each for each in every if each.slot == slot]
    same = [each for each in near if each.system == system]
    if len(found := same or [each for each in near if not (each.system and system)]) > 1:
        names = first_few([repr(table.headers[each.column]) for each in found])
        raise InputError(f"{table.path}: {names} may each give the SINR; delete all but one")
    return found[0].column if found else None


def _in_db(table: Table, column: int, values: Floats, options: MeasuredSettings) -> list[str]:
    """Sets what stands for none to NaN."""
    name = f"{table.path}: the column {table.headers[column]!r}"
    if (unit := column_unit(table.headers[column])) not in ("", "db", "dbm"):
        raise InputError(f"{name} is in {unit}; convert it to dB")
    high = (values > HIGHEST_DB) & ~np.isin(values, options.heard)
    marked = (np.abs(values) > HIGHEST_DB) & (is_typical(values) | (np.abs(values) > 400))
    marked &= ~np.isin(values, options.heard)
    given = values[~np.isnan(values) & ~marked]
    if (given == given.round()).all() and (high & ~marked).sum() > 0.05 * len(given):
        raise InputError(
            f"{name} has whole numbers up to {given.max():g}, which no receiver reports in dB. If "
            "they are tenths of a dB or 3GPP report indices, convert them"
        )
    told = [
        f"an SINR of {as_written(each)} is taken for none" for each in np.unique(values[marked])[:3]
    ]
    values[marked | np.isin(values, [k for k in options.not_heard if not isinstance(k, str)])] = (
        np.nan
    )
    return told
