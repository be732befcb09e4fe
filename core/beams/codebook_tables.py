"""A codebook in a table: a row for each beam, perhaps with titles, headers, numbers and notes."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError
from riskbeam.tables.complex_numbers import is_for_a_number, read_complex
from riskbeam.tables.files import parse_table
from riskbeam.tables.headers import column_key, column_name
from riskbeam.tables.numbers import Notation
from riskbeam.tables.table import Header, Table

_NOTATION = Notation(None, "a decimal point, or with semicolons between the cells")
_NUMBERED = re.compile(r"(\D*)(\d{1,6})(?:[.,]0+)?(\D*)")
_REAL, _IMAGINARY = re.compile(r"real|^re|re$|^i$"), re.compile(r"imag(inary)?|^im|im$|^q$")
_POLAR = re.compile("phase|angle|deg|rad|mag|amp|abs")
_OF_BEAMS = re.compile(r"(beam|ssb|codeword)?(index|idx|id|number|num|no|nr)?|unnamed0")


def weights_in_table(path: Path, data: bytes, antennas: int) -> tuple[Numbers, bool]:
    """(beams, columns), and whether their numbers put them in another order than the file's."""

    def is_beam(cells: Sequence[str]) -> bool:
        numbers, filled = sum(map(is_for_a_number, cells)), sum(map(bool, map(str.strip, cells)))
        enough = numbers >= antennas or numbers > max(1, filled / 2)
        return enough and not _is_comment(cells)

    wanted = "a beam's weights; write one beam a row, with each weight as 0.5-0.5j"
    table, names = _body(parse_table(path, data, Header(bool, wanted, is_beam)), is_beam, antennas)
    filled = [k for k, column in enumerate(table.columns) if any(map(str.strip, column))]
    numeric = [
        k
        for k in filled
        if 2 * sum(map(is_for_a_number, table.columns[k][:200])) >= min(len(table), 200)
    ]
    order = _beam_order(table, numeric[0], names[numeric[0]], len(numeric) > antennas)
    numeric = numeric if order is None else numeric[1:]
    spare = len(filled) - (order is not None) != antennas
    parts = _named(path, {k: names[k] for k in filled[order is not None :]}, antennas)
    parts = parts or [numeric if spare else filled[-antennas:]]
    values = [read_complex(table, columns, _NOTATION) for columns in parts]
    weights = values[0] + 1j * values[1] if len(values) > 1 else values[0]
    moved = parts[0] != sorted(parts[0]) or (order is not None and (np.diff(order) < 0).any())
    return weights if order is None else weights[order], bool(moved)


def _is_comment(cells: Sequence[str]) -> bool:
    first = next(filter(str.strip, cells), "")
    failed = is_for_a_number(first) and any(map(is_for_a_number, cells[1:]))
    return bool(re.match(r"\s*(#|%|sep=|```)", first)) and not failed


def _body(
    table: Table, is_beam: Callable[[Sequence[str]], bool], antennas: int
) -> tuple[Table, list[str]]:
    """The beams' rows, and what stands over each column."""
    rows = list(zip(*table.columns, strict=True))
    first = next((k for k, row in enumerate(rows) if is_beam(row)), None)
    if first is None or (_counts(table, rows[first]) and (first := first + 1) == len(rows)):
        raise InputError(f"{table.path} has no beams under its header")
    width = sum(map(bool, rows[first]))
    names = [""] * len(table.headers)
    if first and sum(map(bool, above := rows[first - 1])) >= min(width, antennas):
        names = [cell.lstrip("#% ") for cell in above]
        if any(map(is_for_a_number, above)) and not (_is_comment(above) or _counts(table, above)):
            first, names = first - 1, [""] * len(names)  # a damaged beam is no title
    kept = [
        k
        for k in range(first, len(rows))
        if not _is_comment(rows[k]) and not (any(names) and rows[k] == rows[first - 1])
    ]
    while (
        len(kept) > 1
        and sum(map(bool, last := rows[kept[-1]])) == 1
        and not any(map(is_for_a_number, last))
    ):
        kept.pop()  # a footnote
    columns: list[Sequence[str]] = [[column[k] for k in kept] for column in table.columns]
    headers = [name or letter for name, letter in zip(names, table.headers, strict=True)]
    return replace(
        table, headers=headers, columns=columns, row_numbers=table.row_numbers[kept]
    ), names


def _counts(table: Table, row: Sequence[str]) -> bool:
    """Whether its numbers are those of the antennas."""
    given = [cell for cell in row if is_for_a_number(cell)]
    numbers = _numbering(given)
    if (
        numbers is not None
        and len(given) == 2 == sum(map(bool, row))
        and row[0]
        and (np.diff(numbers) > 0).all()
    ):
        raise InputError(
            f"{table.path}: its first row may be a header or a beam; delete it, or write its "
            "weights as 1+0j"
        )
    return numbers is not None and (len(given) > 2 or (len(given) == 2 and numbers[0] < numbers[1]))


def _numbering(cells: Sequence[str]) -> Numbers | None:
    """If they count from 0 or from 1, in any order."""
    found = [re.fullmatch(r"\s*(\d{1,7})(?:[.,]0+)?\s*", cell) for cell in cells]
    numbers = [int(each[1]) for each in found if each]
    counting = ([*range(start, start + len(cells))] for start in (0, 1))
    return np.array(numbers) if sorted(numbers) in counting else None


def _beam_order(table: Table, column: int, name: str, spare: bool) -> Numbers | None:
    """If that column numbers the beams."""
    numbers, named = (
        _numbering(table.columns[column]),
        bool(name and _OF_BEAMS.fullmatch(column_key(name))),
    )
    if numbers is None and named:
        raise InputError(
            f"{table.path}: the column {name!r} does not number the beams from 0 or from 1, once "
            "each and without gaps; mend or delete it"
        )
    return numbers.argsort() if numbers is not None and (named or spare or len(table) > 3) else None


def _named(path: Path, names: dict[int, str], antennas: int) -> list[list[int]] | None:
    """The weights' columns in the order of their numbers: those of the whole weights, or of the
    real parts and of the imaginary ones."""
    families: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for column, name in names.items():
        if found := _NUMBERED.fullmatch(column_name(name)):
            families[re.sub(r"[\W_]", "", found[1] + found[3])].append((int(found[2]), column))
    runs = {name: sorted(each) for name, each in families.items() if len(each) >= min(antennas, 2)}
    for name, run in runs.items():
        if len(dict(run)) < len(run):
            raise InputError(f"{path}: two of its columns {names[run[0][1]]!r} ... have one number")
        if name in ("beam", "codeword"):
            raise InputError(f"{path} has a column for each beam, but needs a row; transpose it")
        if _POLAR.search(name):
            raise InputError(
                f"{path}: the column {names[run[0][1]]!r} holds a magnitude or a phase; write each "
                "weight as 0.5-0.5j, or in the columns re_0, im_0, ..."
            )
    halves = [[name for name in runs if part.search(name)] for part in (_REAL, _IMAGINARY)]
    chosen = [each[0] for each in halves] if all(halves) else list(runs)
    if not all(halves) and len(chosen) > 1:
        chosen = [name for name in chosen if len(runs[name]) == antennas]
    if not all(halves) and len(chosen) != 1:
        return None
    columns = [[column for _, column in runs[name]] for name in chosen]
    if len({*map(len, columns)}) > 1:
        raise InputError(f"{path} lacks the real or the imaginary part of some antenna; add it")
    return columns
