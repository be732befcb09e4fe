"""A user's table as columns of text, whichever kind of file it came from."""

import gc
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress, count, islice, product
from operator import itemgetter
from pathlib import Path
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Indices
from riskbeam.errors import InputError
from riskbeam.tables.headers import UNITS, column_key, column_unit, folded

MOST_BYTES = 1_000_000_000
MOST_TITLE_LINES = 100
TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}  # that name a last row
WITH_UNIT = re.compile(r"(.{0,40}\d)\s*([^\W\d_]{1,11}|°)\s*")


class Stored(str):
    """A cell that its file holds as a number, so that its decimal point is beyond doubt."""

    __slots__ = ()


class Uncomputed(str):
    """A formula whose value its workbook does not hold."""

    place: str  # such as B2

    def error(self, path: Path) -> InputError:
        return InputError(
            f"{path}, cell {self.place}: its formula was never computed; open the workbook in a "
            "spreadsheet and save it"
        )


def require_computed(path: Path, cells: Sequence[str]) -> None:
    for cell in cells:
        if isinstance(cell, Uncomputed):
            raise cell.error(path)


class Header(NamedTuple):
    """How to know the header among the first rows."""

    fits: Callable[[set[str]], bool]  # given a row's column keys
    wanted: str  # in words
    # For a table that needs no header: whether a row is its data. All rows are then read.
    bare: Callable[[Sequence[str]], bool] | None = None

    def is_row(self, cells: Sequence[str]) -> bool:
        return self.bare(cells) if self.bare else self.fits({column_key(cell) for cell in cells})

    def missing(self, path: Path) -> InputError:
        if self.bare:
            return InputError(
                f"{path}: none of its first {MOST_TITLE_LINES} rows has {self.wanted}"
            )
        return InputError(
            f"{path}: none of its first {MOST_TITLE_LINES} rows is a header with {self.wanted}; "
            "name the columns so"
        )


@dataclass(frozen=True)
class Table:
    path: Path
    headers: list[str]
    columns: list[Sequence[str]]
    row_numbers: Indices  # as a spreadsheet shows them
    delimiter: str = ""  # of a text file
    guessed: bool = False  # some bytes were no UTF-8, and were taken as Windows-1252

    def __len__(self) -> int:
        return len(self.row_numbers)

    def rows(self, kept: Indices) -> "Table":
        if len(kept) == len(self):
            return self
        columns: list[Sequence[str]] = [[each[k] for k in kept.tolist()] for each in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[kept])

    def find(self, header: str) -> int | None:
        key = column_key(header)
        found = [k for k, each in enumerate(self.headers) if column_key(each) == key]
        if len(found) > 1:
            names = " and ".join(repr(self.headers[k]) for k in found)
            raise InputError(f"{self.path}: the columns {names} mean the same; rename all but one")
        return found[0] if found else None

    def error(self, row: int, column: int, cause: str) -> InputError:
        if isinstance(cell := self.columns[column][row], Uncomputed):
            return cell.error(self.path)
        return InputError(
            f"{self.path}, row {self.row_numbers[row]}, column {self.headers[column]}: "
            f"{cell[:40]!r} {cause}"
        )

    def with_units_in_headers(self, chosen: Sequence[int]) -> "Table":
        """Moves a unit that follows the numbers of a column, as in `-60 dBm`, to its header."""
        headers, columns = list(self.headers), list(self.columns)
        for k in chosen:
            first = WITH_UNIT.fullmatch(next(filter(None, columns[k]), ""))
            unit = folded(first[2]) if first else ""
            if unit in UNITS and column_unit(headers[k]) in ("", unit):
                headers[k] += "" if column_unit(headers[k]) else f" ({unit})"
                columns[k] = [_without(unit, cell) for cell in columns[k]]
        return replace(self, headers=headers, columns=columns)


def _without(unit: str, cell: str) -> str:
    found = WITH_UNIT.fullmatch(cell)
    return found[1] if found and folded(found[2]) == unit else cell


def from_rows(path: Path, header: list[str], rows: list[list[str]], first: int) -> Table:
    """`first` is the number of the first row. Empty rows and repeated headers hold no data."""
    headers = [each.strip() for each in header]
    while not headers[-1] and not any(map(str.strip, _column(rows, len(headers) - 1))):
        headers.pop()
    filled = np.fromiter(map(bool, map(str.strip, map("".join, rows))), bool, len(rows))
    if header in rows:  # as where logs were joined
        filled &= [row != header for row in rows]
    top = int(filled.argmax()) if filled.any() else None
    if top is not None and (named := _with_row_of_units(headers, rows[top])):
        headers, filled[top] = named, False
    numbers = np.flatnonzero(filled) + first
    rows = rows if filled.all() else list(compress(rows, filled))
    if set(map(len, rows)) - {len(headers)}:
        if len(rows) * len(headers) > 100 * sum(map(len, rows)) + 1_000_000:
            raise InputError(f"{path}: its header has {len(headers):,} cells, far more than a row")
        pairs = zip(rows, numbers.tolist(), strict=True)
        rows = [_fitted(path, *each, len(headers)) for each in pairs]
    columns: list[Sequence[str]] = [list(map(itemgetter(k), rows)) for k in range(len(headers))]
    return Table(path, headers, columns, numbers)


def from_bare_rows(path: Path, rows: list[list[str]]) -> Table:
    """Its columns have a spreadsheet's letters."""
    letters = ("".join(each) for n in count(1) for each in product(ascii_uppercase, repeat=n))
    return from_rows(path, list(islice(letters, max(map(len, rows)))), rows, 1)


def _with_row_of_units(headers: list[str], row: list[str]) -> list[str] | None:
    """Instruments often put the units in a row of their own."""
    units = [folded(cell).strip("()[] ") for cell in row[: len(headers)]]
    stated = sum(unit in UNITS or (unit != "" and not unit.strip("-:")) for unit in units)
    if stated < 2 or any(map(str.isdigit, "".join(units))):
        return None
    units += [""] * (len(headers) - len(units))
    return [
        f"{header} ({unit})" if unit.strip("-:") and unit != column_unit(header) else header
        for header, unit in zip(headers, units, strict=True)
    ]


def _column(rows: list[list[str]], index: int) -> Iterator[str]:
    return (row[index] for row in rows if len(row) > index)


def _fitted(path: Path, row: list[str], number: int, width: int) -> list[str]:
    if any(map(str.strip, row[width:])):
        raise InputError(
            f"{path}, row {number}: it has {len(row)} cells, but the header has {width}. With "
            "decimal commas, separate the cells by semicolons or put the numbers in quotes"
        )
    return row[:width] + [""] * (width - len(row))


@contextmanager
def no_collections() -> Iterator[None]:
    """The collector would walk a million fresh rows again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
