"""A walk test: the RSRP of a scene's cells as phones or a scanner logged it, read from a table."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError, first_few
from riskbeam.geodesy import Frame, frame_for_degrees
from riskbeam.measured.reading.beam_columns import LongColumns, find_beams
from riskbeam.measured.reading.cell_columns import (
    Heading,
    RsrpColumn,
    device_column,
    find_rsrp,
    headings,
    with_partners,
)
from riskbeam.measured.reading.cell_levels import CellLevels, read_levels, systems
from riskbeam.measured.reading.known_cells import (
    ON_ONE_MAST,
    OTHER_CARRIER,
    UNKNOWN,
    UNNAMED,
    KnownCell,
    Matches,
    groups,
    known_labels,
    match_cells,
    most_frequent,
)
from riskbeam.measured.reading.labels import numbered
from riskbeam.measured.reading.long_tables import (
    combined,
    lay_out,
    occurrence,
    refuse_several_stations,
    sweep_marks,
)
from riskbeam.measured.reading.ranked_tables import RankedColumns
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.files import parse_table, table_bytes
from riskbeam.tables.headers import column_key, folded
from riskbeam.tables.numbers import BLANKS
from riskbeam.tables.positions import Axes, find_axes, position_header
from riskbeam.tables.table import TOTALS, Table

FARTHEST_M = 100_000  # from its cell
NEAR_M = 1_000  # a reading this near to the middle of the others is never wild
WILD_RADII = 4  # of the circle that holds three quarters of a cell's places
WILD_STEP = 1.3  # from one place's distance to the next; a drive that leads away has no such gap
FEWEST_PLACES = 8


@dataclass(frozen=True)
class WalkTest:
    path: Path
    xy: Floats  # (readings, 2) in the scene's metres
    cell: Indices  # (readings,) into the known cells
    rsrp_dbm: Floats  # (readings,)
    device: Indices  # (readings,) into devices
    devices: list[str]  # as first spelled; [""] where the table names none
    row_numbers: Indices  # (readings,)
    rows: int  # of the table, with the blank ones between the others
    left_out: dict[str, int]  # readings for each cause that occurred; rows for "are blank rows"
    warnings: list[str]


class CellLog(NamedTuple):
    """Every row of such a table, before any is left out."""

    table: Table
    axes: Axes
    columns: list[RsrpColumn]
    levels: CellLevels
    xy: Floats  # (rows, 2); NaN where there is no fix
    modern: Mask  # (rows, columns): not of 2G or 3G
    device: Indices
    devices: list[str]
    warnings: list[str]


class _Sieve:
    """Which (rows, columns) readings are still kept, and why the others are not."""

    def __init__(self, kept: Mask, blank_rows: int) -> None:
        self.kept = kept
        self.left_out = {"are blank rows": blank_rows} if blank_rows else {}

    def drop(self, cause: str, chosen: Mask) -> Mask:
        """Returns those that were kept until now."""
        lost = self.kept & chosen
        if count := int(lost.sum()):
            self.left_out[cause] = self.left_out.get(cause, 0) + count
        self.kept = self.kept & ~lost
        return lost

    def drop_of_kept(self, cause: str, chosen: Mask) -> Mask:
        """`chosen` has one flag for each that is kept."""
        spread = np.zeros_like(self.kept)
        spread[self.kept] = chosen
        return self.drop(cause, spread)


def read_walk_table(path: Path) -> Table:
    header = position_header()
    wanted = header.wanted.removeprefix("the columns ") + ", PCI and RSRP"
    return parse_table(path, table_bytes(path), header._replace(wanted=wanted))


def lists_beams(table: Table) -> bool:
    """Whether it holds the beam sweeps of one station, rather than a cell's RSRP."""
    if not len(table):
        return False
    try:
        axes = find_axes(table).columns
        beams = find_beams(table, (), axes)
    except InputError:  # which the reader of sweeps words best, if they are meant as such
        return sum(bool(re.match(r"beam\d", column_key(each))) for each in table.headers) > 1
    names = [each for each in headings(table, axes) if each.role in ("pci", "name") and each.plain]
    try:
        if isinstance(beams, LongColumns):
            place = np.column_stack([numbered(table.columns[k])[0] for k in axes]).astype(float)
            # A phone names its serving beam, one to a row.
            return 1.5 * len(lay_out(table, beams.beam, place, None)[0]) <= len(table)
        refuse_several_stations(table)
    except InputError:
        return False
    if isinstance(beams, RankedColumns):
        naming = [*beams.cells, *(each.column for each in names if each.role == "pci")]
        stations = {label for k in naming for label in numbered(table.columns[k])[1]}
        by_cell = any(each.column in beams.beams for each in names)
        return not by_cell and len(stations - BLANKS - {"-1"}) < 2
    if any(each.slot for each in names):
        return False
    antennas = all(re.search(r"rx\d", column_key(table.headers[k])) for k in beams.powers)
    whole = any(each.role == "rsrp" and not each.slot for each in headings(table, axes))
    return not (antennas and whole)


