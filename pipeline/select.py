"""A user's table of positions, with the beam, or the beams to measure, for each row."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.beams.lookup import NO_BEAM, BeamMap
from riskbeam.errors import InputError
from riskbeam.formats.certificate import read_certificate
from riskbeam.geodesy import Frame
from riskbeam.progress import Reporter
from riskbeam.store.folder import CERTIFICATE
from riskbeam.tables.csv_tables import as_fields, to_csv
from riskbeam.tables.files import table_bytes
from riskbeam.tables.headers import column_key, column_unit
from riskbeam.tables.plain import blocks, plain_header, plain_numbers, with_commas, with_endings
from riskbeam.tables.positions import MOST_DEGREES, MOST_METRES, Positions, read_positions
from riskbeam.tables.table import no_collections

QUICK_FROM_BYTES = 300_000  # below, importing Arrow takes longer than it saves
THREADS = 2  # one parses while the other joins


class _Piece(NamedTuple):
    text: bytes
    rows: int = 0
    outside: int = 0


class _Answers:
    """The cells that are added to each row."""

    def __init__(self, beam_map: BeamMap) -> None:
        self._pixels, self.frame = beam_map._pixels, beam_map._frame
        named = ["cell", "beam"] if beam_map.actions else ["beam"]
        self.headers = [*(name + "s" * (beam_map.most > 1) for name in named), "flag"]
        distinct, of_pixel = np.unique(beam_map._lists, axis=0, return_inverse=True)
        lists = ([k for k in each if k != NO_BEAM] for each in distinct.tolist())
        texts = [_in_words(each, beam_map) for each in lists]
        outside = b"," * len(self.headers) + b"outside\n"
        endings = np.array([*(f",{text},\n".encode() for text in texts), outside], object)
        self._endings = endings[np.append(of_pixel, len(texts))]

    def endings(self, positions: Floats) -> tuple[list[bytes], int]:
        """For each row's line, and the number of rows outside."""
        pixel = self._pixels.index(self.frame.to_metres(positions) if self.frame else positions)
        return self._endings[pixel].tolist(), int(np.count_nonzero(pixel < 0))


def _in_words(listed: list[int], beam_map: BeamMap) -> str:
    """The beams; in a network, after the cell of each."""
    if not beam_map.actions:
        return " ".join(map(str, listed))
    cells, beams = zip(*(beam_map.actions[k] for k in listed), strict=True)
    if beam_map.most > 1:
        cells = tuple(json.dumps(k, ensure_ascii=False) if {*k} & {*' "'} else k for k in cells)
    return ",".join(as_fields([" ".join(cells), " ".join(map(str, beams))]))


def select_for_table(
    beam_map: BeamMap, folder: Path, path: Path, decimal: str | None, reporter: Reporter
) -> list[bytes]:
    """CSV in UTF-8, in pieces."""
    data, answers = table_bytes(path), _Answers(beam_map)
    quick = decimal != "comma" and len(data) >= QUICK_FROM_BYTES
    pieces = _select_plain(answers, with_commas(data)) if quick else None
    if pieces is None:
        of_scene = None if answers.frame else _frame_of_scene(folder, beam_map)
        degrees = None if of_scene else bool(answers.frame)
        found = read_positions(path, degrees=degrees, decimal=decimal, data=data)
        if of_scene and found.axes.degrees:
            answers.frame = of_scene
        reporter.warn(*found.warnings)
        pieces = _select_any(answers, found)
    if outside := sum(piece.outside for piece in pieces):
        rows = sum(piece.rows for piece in pieces)
        reporter.warn(f"{outside:,} of {rows:,} positions are outside the certified area")
    return [piece.text for piece in pieces]


def _frame_of_scene(folder: Path, beam_map: BeamMap) -> Frame | None:
    """A map of a traced scene is in metres. Its certificate says where on Earth those lie."""
    with suppress(InputError):
        stored = read_certificate((folder if folder.is_dir() else folder.parent) / CERTIFICATE)
        if (
            stored.reading
            and stored.beam_map
            and stored.beam_map.upper_bound == beam_map.upper_bound
        ):
            return stored.reading.frame
    return None


def _select_any(answers: _Answers, found: Positions) -> list[_Piece]:
    headers, lines = found.passed_on(answers.headers)
    endings, outside = answers.endings(found.values)
    with no_collections():
        body = b"".join(map(bytes.__add__, map(str.encode, lines), endings))
    return [_Piece(to_csv(headers, []).encode()), _Piece(body, len(endings), outside)]


def _select_plain(answers: _Answers, data: bytes) -> list[_Piece] | None:
    """Many times quicker, for a table as programs write it: its lines can pass unchanged."""
    headers, degrees = plain_header(data) or [], bool(answers.frame)
    keys, names = list(map(column_key, headers)), ["latitude", "longitude"] if degrees else "xy"
    if [keys.count(name) for name in (*names, *answers.headers)] != [1, 1] + [0] * len(
        answers.headers
    ):
        return None
    columns = list(map(keys.index, names))
    if {column_unit(headers[k]) for k in columns} - {"", "deg" if degrees else "m"}:
        return None

    def answer(block: bytes) -> _Piece | None:
        at = plain_numbers(block, len(headers), columns)
        if at is None or (np.abs(at) > (MOST_DEGREES if degrees else MOST_METRES)).any():
            return None
        endings, outside = answers.endings(at)
        return _Piece(with_endings(block, endings), len(at), outside)

    pieces = [_Piece(",".join([*headers, *answers.headers]).encode() + b"\n")]
    with ThreadPoolExecutor(THREADS) as pool:
        for piece in pool.map(answer, blocks(data)):
            if piece is None:
                pool.shutdown(cancel_futures=True)
                return None
            pieces.append(piece)
    return pieces
