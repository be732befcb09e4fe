"""The numbers in a user's table, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbeam.tables.csv_tables import Table, column_unit

MOST_DEGREES, MOST_METRES = (90, 360), 1e8  # of latitude and longitude; of x and y
# Typeset minus signs, and the spaces and apostrophes that group thousands.
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " "})
_FORM = r"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?"  # noqa: E501
_FORMS = {
    "point": re.compile(_FORM.format(group=",", mark=r"\."), re.ASCII),
    "comma": re.compile(_FORM.format(group=".", mark=","), re.ASCII),
}
_PLAIN = {
    "point": str.maketrans("", "", ", '"),
    "comma": str.maketrans(",", ".", ". '"),
}


class Numbers(NamedTuple):
    values: NDArray[np.float64]  # (rows, columns); NaN where a cell may be blank and is
    texts: list[Sequence[str]]  # each column with a decimal point and no grouping


def read_numbers(
    table: Table, columns: list[int], decimal: str | None, option: str, may_be_blank: int = 0
) -> Numbers:
    """`option` is how the user states `decimal`. The last `may_be_blank` columns may have gaps."""
    texts = [table.columns[k] for k in columns]
    if decimal != "comma":
        with suppress(ValueError):
            values = np.array([np.fromiter(map(float, each), float, len(each)) for each in texts])
            if np.isfinite(values).all() and not any("_" in "".join(each) for each in texts):
                return Numbers(values.T, texts)

    cells = [[cell.translate(_TIDY).strip() for cell in each] for each in texts]
    decimal = decimal or _decimal_mark(table, columns, cells, option)
    values = np.full((len(table.row_numbers), len(columns)), np.nan)
    for k, (column, each) in enumerate(zip(columns, cells, strict=True)):
        for row, cell in enumerate(each):
            if _FORMS[decimal].fullmatch(cell):
                each[row] = cell.translate(_PLAIN[decimal])
                values[row, k] = float(each[row])
                if np.isinf(values[row, k]):
                    raise table.error(row, column, "is too large; mend the cell")
            elif cell.lower() not in ("", "nan", "na", "n/a", "#n/a", "null", "-", "-inf"):
                raise table.error(
                    row, column, f"is not a number with a decimal {decimal}; mend or delete the row"
                )
            elif k < len(columns) - may_be_blank:
                raise table.error(row, column, "holds no value; fill it in or delete the row")
    return Numbers(values, list(cells))


def _decimal_mark(table: Table, columns: list[int], cells: list[list[str]], option: str) -> str:
    """The first cell that only one form can read decides for the table."""
    doubtful = None
    for row, line in enumerate(zip(*cells, strict=True)):
        for column, cell in zip(columns, line, strict=True):
            forms = [name for name, form in _FORMS.items() if form.fullmatch(cell)]
            if len(forms) == 1:
                return forms[0]
            if forms and "," in cell:
                doubtful = doubtful or (row, column)
    if doubtful and table.delimiter != ";":
        cause = f"may have a decimal comma or group thousands; say which with {option}"
        raise table.error(*doubtful, cause)
    return "comma" if doubtful else "point"  # semicolons are there because commas are decimal


def check_positions(
    table: Table, columns: list[int], at: NDArray[np.float64], degrees: bool
) -> None:
    for k, column in enumerate(columns):
        limit, unit = (MOST_DEGREES[k], "degrees") if degrees else (MOST_METRES, "metres")
        stated = column_unit(table.headers[column])
        if len(at) and stated in ("km", "cm", "mm", "ft", "feet", "mi", "rad"):
            raise table.error(0, column, f"is in {stated}; convert the column to {unit}")
        beyond = np.flatnonzero(np.abs(at[:, k]) > limit)
        if len(beyond):
            raise table.error(beyond[0], column, f"lies beyond {limit:g} {unit}; mend the cell")