def as_cell_log(
    table: Table,
    labels: Collection[str],
    frame: Frame | None,
    options: MeasuredSettings,
    stand_in: Heading | None = None,
) -> CellLog:
    """Of both kinds of position, a scene on Earth takes the degrees, as for its table of cells.
    `stand_in` is the column of a table without RSRP; it is not read."""
    if not len(table):
        raise InputError(f"{table.path} has no rows under its header")
    table, notes = _without_totals(table)
    in_degrees = position_header(True).fits(set(map(column_key, table.headers)))
    axes = find_axes(table, (bool(frame) and in_degrees) or None)
    devices = device_column(table)
    taken = axes.columns if devices is None else [*axes.columns, devices]
    if stand_in:
        columns = [with_partners(stand_in, stand_in.slot, headings(table, taken))]
    else:
        columns, warnings = find_rsrp(table, labels, options.beams, taken)
        notes += warnings
    levels = read_levels(table, axes, [] if stand_in else [k.power for k in columns], options)
    xy = _in_metres(table, axes, levels.position, frame)
    modern = ~np.column_stack([systems(table, each)["old"] for each in columns])
    return CellLog(table, axes, columns, levels, xy, modern, *_devices(table, devices), notes)


def as_walk_test(
    table: Table, cells: Sequence[KnownCell], frame: Frame | None, options: MeasuredSettings
) -> WalkTest:
    log = as_cell_log(table, known_labels(cells), frame, options)
    table, axes, columns, levels, xy, modern, device, spellings, warnings = log
    dbm = levels.dbm
    matches = match_cells(table, columns, cells, xy, ~np.isnan(dbm + xy[:, :1]) & modern)
    cell = matches.cell

    # A neighbour's columns are empty where there was none.
    listed = ~levels.blank | (cell != UNNAMED)
    listed[:, 0] |= ~listed.any(axis=1)
    rows = int(table.row_numbers[-1] - table.row_numbers[0]) + 1
    sieve = _Sieve(listed & ~levels.empty[:, None], rows - int((~levels.empty).sum()))
    sieve.drop("have no value", levels.blank)
    sieve.drop("are marked as not heard", np.isnan(dbm))
    sieve.drop("are of 2G or 3G", ~modern)
    sieve.drop("have no position", np.isnan(xy[:, :1]))
    _require_readings(table, sieve)
    warnings += [
        *levels.warnings,
        *matches.warnings,
        *_drop_strangers(table, cells, matches, sieve),
    ]

    masts = np.array([each.xy for each in cells], float)
    row, of = np.nonzero(sieve.kept)[0], cell[sieve.kept]
    away = np.hypot(*(xy[row] - masts[of]).T)
    if away.min() > FARTHEST_M:
        raise _nowhere_near(table, axes, levels.position[row], frame, masts, away.min())
    place = combined(*np.nan_to_num(xy).T)
    weaker = _weaker_beams(table, columns, sieve.kept, cell, dbm, place, device)
    sieve.drop_of_kept("are weaker beams of their cell", weaker)
    row, of = np.nonzero(sieve.kept)[0], cell[sieve.kept]
    again = occurrence(combined(combined(place, device)[row] * len(cells) + of, dbm[sieve.kept]))
    sieve.drop_of_kept("repeat an earlier one", again > 0)
    row, of = np.nonzero(sieve.kept)[0], cell[sieve.kept]
    wild = sieve.drop_of_kept(
        "lie far from the others", wild_places(xy[row], place[row], of, masts)
    )
    if wild.any():
        first = [str(k) for k in table.row_numbers[wild.any(axis=1)]]
        warnings.append(
            f"{wild.sum():,} readings lie far beyond the others of their cell, as after a false "
            f"GPS fix, and are left out: rows {first_few(first)}"
        )
    warnings += mixed_systems(table, columns, cells, np.where(sieve.kept, cell, UNKNOWN))

    row = np.nonzero(sieve.kept)[0]
    present, device = np.unique(device[row], return_inverse=True)
    return WalkTest(
        path=table.path,
        xy=xy[row],
        cell=cell[sieve.kept],
        rsrp_dbm=dbm[sieve.kept],
        device=device,
        devices=[spellings[k] for k in present],
        row_numbers=table.row_numbers[row],
        rows=rows,
        left_out=sieve.left_out,
        warnings=[f"{table.path.name}: {each}" for each in warnings],
    )


