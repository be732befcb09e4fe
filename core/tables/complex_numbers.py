"""Complex numbers in a table, as NumPy, pandas, MATLAB and spreadsheets write them."""

import re
from dataclasses import replace

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.tables.numbers import Notation, read_numbers, tidied
from riskbeam.tables.table import Stored, Table, Uncomputed

_SIZE = r"(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?"
_COMPLEX = re.compile(rf"([+-]?{_SIZE}(?=[+-]|$))?(?:([+-]?)({_SIZE})?\*?[ij])?", re.ASCII)
_BRACKETED = re.compile(r"\(\s*[\d.,]+\s*\)")
# What a program writes where it failed to work a number out, in several languages.
_FAILED = re.compile(r"#[^\s\d]*[!?]|#div/0!|#n/?[avdb]|#{3,}|err:\d+|[(+-]*(nan|inf)([+-].*|i|j)?")


def parts_of(cell: str) -> tuple[str, str] | None:
    """The real and the imaginary part, as text."""
    if isinstance(cell, Stored):
        return cell, "0"
    text = tidied(cell.strip("[]' \t")).lower().removeprefix("(").removesuffix(")")
    found = _COMPLEX.fullmatch(re.sub(r" *([+-]) *", r"\1", text.strip()).replace("+-", "-"))
    if not (found and found[0]):
        return None
    return found[1] or "0", "0" if found[2] is None else found[2] + (found[3] or "1")


def is_for_a_number(cell: str) -> bool:
    """Whether it holds one, or stands where one should."""
    failed = isinstance(cell, Uncomputed) or _FAILED.fullmatch(cell.strip().lower())
    return bool(failed or parts_of(cell))


def read_complex(table: Table, columns: list[int], notation: Notation) -> Numbers:
    """(rows, columns)."""
    halves: list[list[str]] = []
    for column in columns:
        found = []
        for row, cell in enumerate(table.columns[column]):
            if _BRACKETED.fullmatch(cell.strip()):
                cause = "may be a spreadsheet's negative number, or not; write it without brackets"
                raise table.error(row, column, cause)
            if not (parts := parts_of(cell)):
                raise table.error(row, column, "is no number; write it as 0.5 or 0.5-0.5j")
            found.append(parts)
        halves += map(list, zip(*found, strict=True))
    headers = [table.headers[column] for column in columns for _ in range(2)]
    parted = replace(table, headers=headers, columns=list(halves))
    return np.ascontiguousarray(read_numbers(parted, [*range(len(halves))], notation).values).view(
        complex
    )
