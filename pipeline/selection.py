"""A user's table of positions, with the beam, or the beams to measure, for each row."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats, Indices
from riskbeam.beams.degrees import to_metres
from riskbeam.beams.lookup import NO_BEAM, BeamMap
from riskbeam.progress import Reporter
from riskbeam.tables.csv_tables import as_fields, to_csv
from riskbeam.tables.files import table_bytes
from riskbeam.tables.headers import column_key, column_unit
from riskbeam.tables.plain import plain_header, read_plain, with_endings
from riskbeam.tables.positions import MOST_DEGREES, MOST_METRES, read_positions
from riskbeam.tables.table import no_collections


class _Answers:
    """The cells that are added to each row, and a count of the rows."""

    def __init__(self, beam_map: BeamMap) -> None:
        self._map = beam_map
        self.headers = ["beam", "flag"]
        lists = beam_map._beams.reshape(len(beam_map._beams), -1)
        distinct, self._of_cell = np.unique(lists, axis=0, return_inverse=True)
        texts = [" ".join(str(k) for k in each if k != NO_BEAM) for each in distinct.tolist()]
        self._endings = np.array(
            [*(f",{text},\n".encode() for text in texts), b",,outside\n"], object
        )
        self._of_cell = np.append(self._of_cell, len(texts))
        self.rows = self.outside = 0

    def endings(self, positions: Floats) -> list[bytes]:
        cell = self._cells(positions)
        self.rows += len(cell)
        self.outside += int(np.count_nonzero(cell < 0))
        return self._endings[self._of_cell[cell]].tolist()

    def _cells(self, positions: Floats) -> Indices:
        origin = self._map.origin
        return self._map._cells.index(to_metres(positions, origin) if origin else positions)


def select_for_table(
    beam_map: BeamMap, path: Path, decimal: str | None, reporter: Reporter
) -> Sequence[bytes]:
    """CSV in UTF-8, in pieces."""
    data, answers, degrees = table_bytes(path), _Answers(beam_map), bool(beam_map.origin)
    pieces = _select_plain(answers, data, degrees) if decimal != "comma" else None
    if pieces is None:
        found = read_positions(path, degrees=degrees, decimal=decimal, data=data)
        for warning in found.warnings:
            reporter.warn(warning)
        columns = list(found.table.columns)
        for column, texts in zip(found.axes.columns, found.texts, strict=True):
            columns[column] = texts
        headers = [
            f"input_{h}" if column_key(h) in answers.headers else h for h in found.table.headers
        ]
        with no_collections():
            lines = map(str.encode, map(",".join, zip(*map(as_fields, columns), strict=True)))
            body = b"".join(map(bytes.__add__, lines, answers.endings(found.values)))
        pieces = [to_csv([*headers, *answers.headers], []).encode(), body]
    if answers.outside:
        reporter.warn(
            f"{answers.outside:,} of {answers.rows:,} positions are outside the certified area"
        )
    return pieces


def _select_plain(answers: _Answers, data: bytes, degrees: bool) -> list[bytes] | None:
    """Many times quicker, for a table as programs write it: its lines can pass unchanged."""
    headers, names = plain_header(data) or [], ["latitude", "longitude"] if degrees else ["x", "y"]
    keys = list(map(column_key, headers))
    if [keys.count(name) for name in (*names, *answers.headers)] != [1, 1, 0, 0]:
        return None
    columns = list(map(keys.index, names))
    if {column_unit(headers[k]) for k in columns} - {"", "deg" if degrees else "m"}:
        return None
    plain, limit = read_plain(data, headers, columns), MOST_DEGREES if degrees else MOST_METRES
    if plain is None or any((np.abs(at) > limit).any() for at in plain.values):
        return None
    body = map(with_endings, plain.blocks, map(answers.endings, plain.values))
    return [",".join([plain.header, *answers.headers]).encode() + b"\n", *body]
