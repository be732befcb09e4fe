"""An operator's table of cells: what each row says, in standard units."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add, mul
from pathlib import Path

import numpy as np

from riskbeam.antennas.cuts import DIPOLE_DBI
from riskbeam.arrays import Floats
from riskbeam.errors import InputError, first_few, require_file
from riskbeam.tables.csv_tables import to_csv
from riskbeam.tables.files import parse_table
from riskbeam.tables.headers import DEGREES, METRES, column_key, folded
from riskbeam.tables.numbers import BLANKS
from riskbeam.tables.packed import unpacked
from riskbeam.tables.positions import Axes, find_axes, in_standard_units, position_header
from riskbeam.tables.quantities import Measured, Quantity, read_quantities
from riskbeam.tables.table import TOTALS, Header, Table, require_computed
from riskbeam.tables.text import read_bytes

MOST_BYTES = 10_000_000
MOST_CELLS = 500
LONGEST_NAME = 100
LIKELY_WATTS = 57.0  # as dBm, it would be 500 W
STEEP_DEG = 30.0

_PCI = ("pci", "physicalcellid", "physicalcellidentity", "physcellid", "nrpci")
_NAMES = ("cell", "cellname", "name", "cellid", "sector", "sectorname", "sectorid", "id")
_ANTENNAS = ("antenna", "pattern", "antennapattern", "antennafile", "antennamodel", "antennatype")
_WRITTEN = {
    "bearing": "azimuth",
    "power": "power (dBm)",
    "reference": "rs_power (dBm)",
    "frequency": "frequency (Hz)",
    "bandwidth": "bandwidth (Hz)",
}


def _scaled(units: Mapping[str, float]) -> dict[str, Callable[[float], float]]:
    return {unit: partial(mul, factor) for unit, factor in units.items()}


def _shifted(units: Mapping[str, float]) -> dict[str, Callable[[float], float]]:
    return {unit: partial(add, more) for unit, more in units.items()}


def _from_watts(offset_db: float) -> Callable[[float], float]:
    return lambda power: 10 * math.log10(power) + offset_db if power > 0 else -math.inf


def _bare_frequency(value: float) -> float:
    """A channel number, which no unit would make a frequency, stays out of range."""
    return value * (1e9 if value <= 100 else 1e6 if value <= 1e5 else 1)


_LENGTH, _ANGLE = _scaled({"": 1} | METRES), _scaled({"": 1} | DEGREES)
_HERTZ = _scaled({"ghz": 1e9, "mhz": 1e6, "khz": 1e3, "hz": 1})
_POWER = _shifted({"": 0, "dbm": 0, "dbw": 30}) | {
    unit: _from_watts(more)
    for unit, more in (("mw", 0), ("kw", 60), ("w", 30), ("watt", 30), ("watts", 30))
}
_NO_DBM = "cannot be {} in dBm; if it is in watts, say so in the header, as in power (W)"
_NO_TILT = "is no tilt; give -90 to 90 degrees, with down positive"
_NO_WIDTH = "is no beamwidth; give degrees between the points at 3 dB"
QUANTITIES = {
    "height": Quantity(
        "height antennaheight antheight heightagl agl heightaboveground hba",
        _LENGTH, (0.01, 1000), "is no height above the ground; give up to 1,000 metres",
        otherwise=" above the ground. With a terrain, one above the sea is the column z",
    ),
    "z": Quantity("z", _LENGTH, (-1e8, 1e8), "is too large; mend it"),
    "bearing": Quantity(
        "azimuth bearing az azi antennaazimuth direction",
        _ANGLE, (-360, 360), "is no compass bearing; give 0 to 360 degrees, clockwise from north",
    ),
    "tilt": Quantity(
        "tilt downtilt mechanicaltilt mechanicaldowntilt mechtilt mtilt mdt",
        _ANGLE, (-90, 90), _NO_TILT, ("mechanical", "mech"),
        ". Give the mechanical tilt and the electrical one apart",
    ),
    "electrical_tilt": Quantity(
        "electricaltilt electricaldowntilt electilt etilt edt ret", _ANGLE, (-90, 90), _NO_TILT
    ),
    "power": Quantity(
        "power txpower transmitpower totalpower maxpower maxtxpower",
        _POWER, (-30, 70), _NO_DBM.format("a cell's power"), ("total",),
    ),
    "reference": Quantity(
        "ssbpower rspower referencesignalpower sspbchblockpower crspower epre",
        _POWER, (-60, 50), _NO_DBM.format("the power of one resource element"), ("re", "per"),
    ),
    "frequency": Quantity(
        "frequency freq carrierfrequency centrefrequency centerfrequency dlfrequency",
        {"": _bare_frequency, **_HERTZ}, (3e7, 1e12),
        "is no frequency from 30 MHz to 1 THz; give it with its unit, and not as a channel number",
    ),
    "bandwidth": Quantity(
        "bandwidth bw channelbandwidth dlbandwidth",
        {"": lambda value: value * (1e6 if value < 1e4 else 1), **_HERTZ}, (1e5, 1e10),
        "is no bandwidth from 100 kHz to 10 GHz; give it with its unit",
    ),
    "horizontal_beamwidth": Quantity(
        "horizontalbeamwidth hbeamwidth hbw hwidth beamwidth", _ANGLE, (1, 360), _NO_WIDTH
    ),
    "vertical_beamwidth": Quantity(
        "verticalbeamwidth vbeamwidth vbw vwidth", _ANGLE, (1, 180), _NO_WIDTH
    ),
    "gain": Quantity(
        "gain antennagain antgain",
        _shifted({"": 0, "dbi": 0, "db": 0, "dbd": DIPOLE_DBI}),
        (-30, 60), "is no gain in dBi; mend it",
    ),
    "front_to_back": Quantity(
        "fronttoback fronttobackratio fbr", _shifted({"": 0, "db": 0}),
        (1, 100), "is no front-to-back ratio in dB; mend it",
    ),
}  # fmt: skip


@dataclass(frozen=True)
class CellTable:
    table: Table  # without its rows of notes
    names: list[str]
    labels: list[tuple[str, ...]]  # every text by which each row is known; its PCI comes first
    places: Floats | None  # (n, 2): x and y, or latitude and longitude
    degrees: bool
    rows: list[dict[str, float]]  # by the keys of QUANTITIES; without what a row leaves blank
    antennas: list[str]
    unread: list[str]  # headers
    warnings: list[str]
    digest: str

    def as_csv(self) -> str:
        """Its places, rows and antennas as they are now, beside its other columns."""
        table, naming = self.table, _naming(self.table)
        columns: list[tuple[str, Sequence[object]]] = [
            (table.headers[k], v) for k, v in naming.items()
        ]
        if self.places is not None:
            axes = ("latitude", "longitude") if self.degrees else ("x", "y")
            columns += zip(axes, self.places.round(9).T.tolist(), strict=True)
        for key in (key for key in QUANTITIES if any(key in row for row in self.rows)):
            values = [round(row[key], 3) if key in row else "" for row in self.rows]
            columns.append((_WRITTEN.get(key, key), values))
        columns += [("antenna", self.antennas)] * any(self.antennas)
        rest = (
            k for k, each in enumerate(table.headers) if each in self.unread and k not in naming
        )
        headers, cells = zip(
            *columns, *((table.headers[k], table.columns[k]) for k in rest), strict=True
        )
        return to_csv(headers, zip(*cells, strict=True))

    def error(self, row: int, cause: str) -> InputError:
        place = f"{self.table.path}, row {self.table.row_numbers[row]}"
        return InputError(f"{place}: the cell {self.names[row]} {cause}")


def read_cell_table(path: Path, on_earth: bool, fitted: bool = False) -> CellTable:
    """Of a table with both kinds of position, a scene that is `on_earth` takes the degrees. Values
    that were `fitted` are no slips, however odd."""
    require_file("network.cells", path)
    data = read_bytes(path, MOST_BYTES)
    wanted = "PCI or name, x and y (or latitude and longitude), height and azimuth"
    table = parse_table(path, unpacked(path, data), Header(_is_header, wanted))
    keys, axes = set(map(column_key, table.headers)), Axes([], False)
    if position_header().fits(keys):
        axes = find_axes(table, (on_earth and position_header(True).fits(keys)) or None)
    elif half := keys & {"x", "y", "latitude", "longitude"}:
        raise InputError(
            f"{path} has the column {half.pop()}, but not the other coordinate; add it"
        )
    found = {name: quantity.column(table) for name, quantity in QUANTITIES.items()}
    columns = {name: column for name, column in found.items() if column is not None}
    table, warnings = _without_notes(table, axes, list(columns.values()))
    if not 0 < len(table) <= MOST_CELLS:
        cure = "keep those near the scene" if len(table) else "add a row for each"
        raise InputError(
            f"{path} has {len(table):,} cells, but must have 1 to {MOST_CELLS}; {cure}"
        )
    table = table.with_units_in_headers(axes.columns)
    quantities = {column: QUANTITIES[name] for name, column in columns.items()}
    read, places = read_quantities(table, quantities, axes.columns)
    given = {name: read[column] for name, column in columns.items()}
    names, naming = _names(table)
    antenna = next((k for k in map(table.find, _ANTENNAS) if k is not None), None)
    used = {*axes.columns, *columns.values(), naming, antenna}
    return CellTable(
        table,
        names,
        _labels(table, names),
        in_standard_units(table, axes, places) if axes.columns else None,
        axes.degrees,
        [
            {name: float(v[k]) for name, (v, _) in given.items() if not np.isnan(v[k])}
            for k in range(len(table))
        ],
        [""] * len(table) if antenna is None else _texts(table, antenna),
        [header for k, header in enumerate(table.headers) if k not in used and header],
        [*warnings, *(f"{path.name}: {doubt}" for doubt in _doubts(given, names) if not fitted)],
        hashlib.sha256(data).hexdigest(),
    )


def _is_header(keys: set[str]) -> bool:
    known = (
        any(each.unit_in_name(key) is not None for key in keys) for each in QUANTITIES.values()
    )
    others = sum(known) + bool(keys & {*_ANTENNAS})
    return position_header().fits(keys) or others + bool(keys & {*_PCI, *_NAMES}) >= 2


def _without_notes(table: Table, axes: Axes, numeric: list[int]) -> tuple[Table, list[str]]:
    """A heading between the rows, a footnote and a total are no cells."""

    def is_note(row: tuple[str, ...]) -> bool:
        filled = [cell for cell in row if cell.strip()]
        if folded(filled[0] if filled else "").strip(":") in TOTALS:
            return True
        has_numbers = any(re.match(r"\W{0,3}\d", row[k]) for k in (*axes.columns, *numeric))
        return not has_numbers and (bool(axes.columns) or len(filled) < 2)

    notes = np.fromiter(map(is_note, zip(*table.columns, strict=True)), bool, len(table))
    if not notes.any():
        return table, []
    for column in (*axes.columns, *numeric):
        require_computed(table.path, table.columns[column])
    numbers = [str(k) for k in table.row_numbers[notes]]
    warning = f"{table.path.name}: left out the rows that describe no cell: {first_few(numbers)}"
    return table.rows(np.flatnonzero(~notes)), [warning]


def _texts(table: Table, column: int) -> list[str]:
    require_computed(table.path, table.columns[column])
    # A spreadsheet's mark before what looks like a formula is no part of a name.
    texts = (" ".join(re.sub(r"^'(?=[=+@-])", "", cell).split()) for cell in table.columns[column])
    return ["" if text.lower() in BLANKS else text for text in texts]


def _naming(table: Table) -> dict[int, list[str]]:
    """The texts of the columns of PCIs, and then of names."""
    columns = [k for k in map(table.find, (*_PCI, *_NAMES)) if k is not None]
    return {
        k: [re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in _texts(table, k)] for k in columns
    }


def _labels(table: Table, names: list[str]) -> list[tuple[str, ...]]:
    rows = zip(*_naming(table).values(), names, strict=True)
    return [tuple(dict.fromkeys(filter(None, row))) for row in rows]


def _names(table: Table) -> tuple[list[str], int | None]:
    """From the first column that tells all the cells apart. With none, they count from 1."""
    named = _naming(table)
    if not (columns := list(named)):
        return [str(k + 1) for k in range(len(table))], None
    for column, names in named.items():
        if all(names) and len(set(names)) == len(names):
            for row, name in enumerate(names):
                if len(name) > LONGEST_NAME or not name.isprintable():
                    raise table.error(row, column, f"is no name of up to {LONGEST_NAME} letters")
            return names, column
    column = next((k for k in columns if column_key(table.headers[k]) in _NAMES), columns[0])
    names = named[column]
    if not all(names):
        raise table.error(names.index(""), column, "holds no name; give the cell one")
    name = Counter(names).most_common(1)[0][0]
    first, second, *_ = (table.row_numbers[k] for k, each in enumerate(names) if each == name)
    raise InputError(
        f"{table.path}, rows {first} and {second}: two cells have the {table.headers[column]} "
        f"{name[:40]!r}; give each a name of its own in a column `name`"
    )


def _doubts(given: Mapping[str, Measured], names: list[str]) -> Iterator[str]:
    if power := given.get("power"):
        rows = zip(names, power.values, power.units, strict=True)
        most = -np.inf if {*power.units} - {"", "dbm"} else LIKELY_WATTS
        if bare := [name for name, dbm, unit in rows if dbm > most and not unit]:
            yield (
                f"the power of {first_few(bare)} states no unit, and is read as dBm. If it is in "
                "watts, name the column power (W)"
            )
    for tilts in (given[k].values for k in ("tilt", "electrical_tilt") if k in given):
        if (tilts < 0).any() and not (tilts > 0).any():
            yield "its tilts are negative, and so point up. Give degrees down"
        if steep := [name for name, tilt in zip(names, tilts, strict=True) if tilt > STEEP_DEG]:
            yield f"{first_few(steep)} tilt by over {STEEP_DEG:g} degrees; check for tenths of one"
