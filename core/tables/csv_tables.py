"""CSV tables as people save them, and as we write them."""

import csv
import gc
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from riskbeam.errors import InputError

MOST_BYTES = 1_000_000_000
MOST_TITLE_LINES = 100
_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
_UNIT = re.compile(r"[(\[](.*?)[)\]]\s*$|[\s_/](m|km|ft|deg|dbm|db|mw|w)\s*$")
_NUMBER = re.compile(r"\s*[+-]?[\d.,]+(?:[eE][+-]?\d+)?\s*")
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def column_key(header: str) -> str:
    """A header without case, spacing and unit: ` Beam 3 (dBm)` is `beam3`."""
    key = re.sub(r"[\W_]", "", _UNIT.sub("", header.casefold().strip()))
    return _ALIASES.get(key, key)


def column_unit(header: str) -> str:
    match = _UNIT.search(header.casefold().strip())
    return (match[1] or match[2] or "").strip() if match else ""


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    headers: list[str]
    columns: list[Sequence[str]]
    row_numbers: NDArray[np.intp]  # as a spreadsheet shows them

    def find(self, header: str) -> int | None:
        found = [k for k, each in enumerate(self.headers) if column_key(each) == column_key(header)]
        if len(found) > 1:
            names = " and ".join(repr(self.headers[k]) for k in found)
            raise InputError(f"{self.path}: the columns {names} mean the same; rename all but one")
        return found[0] if found else None

    def find_all(self, *headers: str) -> list[int] | None:
        found = [column for column in map(self.find, headers) if column is not None]
        return found if len(found) == len(headers) else None

    def error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(
            f"{self.path}, row {self.row_numbers[row]}, column {self.headers[column]}: "
            f"{self.columns[column][row][:40]!r} {cause}"
        )


def read_table(path: Path, text: str, is_header: Callable[[set[str]], bool], wanted: str) -> Table:
    """The header is the first row whose column keys satisfy `is_header`."""
    delimiter, skipped = _find_header(text, is_header) or ("", 0)
    if not delimiter:
        raise InputError(
            f"{path}: none of its first {MOST_TITLE_LINES} rows is a header with {wanted}; "
            "name the columns so, and save the table as CSV"
        )
    body = text.split("\n", skipped)[-1]
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    with _no_collections():
        try:
            headers, rows = [header.strip() for header in next(reader)], list(reader)
        except csv.Error as error:
            raise InputError(f"{path}, line {skipped + reader.line_num}: {error}") from None
        if reader.line_num > len(rows) + 1:
            _refuse_open_quotes(path, rows, delimiter, len(headers), skipped + 2)
        while not headers[-1] and not any(map(str.strip, _column(rows, len(headers) - 1))):
            headers.pop()
        filled = list(map(bool, map(str.strip, map("".join, rows))))
        numbers = np.flatnonzero(filled) + skipped + 2
        rows = list(compress(rows, filled))
        if set(map(len, rows)) - {len(headers)}:
            rows = [
                _fitted(path, *each, len(headers))
                for each in zip(rows, numbers.tolist(), strict=True)
            ]
        columns: list[Sequence[str]] = [[row[k] for row in rows] for k in range(len(headers))]
        del rows
    return Table(path, delimiter, headers, columns, numbers)


def _column(rows: list[list[str]], index: int) -> Iterator[str]:
    return (row[index] for row in rows if len(row) > index)


@contextmanager
def _no_collections() -> Iterator[None]:
    """The collector would walk a million fresh rows again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _find_header(text: str, is_header: Callable[[set[str]], bool]) -> tuple[str, int] | None:
    for number, line in enumerate(islice(io.StringIO(text[:10_000_000]), MOST_TITLE_LINES)):
        for delimiter in "\t;,|":
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            if is_header({column_key(cell[:200]) for cell in cells}):
                return delimiter, number
    return None


def _refuse_open_quotes(
    path: Path, rows: list[list[str]], delimiter: str, width: int, first: int
) -> None:
    """A quote that never closes swallows the rows after it."""
    for number, row in enumerate(rows, first):
        for cell in row:
            for line in cell.split("\n")[1:]:
                parts = line.split(delimiter)
                if len(parts) >= width and sum(bool(_NUMBER.fullmatch(p)) for p in parts) >= 2:
                    raise InputError(
                        f"{path}, row {number}: a quotation mark opens here and swallows the next "
                        "rows; close or remove it"
                    )


def _fitted(path: Path, row: list[str], number: int, width: int) -> list[str]:
    if any(map(str.strip, row[width:])):
        raise InputError(
            f"{path}, row {number}: it has {len(row)} cells, but the header has {width}. With "
            "decimal commas, separate the cells by semicolons or put the numbers in quotes"
        )
    return row[:width] + [""] * (width - len(row))


def as_text(cell: str) -> str:
    """Keeps a spreadsheet from running a cell as a formula."""
    risky = cell.lstrip(" ").startswith(_FORMULA_MARKS) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def to_csv(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in chain([headers], rows):
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
    return buffer.getvalue()
