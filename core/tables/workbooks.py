"""A table from an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from riskbeam.errors import InputError
from riskbeam.tables.packed import damaged, too_large, unpacking_limit
from riskbeam.tables.table import (
    MOST_TITLE_LINES,
    Header,
    Stored,
    Table,
    Uncomputed,
    from_bare_rows,
    from_rows,
    require_computed,
)

MOST_XML_BYTES = 300_000_000
MOST_ROWS = 1 << 20  # Excel's own limit
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_LEFT_TO_EXCEL = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def parse_workbook(path: Path, data: bytes, header: Header) -> Table:
    """Of the one sheet that has the header."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            return _parse(path, data, header)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise damaged(path, "workbook", error) from None


def _parse(path: Path, data: bytes, header: Header) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "[Content_Types].xml" not in archive.namelist():
        raise InputError(
            f"{path} is a zip archive or an OpenDocument file, but no Excel workbook; unpack it, "
            "or save the table as CSV or .xlsx"
        )
    limit = unpacking_limit(len(data), MOST_XML_BYTES)
    if sum(each.file_size for each in archive.infolist()) > limit:
        raise too_large(path, limit)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    found = []
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = _texts(path, sheet.iter_rows(values_only=True), limit)
        top = []
        for row in islice(rows, MOST_TITLE_LINES):
            top.append(row)
            if header.is_row(row):
                found.append((sheet, top, rows))
                break
    if not found:
        raise header.missing(path)
    if len(found) > 1:
        names = " and ".join(repr(each[0].title) for each in found[:5])
        raise InputError(f"{path}: the sheets {names} each hold a table; join them, or keep one")
    sheet, top, rows = found[0]
    every, parts = [*top, *rows], archive.namelist()
    if any(_FORMULA.search(archive.read(name)) for name in parts if "sheet" in name):
        books = (archive.read(name) for name in parts if name.endswith("workbook.xml"))
        _mark_uncomputed(every, data, sheet, any(map(_LEFT_TO_EXCEL.search, books)))
    if header.bare:
        return from_bare_rows(path, every)
    names_row, *body = every[len(top) - 1 :]
    require_computed(path, names_row)
    names_row += [""] * (max(map(len, body), default=0) - len(names_row))
    return from_rows(path, names_row, body, len(top) + 1)


def _mark_uncomputed(rows: list[list[str]], data: bytes, sheet: Any, left_to_excel: bool) -> None:
    """They would read as blanks, which may mean "not heard", or as the 0 that some programs store
    for every formula that they leave to Excel. One that gave empty text has the type `str`."""
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
    formulas.reset_dimensions()
    suspects, computed = [], set()
    for cell, formula in zip(
        chain.from_iterable(sheet), chain.from_iterable(formulas), strict=True
    ):
        if formula.data_type != "f":
            continue
        if (cell.value is None and cell.data_type != "str") or (left_to_excel and cell.value == 0):
            suspects.append((formula, cell.value))
        else:
            computed.add(formula.column)
    for formula, value in suspects:
        if value is None or formula.column not in computed:
            text = Uncomputed(formula.value if isinstance(formula.value, str) else "=")
            text.place = formula.coordinate
            rows[formula.row - 1][formula.column - 1] = text


def _texts(path: Path, rows: Iterable[Sequence[object]], limit: int) -> Iterator[list[str]]:
    """Gaps and shared strings take no room in the file, so they are counted here."""
    left = limit
    for number, row in enumerate(rows):
        cells = [
            "" if cell is None else Stored(cell) if type(cell) in (int, float) else str(cell)
            for cell in row
        ]
        left -= 4 * len(cells) + sum(map(len, cells))
        if left < 0 or number >= MOST_ROWS:
            raise too_large(path, limit)
        yield cells
