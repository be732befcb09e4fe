"""The numbers in a user's table, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.tables.table import Stored, Table

BLANKS = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "-inf"])
# Typeset minus signs, and the spaces and apostrophes that group thousands.
_TIDY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\xa0\u202f\u2009", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u2019": "'"}
    | {chr(0xFEE0 + ord(each)): each for each in "0123456789.,+-"}  # full width
)
_ACCOUNTING = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")  # a spreadsheet's negative numbers
_FORM = r"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?"  # noqa: E501
_FORMS = {
    "point": re.compile(_FORM.format(group=",", mark=r"\."), re.ASCII),
    "comma": re.compile(_FORM.format(group=".", mark=","), re.ASCII),
}
_PLAIN = {
    "point": str.maketrans("", "", ", '"),
    "comma": str.maketrans(",", ".", ". '"),
}


class Notation(NamedTuple):
    """What the user has said about the numbers."""

    decimal: str | None  # "point" or "comma"
    option: str  # how they would say which


class Gaps(NamedTuple):
    """The cells that may hold no number."""

    columns: Collection[int] = ()
    words: Collection[str] = ()  # beside BLANKS, in lower case
    cure: str = ""  # for any other word there


NO_GAPS = Gaps()


class ParsedNumbers(NamedTuple):
    values: Floats  # (rows, columns); NaN in the gaps
    texts: list[Sequence[str]]  # each column with a decimal point and no grouping


def read_numbers(
    table: Table, columns: list[int], notation: Notation, gaps: Gaps = NO_GAPS
) -> ParsedNumbers:
    decimal = notation.decimal
    found = [None if decimal == "comma" else _plain(table.columns[k]) for k in columns]
    if not all(found):
        decimal = decimal or _decimal_mark(table, columns, notation.option)
    if decimal == "comma":
        found = [_plain_with_commas(table.columns[k]) for k in columns]
    read = [
        each or _cell_by_cell(table, k, decimal or "point", gaps)
        for k, each in zip(columns, found, strict=True)
    ]
    return ParsedNumbers(np.array([each[0] for each in read]).T, [each[1] for each in read])


_Column = tuple[Floats, Sequence[str]]


def _plain(cells: Sequence[str]) -> _Column | None:
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return (values, cells) if np.isfinite(values).all() and "_" not in "".join(cells) else None


def _plain_with_commas(cells: Sequence[str]) -> _Column | None:
    joined = "\n".join(cells)
    if "." in joined or " " in joined or joined.count("\n") != len(cells) - 1:
        return None
    return _plain(joined.replace(",", ".").split("\n"))


def _cell_by_cell(table: Table, column: int, decimal: str, gaps: Gaps) -> _Column:
    def read(row: int, cell: str) -> tuple[float, str]:
        text, mark = tidied(cell), "point" if isinstance(cell, Stored) else decimal
        if _FORMS[mark].fullmatch(text):
            text = text.translate(_PLAIN[mark])
            if math.isinf(float(text)):
                raise table.error(row, column, "is too large; mend the cell")
            return float(text), text
        if column not in gaps.columns and text.lower() in BLANKS:
            raise table.error(row, column, "holds no value; fill it in or delete the row")
        if column in gaps.columns and (text.lower() in BLANKS or text.lower() in gaps.words):
            return math.nan, text
        cure = "mend or delete the row" + gaps.cure * (column in gaps.columns)
        raise table.error(row, column, f"is not a number with a decimal {mark}; {cure}")

    known: dict[tuple[str, type], tuple[float, str]] = {}
    found = [
        known.get((cell, type(cell))) or known.setdefault((cell, type(cell)), read(row, cell))
        for row, cell in enumerate(table.columns[column])
    ]
    return np.array([each[0] for each in found], float), [each[1] for each in found]


def tidied(cell: str) -> str:
    text = cell.translate(_TIDY).strip()
    negative = _ACCOUNTING.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def _decimal_mark(table: Table, columns: list[int], option: str) -> str:
    """The first cell that only one form can read decides for the table."""
    doubtful, tried = None, set()
    for row, line in enumerate(zip(*(table.columns[k] for k in columns), strict=True)):
        for column, cell in zip(columns, line, strict=True):
            if cell in tried or isinstance(cell, Stored):
                continue
            tried.add(cell)
            forms = [name for name, form in _FORMS.items() if form.fullmatch(tidied(cell))]
            if len(forms) == 1:
                return forms[0]
            if forms and "," in cell:
                doubtful = doubtful or (row, column)
    if doubtful and table.delimiter != ";":
        cause = f"may have a decimal comma or group thousands; say which with {option}"
        raise table.error(*doubtful, cause)
    return "comma" if doubtful else "point"  # semicolons are there because commas are decimal
