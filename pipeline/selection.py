"""A user's table of positions, with the beam for each row."""

import operator
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from riskbeam.beams.lookup import NO_BEAM, BeamMap
from riskbeam.progress import Reporter
from riskbeam.tables.csv_tables import MOST_BYTES, column_key, column_unit, read_table, to_csv
from riskbeam.tables.numbers import MOST_DEGREES, MOST_METRES, check_positions, read_numbers
from riskbeam.tables.text import read_text

Selected = tuple[str, NDArray[np.int64]]  # the CSV text, and the beams in it


def select_for_table(beam_map: BeamMap, path: Path, decimal: str | None, reporter: Reporter) -> str:
    text, guessed = read_text(path, MOST_BYTES)
    names = ("latitude", "longitude") if beam_map.origin else ("x", "y")
    plain = decimal != "comma" and _select_plain(beam_map, text, names)
    selected, beams = plain or _select_any(beam_map, path, text, names, decimal)
    if guessed:
        reporter.warn(f"{path} was read as Windows-1252; if its text looks wrong, save it as UTF-8")
    if outside := int((beams == NO_BEAM).sum()):
        reporter.warn(f"{outside:,} of {len(beams):,} positions are outside the certified area")
    return selected


def _select_any(
    beam_map: BeamMap, path: Path, text: str, names: tuple[str, str], decimal: str | None
) -> Selected:
    table = read_table(path, text, set(names).issubset, "the columns " + " and ".join(names))
    where = table.find_all(*names) or []
    numbers = read_numbers(table, where, decimal, "--decimal comma or --decimal point")
    check_positions(table, where, numbers.values, degrees=bool(beam_map.origin))
    beams = beam_map.select(numbers.values)
    columns = list(table.columns)
    for column, texts in zip(where, numbers.texts, strict=True):
        columns[column] = texts
    headers = [f"input_{h}" if column_key(h) in ("beam", "flag") else h for h in table.headers]
    added = (("", "outside") if beam == NO_BEAM else (beam, "") for beam in beams.tolist())
    rows = map(operator.add, zip(*columns, strict=True), added)
    return to_csv([*headers, "beam", "flag"], rows), beams


def _select_plain(beam_map: BeamMap, text: str, names: tuple[str, str]) -> Selected | None:
    """Many times quicker, for a table as programs write it: its lines can pass unchanged."""
    header, _, body = text.rstrip("\n").partition("\n")
    keys = [column_key(each) for each in header.split(",")]
    once = [keys.count(name) for name in (*names, "beam", "flag")] == [1, 1, 0, 0]
    units = any(map(column_unit, header.split(",")))
    if units or not (once and body and re.fullmatch(r"\w+(,\w+)+", header)):
        return None
    data = f"\n{body}\n".encode()
    marks = np.frombuffer(data.translate(None, bytes(set(range(256)) - set(b",\n"))), np.uint8)
    even = np.array_equal(marks == ord("\n"), np.arange(len(marks)) % len(keys) == 0)
    if (
        not even
        or any(mark in body for mark in '" \t=+@')
        or re.search(r"-(?![\d.]+[,\n])", text + "\n")
    ):
        return None
    lines = body.split("\n")
    try:
        at = np.loadtxt(
            lines, delimiter=",", comments=None, usecols=[*map(keys.index, names)], ndmin=2
        )
    except ValueError:
        return None
    if not (np.abs(at) <= (MOST_DEGREES if beam_map.origin else MOST_METRES)).all():
        return None
    beams = beam_map.select(at)
    ends = np.array([*(f",{k},\n" for k in range(beams.max() + 1)), ",,outside\n"], object)
    return f"{header},beam,flag\n" + "".join(map(operator.add, lines, ends[beams].tolist())), beams
