"""Which of a scene's cells each reading is of: by its label, its carrier and its place."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError, first_few
from riskbeam.measured.reading.cell_columns import RsrpColumn
from riskbeam.measured.reading.cell_levels import stated_carriers, systems
from riskbeam.measured.reading.labels import numbered, plain_label
from riskbeam.measured.reading.long_tables import combined
from riskbeam.tables.numbers import BLANKS
from riskbeam.tables.table import Table, require_computed

UNNAMED, UNKNOWN, OTHER_CARRIER, ON_ONE_MAST = -1, -2, -3, -4  # in place of a cell's number
LAST_PCI = 1007
MAST_M = 50.0  # cells nearer to each other stand on one mast or roof
ROUNDED = 0.1  # a band's name, such as 3.5 GHz, may be off by this share
SAME_HZ = 1e6
_NO_LABEL = BLANKS | {"-1", "65535", "268435455", "2147483647", "9223372036854775807"}


class KnownCell(NamedTuple):
    name: str
    labels: tuple[str, ...]  # the PCI first; none for the station of a scene without a table
    xy: tuple[float, float]
    frequency_hz: float


class Claim(NamedTuple):
    """What a reading says of its cell."""

    label: str
    cells: tuple[int, ...]  # that it fits


class Matches(NamedTuple):
    cell: Indices  # (rows, columns): a known cell, or why there is none
    claim: Indices  # (rows, columns) into the labels
    labels: list[str]
    warnings: list[str]


_Book = dict[str, tuple[int, ...]]  # the cells of each label


def known_labels(cells: Sequence[KnownCell]) -> set[str]:
    return {label for cell in cells for label in _labels(cell)}


def match_cells(
    table: Table, columns: list[RsrpColumn], cells: Sequence[KnownCell], xy: Floats, used: Mask
) -> Matches:
    """`used` is (rows, columns): the readings that have a place and a level."""
    books, warnings = _books(table, columns, cells, used), []
    numbers: dict[Claim, int] = {}
    claim, hertz = np.empty(used.shape, np.intp), np.full(used.shape, np.nan)
    texts = {name.column: _texts(table, name.column) for column in columns for name in column.names}
    by_pci = any(
        label in books[0]
        for column in columns
        for name in column.names
        for label in texts[name.column][1] * (name.role == "pci")
    )
    for k, column in enumerate(columns):
        found, claims = _claims(table, column, texts, books, by_pci, len(cells))
        claim[:, k] = np.array([numbers.setdefault(each, len(numbers)) for each in claims])[found]
        hertz[:, k] = _carriers(table, column, cells)
    first = [
        each.cells[0] if each.cells else UNKNOWN if each.label else UNNAMED for each in numbers
    ]
    cell = np.array(first)[claim]
    named = used & (cell >= 0)
    claims, row, chosen, stated = list(numbers), np.nonzero(named)[0], cell[named], hertz[named]
    for number, some in groups(claim[named]):
        chosen[some] = _choose(cells, claims[number].cells, xy[row[some]], stated[some])
    for number, some in groups(chosen):
        if number >= 0:
            warnings += _carrier_doubts(cells[number], stated[some])
    cell[named] = chosen
    if not by_pci and any(len({name.role for name in each.names}) > 1 for each in columns):
        warnings.append("none of its PCIs is known, so cells are matched by their other names")
    return Matches(cell, claim, [each.label for each in claims], warnings)


def groups(numbers: Indices) -> Iterator[tuple[int, Indices]]:
    """Each number, and where it stands."""
    order = np.argsort(numbers, kind="stable")
    for some in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
        yield int(numbers[some[0]]), some


def _labels(cell: KnownCell) -> list[str]:
    return list(dict.fromkeys(map(plain_label, (*cell.labels, cell.name))))


def _may_be_pci(label: str) -> bool:
    return label.isdecimal() and len(label) <= 4 and int(label) <= LAST_PCI


def _texts(table: Table, column: int) -> tuple[Indices, list[str]]:
    require_computed(table.path, table.columns[column])
    found, labels = numbered(table.columns[column])
    return found, ["" if label in _NO_LABEL else label for label in labels]


def _books(
    table: Table, columns: list[RsrpColumn], cells: Sequence[KnownCell], used: Mask
) -> tuple[_Book, _Book]:
    """One for PCIs and one for names, so that sector 1 is never taken for PCI 1."""
    pcis: _Book = defaultdict(tuple)
    names: _Book = defaultdict(tuple)
    for k, cell in enumerate(cells):
        small = list(filter(_may_be_pci, labels := _labels(cell)))
        for label in labels:
            if label not in small[1:]:
                pcis[label] += (k,)
            if label not in small[:1] or label == plain_label(cell.name):
                names[label] += (k,)
    if len(cells) == 1 and not cells[0].labels:
        pcis[_only_label(table, columns, used[:, 0], pcis)] = (0,)
    return dict(pcis), dict(names)


def _only_label(table: Table, columns: list[RsrpColumn], used: Mask, book: _Book) -> str:
    """By which the table knows the one station of a scene."""
    listed = [each.label for each in columns if each.label]
    if columns[0].names:
        found, labels = _texts(table, columns[0].names[0].column)
        listed = list(filter(None, (labels[k] for k in np.unique(found[used]))))
    if len(listed) > 1 and not book.keys() & listed:
        raise InputError(
            f"{table.path} names several cells ({first_few(listed)}), but the scene has one "
            "station; keep that one's readings, or list the cells in network.cells"
        )
    return listed[0] if len(listed) == 1 else ""


def _claims(
    table: Table,
    column: RsrpColumn,
    texts: dict[int, tuple[Indices, list[str]]],
    books: tuple[_Book, _Book],
    by_pci: bool,
    cells: int,
) -> tuple[Indices, list[Claim]]:
    """Each row's number, and the claims."""
    pcis, names = books
    same = np.zeros(len(table), np.intp)
    if column.label:
        by_name = "pci" not in column.power.slot and column.label in names
        return same, [Claim(column.label, (names if by_name else pcis).get(column.label, ()))]
    read = []
    for name in column.names:
        found, labels = texts[name.column]
        times = np.bincount(found)
        hits = [times[[label in book for label in labels]].sum() for book in books]
        book = pcis if name.role == "pci" or hits[0] > hits[1] else names
        if any(labels):
            read.append((found, [Claim(k, book.get(k, ()) if k else ()) for k in labels]))
    if not read and (column.names and (cells > 1 or column.power.slot)):
        return same, [Claim("", ())]
    if not read:
        if cells > 1:
            raise InputError(
                f"{table.path} does not say which of the {cells} cells its column "
                f"{table.headers[column.power.column]!r} is of; add a column PCI or cell"
            )
        return same, [Claim("", (0,))]
    number = combined(*(found for found, _ in read)) if len(read) > 1 else read[0][0]
    rows = np.unique(number, return_index=True)[1]
    leads = by_pci and column.names[0].role == "pci"
    return number, [_agreed([each[found[row]] for found, each in read], leads) for row in rows]


