"""Columns of numbers with units, which stand in the header or after each number."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.tables.headers import column_key, folded, unit_words
from riskbeam.tables.numbers import Gaps, Notation, read_numbers
from riskbeam.tables.table import WITH_UNIT, Table

_REMARKS = {"agl", "above", "ground", "level", "true", "from", "north", "tn", "down"}


class Quantity(NamedTuple):
    names: str  # of its columns, as keys with spaces between; the usual one first
    units: Mapping[str, Callable[[float], float]]  # to the standard one; "" where none is stated
    limits: tuple[float, float]
    beyond: str  # what is wrong with a value past them, and the cure
    remarks: tuple[str, ...] = ()  # that may stand in its header's brackets
    otherwise: str = ""  # what to do about others

    def unit_in_name(self, header: str) -> str | None:
        """None for the header of something else."""
        key, names = column_key(header), self.names.split()
        found = (k for k in ("", *self.units) if key.endswith(k) and key.removesuffix(k) in names)
        return next(found, None)

    def column(self, table: Table) -> int | None:
        found = [k for k, each in enumerate(table.headers) if self.unit_in_name(each) is not None]
        if len(found) > 1:
            names = " and ".join(repr(table.headers[k]) for k in found)
            raise InputError(f"{table.path}: the columns {names} mean the same; rename all but one")
        return found[0] if found else None


class Measured(NamedTuple):
    values: Floats  # in the standard unit; NaN where a cell is blank
    units: list[str]  # of each row, as stated


def read_quantities(
    table: Table, columns: Mapping[int, Quantity], exact: list[int]
) -> tuple[dict[int, Measured], Floats]:
    """And the numbers of the `exact` columns, which have no blanks. All share a decimal mark."""
    bare, units = list(table.columns), {}
    for k, quantity in columns.items():
        usual = _stated(table, k, quantity)
        found = [WITH_UNIT.fullmatch(cell) for cell in bare[k]]
        units[k] = [folded(each[2]) if each else usual for each in found]
        bare[k] = [each[1] if each else cell for each, cell in zip(found, bare[k], strict=True)]
    numbers = read_numbers(
        replace(table, columns=bare),
        [*exact, *columns],
        Notation(None, "a decimal point, or with semicolons between the cells"),
        Gaps(columns),
    ).values.reshape(len(table), -1)
    read = {}
    for (k, quantity), values in zip(columns.items(), numbers.T[len(exact) :], strict=True):
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            if not (convert := quantity.units.get(units[k][row])):
                raise table.error(row, k, f"has no known unit; use {_known(quantity)}")
            values[row] = convert(float(values[row]))
            if not quantity.limits[0] <= values[row] <= quantity.limits[1]:
                raise table.error(row, k, quantity.beyond)
        read[k] = Measured(values, units[k])
    return read, numbers[:, : len(exact)]


def _stated(table: Table, column: int, quantity: Quantity) -> str:
    header = table.headers[column]
    words = {word for word in unit_words(header) if word not in (*_REMARKS, *quantity.remarks)}
    words |= {quantity.unit_in_name(header) or ""}
    words -= {""}
    if len(words) > 1 or words - set(quantity.units):
        raise InputError(
            f"{table.path}: the column {header!r} is in no known unit for it; convert it to "
            + _known(quantity)
            + quantity.otherwise
        )
    return words.pop() if words else ""


def _known(quantity: Quantity) -> str:
    return ", ".join(unit for unit in quantity.units if 0 < len(unit) <= 3)