def _without_totals(table: Table) -> tuple[Table, list[str]]:
    """A spreadsheet's mean position and mean RSRP would pass for a reading."""
    end = len(table)
    while end > 1 and any(folded(each[end - 1]).strip(":") in TOTALS for each in table.columns):
        end -= 1
    if end == len(table):
        return table, []
    note = f"from row {table.row_numbers[end]} on it sums up the rows above, which is not read"
    return table.rows(np.arange(end)), [note]


def _in_metres(table: Table, axes: Axes, position: Floats, frame: Frame | None) -> Floats:
    fixed, xy = ~np.isnan(position[:, 0]), position.copy()
    if axes.degrees:
        frame = frame_for_degrees(frame, table.path)
        xy[fixed] = frame.to_metres(position[fixed]) if fixed.any() else 0
    elif len(some := position[fixed & position.any(axis=1)]):
        low, middle, high = np.percentile(some, [10, 50, 90], axis=0, method="nearest")
        tiny = 0 < (high - low).max() < 1 and np.abs(middle).max() <= 180
        if (tiny and (some.round(3) != some).any()) or (
            frame and frame.look_like_degrees(np.array([middle, low, high]))
        ):
            raise InputError(
                f"{table.path}: its x and y look like degrees, since as metres all its readings "
                "would be at one place; name the columns latitude and longitude"
            )
    return xy


def _require_readings(table: Table, sieve: _Sieve) -> None:
    if not sieve.kept.any():
        causes = ", ".join(f"{count:,} {cause}" for cause, count in sieve.left_out.items())
        cure = "check its columns of position and RSRP"
        if "have no position" in sieve.left_out:
            cure += ", and whether latitude and longitude are swapped"
        raise InputError(f"{table.path} has no reading that can be used: {causes}; {cure}")


def _drop_strangers(
    table: Table, cells: Sequence[KnownCell], matches: Matches, sieve: _Sieve
) -> list[str]:
    """Drops the readings that are of no one known cell. Returns the warnings."""
    known = first_few([" / ".join(each.labels) or each.name for each in cells])
    causes = {
        UNKNOWN: ("are of unknown cells", f"the scene's cells are {known}"),
        UNNAMED: ("name no cell", "fill in the PCI on every row"),
        OTHER_CARRIER: ("are on another carrier", "if they are not, mend the cells' frequency"),
        ON_ONE_MAST: (
            "fit several cells of one mast",
            "add a column with the cell's name or ARFCN",
        ),
    }
    found = []
    for code, (cause, cure) in causes.items():
        if (lost := sieve.drop(cause, matches.cell == code)).any():
            labels = f": {most_frequent(matches, lost)}" * (code != UNNAMED)
            found.append((f"{lost.sum():,} readings {cause}", labels, cure))
    if not sieve.kept.any():
        told = ". ".join(f"{cause}{labels}; {cure}" for cause, labels, cure in found)
        raise InputError(
            f"{table.path} has no cell in common with the scene. {told}. Give each cell the same "
            "PCI or name in both"
        )
    return [f"{cause}, and are left out{labels}; {cure}" for cause, labels, cure in found]


