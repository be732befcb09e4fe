"""A codebook in a table: a row for each beam, perhaps with titles, headers, numbers and notes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError
from riskbeam.tables.complex_numbers import is_for_a_number, read_complex
from riskbeam.tables.files import parse_table
from riskbeam.tables.headers import DECIBELS, DEGREES, column_key, column_name, column_unit, folded
from riskbeam.tables.numbers import Notation
from riskbeam.tables.table import TOTALS, Header, Table

LOOKED_AT = 200  # rows, to tell weights from notes
_NOTATION = Notation(None, "a decimal point, or with semicolons between the cells")
_NUMBERED = re.compile(r"(\D*)(\d{1,6})(?:[.,]0+)?(\D*)")
_REAL, _IMAGINARY = re.compile(r"real|^re|re$|^i$"), re.compile(r"imag(inary)?|^im|im$|^q$")
_POLAR = re.compile("^(phase|phi|angle|mag|amp|abs)|(phase|angle|magnitude|amplitude)$")
_OF_BEAMS = re.compile(r"beam|ssb|codeword|(beam|ssb|codeword)?(index|idx|id|number|num|no|nr)")


def weights_in_table(path: Path, data: bytes, antennas: int) -> tuple[Numbers, bool]:
    """(beams, columns), and whether their numbers put them in another order than the file's."""
    is_beam = partial(_is_beam, antennas=antennas)
    wanted = "a beam's weights; write one beam a row, with each weight as 0.5-0.5j"
    table, names = _body(parse_table(path, data, Header(bool, wanted, is_beam)), antennas)
    filled = [k for k, cells in enumerate(table.columns) if names[k] or any(map(str.strip, cells))]
    numeric = [k for k in filled if _mostly_numbers(table.columns[k][:LOOKED_AT])] or filled
    index = next((k for k in filled if _OF_BEAMS.fullmatch(column_key(names[k]))), numeric[0])
    # Weights may count up by chance, but hardly for long.
    likely = len(numeric) > antennas or (len(table) > 3 and antennas > 2)
    order = _beam_order(table, index, names[index], likely)
    if order is not None:
        counting = [k for k in numeric[:1] if not names[k] and any(names)]  # pandas' own index
        filled, numeric = (
            [k for k in each if k not in (index, *counting)] for each in (filled, numeric)
        )
    for k in set(filled) - set(numeric):
        if len(table) > 1 and folded(table.columns[k][-1]).strip(":") in TOTALS:
            raise table.error(len(table) - 1, k, "is no beam; delete the row")
    parts = _named(path, {k: names[k] for k in filled}, antennas)
    # Where no column is to spare, one of text is a damaged one, and is refused by its cell.
    parts = parts or [filled if len(filled) <= antennas else numeric]
    values = [read_complex(table, columns, _NOTATION) for columns in parts]
    weights = values[0] + 1j * values[1] if len(values) > 1 else values[0]
    moved = parts[0] != sorted(parts[0]) or (order is not None and (np.diff(order) < 0).any())
    return weights if order is None else weights[order], bool(moved)


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _mostly_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_for_a_number, cells)) >= len(cells)


def _is_beam(cells: Sequence[str], antennas: int) -> bool:
    numbers = sum(map(is_for_a_number, cells))
    enough = numbers >= antennas or numbers > max(1, _filled(cells) / 2)
    return enough and not _is_comment(cells, antennas)


def _is_comment(cells: Sequence[str], antennas: int) -> bool:
    """No cell that failed, such as `#NUM!`, nor a beam's name, such as `#2`."""
    first = next(filter(str.strip, cells), "").strip()
    if not re.match(r"#|%|sep=|```", first):
        return False
    numbers = sum(map(is_for_a_number, cells[1:]))
    return not (numbers and (is_for_a_number(first) or (len(first) > 1 and numbers >= antennas)))


def _has_words(cells: Sequence[str]) -> bool:
    return any(re.search(r"[^\W\d]|^\W+$", cell) and not is_for_a_number(cell) for cell in cells)


