"""Columns that name things, such as drives. One name is one thing, however it is spelled."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from riskbeam.arrays import Indices
from riskbeam.errors import InputError, nearest_hint
from riskbeam.tables.headers import folded
from riskbeam.tables.table import Table, require_computed

_NUMBER = re.compile(r"[+-]?\d{1,25}(?:[.,]\d{0,25})?(?:e[+-]?\d{1,3})?", re.ASCII)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # left by a terminal


def plain_label(cell: str) -> str:
    """`Süd ` is `süd`, and `7.0` is `7`: split apart, they would count as independent."""
    text = folded(_COLOUR.sub("", cell)).removeprefix("'")
    return f"{Decimal(text.replace(',', '.')).normalize():f}" if _NUMBER.fullmatch(text) else text


def numbered(cells: Sequence[str]) -> tuple[Indices, list[str]]:
    """Each cell's number, in order of first appearance, and the labels."""
    labels: dict[str, int] = {}
    number = {c: labels.setdefault(plain_label(c), len(labels)) for c in dict.fromkeys(cells)}
    return np.fromiter(map(number.__getitem__, cells), np.intp, len(cells)), list(labels)


def beam_number(label: str) -> int | None:
    """Of a plain label such as `3` or `ssb 3`."""
    found = re.fullmatch(r"(?:(?:beam|ssb|b)(?:-|[ _#]*))?(\d{1,5})", label)
    return int(found[1]) if found else None


def drive_column(table: Table, header: str) -> int:
    column = table.find(header)
    if column is None:
        others = [each for each in table.headers if not re.search(r"\d", each)]
        hint = nearest_hint(header, others) if len(others) > 2 else "add one that names the drive"
        raise InputError(f"{table.path} has no column {header!r} for measured.group; {hint}")
    return column


def read_drives(table: Table, column: int) -> tuple[Indices, list[str]]:
    require_computed(table.path, table.columns[column])
    drive, names = numbered(table.columns[column])
    if "" in names:
        row = int(np.argmax(drive == names.index("")))
        raise table.error(row, column, "names no drive; fill it in on every row")
    return drive, names