def _nowhere_near(
    table: Table, axes: Axes, position: Floats, frame: Frame | None, masts: Floats, nearest: float
) -> InputError:
    cure = "x and y must be the scene's metres, not degrees or a map's; check scene.origin"
    if axes.degrees and frame:
        swapped = frame.to_metres(np.median(position, axis=0, keepdims=True)[:, ::-1])
        cure = "check scene.origin, their signs, and whether latitude and longitude are swapped"
        if np.hypot(*(swapped - masts).T).min() < FARTHEST_M:
            cure = "latitude and longitude seem to be swapped; exchange their headers"
    return InputError(
        f"{table.path}: no row is near its cell, the nearest being {nearest / 1e3:,.0f} km away; "
        + cure
    )


def _devices(table: Table, column: int | None) -> tuple[Indices, list[str]]:
    if column is None:
        return np.zeros(len(table), np.intp), [""]
    texts = table.columns[column]
    found, labels = numbered(texts)
    found = numbered(["" if each in BLANKS else each.rstrip(".") for each in labels])[0][found]
    return found, [" ".join(texts[k].split()) for k in np.unique(found, return_index=True)[1]]


def _weaker_beams(
    table: Table,
    columns: list[RsrpColumn],
    kept: Mask,
    cell: Indices,
    dbm: Floats,
    place: Indices,
    device: Indices,
) -> Mask:
    """Of the kept readings: all but a cell's strongest in one row, or in the rows of one sweep."""
    row = np.nonzero(kept)[0]
    sweep = row * (cell.max() + 1) + cell[kept]
    indices = [each.beam for each in columns]
    if len(set(indices)) == len(columns) == 1 and indices[0] is not None:
        beam = numbered(table.columns[indices[0]])[0][row]
        times = [each[row] for each in sweep_marks(table)]
        sweep = _sweeps(combined(device[row], cell[kept]), beam, place[row], times)
    sweep = np.unique(sweep, return_inverse=True)[1]
    strongest = np.full(len(row), -np.inf)
    np.maximum.at(strongest, sweep, dbm[kept])
    return dbm[kept] < strongest[sweep]


def _sweeps(link: Indices, beam: Indices, place: Indices, times: list[Indices]) -> Indices:
    """As for a long table of beams, but a row may be a sweep by itself, and none is refused."""
    ways = [combined(link, each) for each in (place, *times)] + [combined(link, place, *times)]
    if clean := [way for way in ways if not occurrence(combined(way, beam)).any()]:
        return min(clean, key=np.max)
    if times and ways[-1].max() < 0.9 * len(link):
        return ways[-1]
    return combined(ways[0], occurrence(combined(ways[0], beam)))


def wild_places(xy: Floats, place: Indices, cell: Indices, masts: Floats) -> Mask:
    """Each place counts once, so that a long halt does not make the drive look wild."""
    away = np.hypot(*(xy - masts[cell]).T)
    wild = away > FARTHEST_M

    def places(some: Indices) -> Floats:
        return xy[some[np.unique(place[some], return_index=True)[1]]]

    everywhere = places(np.flatnonzero(~wild))
    for number, some in groups(np.where(wild, -1, cell)):
        own = places(some)
        usual = own if len(own) >= FEWEST_PLACES else everywhere
        if number < 0 or len(usual) < FEWEST_PLACES:
            continue
        middle = np.median(usual, axis=0)
        radii = np.sort(np.hypot(*(usual - middle).T))
        fence = max(NEAR_M, WILD_RADII * radii[3 * (len(radii) - 1) // 4])
        beyond = radii[1:][(radii[1:] > fence) & (radii[1:] > WILD_STEP * radii[:-1])]
        if len(beyond):
            outside = np.hypot(*(xy[some] - middle).T) >= beyond[0]
            wild[some] = outside & (away[some] > max(NEAR_M, np.hypot(*(middle - masts[number]))))
    return wild


def mixed_systems(
    table: Table, columns: list[RsrpColumn], cells: Sequence[KnownCell], cell: Indices
) -> list[str]:
    """An LTE cell often shares its PCI with the NR cell beside it."""
    said = [systems(table, each) for each in columns]
    lte, nr = (cell[np.column_stack([each[k] for each in said])] for k in ("lte", "nr"))
    if both := [cells[k].name for k in np.intersect1d(lte, nr) if k >= 0]:
        return [f"{first_few(both)} has readings of both LTE and NR; keep those of its own system"]
    return []