def _body(table: Table, antennas: int) -> tuple[Table, list[str]]:
    """The beams' rows, and what stands over each column. A damaged beam is kept, to be refused."""
    rows = list(zip(*table.columns, strict=True))
    starts = (k for k, row in enumerate(rows) if _is_beam(row, antennas) or not _has_words(row))
    first = next((k for k in starts if not _is_comment(rows[k], antennas)), len(rows) - 1)
    header, width = ("",) * len(rows[0]), min(_filled(rows[first]), antennas)
    # A row of units or of dashes may stand between.
    for above in takewhile(lambda row: _filled(row) >= width, rows[:first][::-1]):
        if any(map(is_for_a_number, above)):
            fits = _filled(above) <= _filled(rows[first]) and not _is_comment(above, antennas)
            first -= fits and not any(header)
            break
        header = above
        if re.search(r"\d", "".join(above)):
            break
    if _filled(header) < max(2, antennas) and _is_header(table, rows[first]):
        header, first = rows[first], first + 1
    kept = [
        k
        for k in range(first, len(rows))
        if rows[k] != header and not _is_comment(rows[k], antennas)
    ]
    while kept and _filled(last := rows[kept[-1]]) == 1 and _has_words(last):
        kept.pop()  # a footnote
    if not kept:
        raise InputError(f"{table.path} has no beams under its header")
    names = [cell.lstrip("#% ").strip() for cell in header]
    return replace(
        table,
        headers=[name or letter for name, letter in zip(names, table.headers, strict=True)],
        columns=[[cells[k] for k in kept] for cells in table.columns],
        row_numbers=table.row_numbers[kept],
    ), names


def _is_header(table: Table, row: Sequence[str]) -> bool:
    """Whether its numbers are those of the antennas."""
    numbers = _numbering([cell for cell in row if is_for_a_number(cell)])
    if numbers is None or not len(numbers) or (len(numbers) == 2 and numbers[0] > numbers[1]):
        return False
    if len(numbers) == 1:
        return not (row[0] or numbers[0]) and len(row) == 2  # as pandas writes one column
    if _filled(row) == 2 and row[0]:
        raise InputError(
            f"{table.path}: its first row may be a header or a beam; delete it, or write its "
            "weights as 1+0j"
        )
    return True


def _numbering(cells: Sequence[str]) -> Numbers | None:
    """If they count from 0 or from 1, in any order."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None
    counting = ([*range(start, start + len(cells))] for start in (0, 1))
    return np.array(numbers) if sorted(numbers) in counting else None


def _beam_order(table: Table, column: int, name: str, likely: bool) -> Numbers | None:
    """If that column numbers the beams."""
    numbers, named = _numbering(table.columns[column]), _OF_BEAMS.fullmatch(column_key(name))
    if numbers is None and named:
        read_complex(table, [column], _NOTATION)  # names a cell that is no number
        raise InputError(
            f"{table.path}: the column {name!r} does not number the beams from 0 or from 1, once "
            "each and without gaps; mend or delete it"
        )
    return numbers.argsort() if numbers is not None and (named or likely) else None


def _named(path: Path, names: dict[int, str], antennas: int) -> list[list[int]] | None:
    """The weights' columns in the order of their numbers: those of the whole weights, or of the
    real parts and of the imaginary ones."""
    families: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for column, name in names.items():
        if found := _NUMBERED.fullmatch(column_name(name)):
            families[re.sub(r"[\W_]", "", found[1] + found[3])].append((int(found[2]), column))
    runs = {name: sorted(run) for name, run in families.items() if len(run) >= min(antennas, 2)}
    for name, run in runs.items():
        if len(dict(run)) < len(run):
            raise InputError(f"{path}: two of its columns name one antenna; keep one")
        if name in ("beam", "codeword", "ssb"):
            raise InputError(f"{path} has a column for each beam, but needs a row; transpose it")
        if _POLAR.search(name) or column_unit(names[run[0][1]]) in (*DEGREES, *DECIBELS):
            raise InputError(
                f"{path}: the column {names[run[0][1]]!r} holds a magnitude or a phase; write each "
                "weight as 0.5-0.5j, or in the columns re_0, im_0, ..."
            )
    halves = [[name for name in runs if part.search(name)] for part in (_REAL, _IMAGINARY)]
    if not all(halves):
        whole = [run for run in runs.values() if len(run) >= antennas]
        return [[column for _, column in whole[0]]] if len(whole) == 1 else None
    real, imaginary = (dict(runs[each[0]]) for each in halves)
    if real.keys() != imaginary.keys():
        raise InputError(f"{path} lacks the real or the imaginary part of some antenna; add it")
    return [list(real.values()), list(imaginary.values())]
