"""A table of positions: x, y and perhaps z, or latitude and longitude."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.tables.csv_tables import as_fields
from riskbeam.tables.files import parse_table, table_bytes
from riskbeam.tables.headers import (
    DEGREES,
    METRES,
    UNITS,
    column_key,
    column_unit,
    folded,
    unit_words,
)
from riskbeam.tables.numbers import Notation, read_numbers
from riskbeam.tables.table import TOTALS, Header, Table

MOST_DEGREES, MOST_METRES = (90, 360), 1e8  # of latitude and longitude; of x, y and z
DECIMAL_OPTION = "--decimal comma or --decimal point"

# The names of each kind of position, the usual ones first.
_AFFIXES = "{} pos{} {}pos position{} {}position {}coord {}coordinate ue{} rx{} user{} gps{} gnss{}"
_LOCAL = [[form.format(axis) for axis in "xyz"] for form in _AFFIXES.split()]
_LOCAL.append(["easting", "northing", "z"])
_GEOGRAPHIC = [
    [column_key(form.format(latitude)), column_key(form.format(longitude)), "z"]
    for form in _AFFIXES.split()
    for latitude, longitude in (("latitude", "longitude"), ("lat", "lon"), ("lat", "long"))
]
# What may stand in a header's brackets without being a unit.
_REMARKS = """
local scene utm wgs enu gps gnss east north easting northing e n up est estimate estimated true
measured decimal dec dd position
"""


class Axes(NamedTuple):
    columns: list[int]
    degrees: bool


@dataclass(frozen=True)
class Positions:
    table: Table
    axes: Axes
    values: Floats  # (rows, 2 or 3): x, y or latitude, longitude; then z. Metres and degrees
    texts: list[Sequence[str]]  # those columns in their own units, with a decimal point
    warnings: list[str]

    def passed_on(self, added: Sequence[str]) -> tuple[list[str], Iterator[str]]:
        """For a CSV file with more columns: all its headers, and how each line begins."""
        columns, taken = list(self.table.columns), set(map(folded, added))
        for column, texts in zip(self.axes.columns, self.texts, strict=True):
            columns[column] = texts
        own = [
            f"input_{each}" if {column_key(each), folded(each)} & taken else each
            for each in self.table.headers
        ]
        return [*own, *added], map(",".join, zip(*map(as_fields, columns), strict=True))


def position_header(degrees: bool | None = None) -> Header:
    """Of one kind of position, or by default of either."""
    wanted = {False: "x and y", True: "latitude and longitude"}
    return Header(
        lambda keys: any({*names[:2]} <= keys for names, _ in _spellings(degrees)),
        "the columns "
        + ("x and y (or latitude and longitude)" if degrees is None else wanted[degrees]),
    )


def _spellings(degrees: bool | None) -> list[tuple[list[str], bool]]:
    every = [(names, False) for names in _LOCAL] + [(names, True) for names in _GEOGRAPHIC]
    every.insert(1, (_GEOGRAPHIC[0], True))
    return [each for each in every if degrees in (None, each[1])]


def read_positions(
    path: Path,
    *,
    degrees: bool | None = None,
    with_z: bool = False,
    decimal: str | None = None,
    data: bytes | None = None,
) -> Positions:
    """`degrees` asks for one kind of position; `with_z` reads a column z too, if there is one.
    `data` is the file's `table_bytes`, where the caller has them."""
    table = parse_table(path, table_bytes(path) if data is None else data, position_header(degrees))
    axes = find_axes(table, degrees, with_z)
    table = table.with_units_in_headers(axes.columns)
    values, texts = read_numbers(table, axes.columns, Notation(decimal, DECIMAL_OPTION))
    warnings = []
    if table.guessed:
        warnings.append(
            f"{path} was read as Windows-1252; if its text looks wrong, save it as UTF-8"
        )
    heights = [h for h in table.headers if column_key(h) in ("height", "altitude", "alt", "h")]
    if with_z and heights and len(axes.columns) == 2:
        warnings.append(f"{path}: {heights[0]} is not read; name it z if it is the scene's z")
    return Positions(table, axes, in_standard_units(table, axes, values), texts, warnings)


def find_axes(table: Table, degrees: bool | None = None, with_z: bool = False) -> Axes:
    keys = set(map(column_key, table.headers))
    for names, geographic in _spellings(degrees):
        if {*names[:2]} <= keys:
            height = [name for name in (names[2], "z") if with_z and name in keys][:1]
            found = map(table.find, [*names[:2], *height])
            return Axes([column for column in found if column is not None], geographic)
    raise position_header(degrees).missing(table.path)


def in_standard_units(table: Table, axes: Axes, values: Floats) -> Floats:
    """The axes' numbers as metres or degrees."""
    angles = [axes.degrees and k < 2 for k in range(len(axes.columns))]
    scales = [_scale(table, *each) for each in zip(axes.columns, angles, strict=True)]
    for column, scale, angle in zip(axes.columns, scales, angles, strict=True):
        converted = any(
            s not in (None, 1) for s, a in zip(scales, angles, strict=True) if a == angle
        )
        if scale is None and converted:
            raise InputError(
                f"{table.path}: the column {table.headers[column]!r} states no unit, but another "
                "coordinate does; state it for each"
            )
    _refuse_total(table, axes.columns[0], values[:, 0])
    with np.errstate(over="ignore"):
        values = values * [scale or 1 for scale in scales]
    for k, (column, angle) in enumerate(zip(axes.columns, angles, strict=True)):
        limit, unit = (MOST_DEGREES[k], "degrees") if angle else (MOST_METRES, "metres")
        beyond = np.flatnonzero(np.abs(values[:, k]) > limit)
        if len(beyond):
            raise table.error(beyond[0], column, f"lies beyond {limit:g} {unit}; mend the cell")
    return values


def _refuse_total(table: Table, column: int, values: Floats) -> None:
    """A spreadsheet's last row may sum up the others."""
    if len(values) > 2 and any(folded(each[-1]).strip(":") in TOTALS for each in table.columns):
        others = values[:-1]
        if np.isclose(values[-1], [others.sum(), others.mean()], 1e-3, 0.01).any():
            raise table.error(len(values) - 1, column, "sums up the rows above; delete the row")


def _scale(table: Table, column: int, angle: bool) -> float | None:
    """None where the header states no unit. One that is not known is never taken for metres."""
    header, known = table.headers[column], DEGREES if angle else METRES
    words = [word for word in unit_words(header) if word not in _REMARKS.split()]
    stated = {known.get(word) for word in words if word in UNITS or word.isdigit()}
    if not words:
        return None
    if len(stated) == 1 and None not in stated and not {"west", "south", "w", "s"} & {*words}:
        return stated.pop()
    cure = "degrees north and east" if angle else "m, km, cm, mm, ft, yd or mi"
    raise InputError(
        f"{table.path}: the column {header!r} is in {column_unit(header)}, which is no known unit "
        f"for it; convert it to {cure}"
        + ("" if angle else ". Name columns of degrees latitude and longitude")
    )
