"""CSV tables as people save them, and as we write them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, product
from pathlib import Path

from riskbeam.errors import InputError
from riskbeam.tables.table import MOST_TITLE_LINES, Header, Table, from_bare_rows, from_rows
from riskbeam.tables.text import decode

_NUMBER = re.compile(r"\s*[+-]?[\d.,]+(?:[eE][+-]?\d+)?\s*")
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_MAY_BE_FORMULA = re.compile(r"\n *[=+@\t-](?:(?<![+-])|(?![\d.]+(?:[eE][+-]?\d+)?\n))")
_LONGEST_HEADER = 1_000_000


def parse_csv(path: Path, data: bytes, header: Header) -> Table:
    text, guessed = decode(data, path)
    delimiter, skipped = _find_header(path, text, header)
    skipped *= not header.bare
    body = text.split("\n", skipped)[-1].rstrip("\n").removesuffix("\n```")  # pasted Markdown
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    try:
        names, rows = next(reader), list(reader)
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}: {error}") from None
    if reader.line_num > len(rows) + 1:
        _refuse_open_quotes(path, [names, *rows], delimiter, skipped + 1)
    table = (
        from_bare_rows(path, [names, *rows])
        if header.bare
        else from_rows(path, names, rows, skipped + 2)
    )
    return replace(table, delimiter=delimiter, guessed=guessed)


def _find_header(path: Path, text: str, header: Header) -> tuple[str, int]:
    lines = text[:10_000_000].split("\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES]
    # Spaces come last: they part the words of a title too.
    for marks, (number, line) in product(["\t;,|", " "][: 1 + bool(header.bare)], enumerate(lines)):
        for delimiter in marks * (len(line) <= _LONGEST_HEADER):
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            if header.is_row(cells):
                return delimiter, number
    raise header.missing(path)


def _refuse_open_quotes(path: Path, rows: list[list[str]], delimiter: str, first: int) -> None:
    """A quote that never closes swallows the rows after it."""
    width = len(rows[0])
    for number, row in enumerate(rows, first):
        for cell in row:
            for line in cell.split("\n")[1:]:
                parts = line.split(delimiter)
                if len(parts) >= width and sum(bool(_NUMBER.fullmatch(p)) for p in parts) >= 2:
                    raise InputError(
                        f"{path}, row {number}: a quotation mark opens here and swallows the next "
                        "rows; close or remove it"
                    )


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


def as_fields(column: Sequence[str]) -> Sequence[str]:
    """A column as `to_csv` writes its cells. Most need no change, which one search shows."""
    joined = "\n" + "\n".join(column) + "\n"
    broken = joined.count("\n") > len(column) + 1 or "\r" in joined
    if broken or _MAY_BE_FORMULA.search(joined):
        column = list(map(as_text, column))
    if broken or "," in joined or '"' in joined:
        special = re.compile('[,"\n\r]').search
        return ['"' + cell.replace('"', '""') + '"' if special(cell) else cell for cell in column]
    return column