def _agreed(claims: list[Claim], pci_leads: bool) -> Claim:
    """Beside a PCI, a small number may count a site's sectors, and can only narrow the choice."""
    fitting = [each for each in claims if each.cells]
    sure = [each for each in fitting if not _may_be_pci(each.label)]
    label, cells = [*sure, *(claims[:1] if pci_leads else fitting), *claims][0]
    for each in fitting:
        cells = tuple(k for k in cells if k in each.cells) or cells
    return Claim(label or next((each.label for each in claims if each.label), ""), cells)


def _carriers(table: Table, column: RsrpColumn, cells: Sequence[KnownCell]) -> Floats:
    """NaN where it is not certain. A bare number may be a channel's, unless it fits a cell."""
    hertz = np.full(len(table), np.nan)
    for carrier in column.carriers:
        of = systems(table, column)
        stated, certain = stated_carriers(table, carrier, of["lte"] | of["nr"])
        distinct = np.unique(stated)
        known = {cell.frequency_hz for cell in cells}
        if certain or any((np.abs(distinct - each) <= _half_band(each)).any() for each in known):
            hertz = np.where(np.isnan(hertz), stated, hertz)
    return hertz


def _half_band(hertz: float) -> float:
    """The SSB may lie anywhere in the widest carrier of its range."""
    return 200e6 if hertz > 24e9 else 50e6 if hertz > 2.3e9 else 15e6


def _fits(cell: KnownCell, hertz: Floats) -> Mask:
    """A round frequency that fits no reading names a band, and so the nearest carrier."""
    own, gap = cell.frequency_hz, np.abs(hertz - cell.frequency_hz)
    if round(own) % 100_000_000 == 0 and _half_band(own) < np.fmin.reduce(gap) <= ROUNDED * own:
        gap = np.abs(hertz - hertz[np.nanargmin(gap)])
    return ~(gap > _half_band(own))


def _choose(
    cells: Sequence[KnownCell], among: tuple[int, ...], xy: Floats, hertz: Floats
) -> Indices:
    """Of those on the reading's carrier, the nearest."""
    fits = np.column_stack([_fits(cells[k], hertz) for k in among])
    if len(among) == 1:
        return np.where(fits[:, 0], among[0], OTHER_CARRIER)
    gap = np.nan_to_num(np.abs(hertz[:, None] - [cells[k].frequency_hz for k in among]))
    closely = gap <= [_half_band(cells[k].frequency_hz) for k in among]
    fits = np.where(closely.any(axis=1, keepdims=True), closely, fits)
    masts = np.array([cells[k].xy for k in among])
    away = np.column_stack([np.hypot(*(xy - mast).T) for mast in masts])
    together = np.linalg.norm(masts[:, None] - masts, axis=2) < MAST_M
    rivals = fits & together[np.where(fits, away, np.inf).argmin(axis=1)]
    rivals &= gap <= np.where(rivals, gap, np.inf).min(axis=1, keepdims=True) + SAME_HZ
    count = rivals.sum(axis=1)
    only = np.array(among)[rivals.argmax(axis=1)]
    return np.select([count == 0, count > 1], [OTHER_CARRIER, ON_ONE_MAST], only)


def _carrier_doubts(cell: KnownCell, hertz: Floats) -> list[str]:
    stated = np.unique(hertz[~np.isnan(hertz)])
    listed, own = first_few([f"{each / 1e6:g}" for each in stated]), cell.frequency_hz
    if len(stated) and np.ptp(stated) > SAME_HZ:
        return [f"the readings of {cell.name} are on {listed} MHz; keep one carrier's rows"]
    if len(stated) and abs(stated[0] - own) > _half_band(own):
        return [f"{cell.name} sends at {own / 1e6:g} MHz, but its readings are on {listed} MHz"]
    return []


def most_frequent(matches: Matches, chosen: Mask) -> str:
    """The labels of those readings, in words."""
    times: Counter[str] = Counter()
    for number, count in enumerate(np.bincount(matches.claim[chosen]).tolist()):
        times[matches.labels[number][:40]] += count
    return first_few([f"{label or 'no label'} ({n:,})" for label, n in (+times).most_common()])
