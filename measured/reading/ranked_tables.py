"""Tables that list the strongest few beams of each sweep, each beside its index."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError
from riskbeam.measured.reading.column_words import INDEX, POWER, QUALITY, bare
from riskbeam.measured.reading.labels import beam_number, numbered, plain_label
from riskbeam.measured.reading.long_tables import placed, refuse_several_stations, require_two_beams
from riskbeam.measured.reading.markers import is_typical
from riskbeam.tables.numbers import BLANKS
from riskbeam.tables.table import Table

_OF_BEAM = "beam|ssb|cri|sector|^bi\\d"
_ROLES = {"power": POWER, "quality": QUALITY, "beam": f"{_OF_BEAM}|{INDEX}", "cell": "pci|cell"}
_RADIO = re.compile(
    f"{POWER}|{QUALITY}|beam|ssbri|ssb|ss|csi|cri|rs|nr|rx|tx|pci|physical|cell|{INDEX}|no"
)
LOOKED_AT = 200  # rows, to tell indices from powers
FEWEST_FALLING = 10  # different rows, for their order to be no luck
ASTRAY = 0.01  # of the rows of three ranks or more may be out of order, as by rounding
RANKS = (
    "so they seem to be ranks (strongest, second, ...), not beams. Save each rank's beam beside "
    "it, as ssb_index_1 and rsrp_1, or one column for each beam"
)


class RankedColumns(NamedTuple):
    beams: list[int]
    powers: list[int]
    cells: list[int]  # that name each one's station, if any do
    doubt: str | None  # why they cannot be read as they are


def find_ranks(table: Table, free: list[int], chosen: list[int]) -> RankedColumns | None:
    """Columns make a pair if their names differ in radio's words alone, as `Best SSB` and
    `Best RSRP` do, or else if they have one number."""
    names, roles = [bare(each) for each in table.headers], defaultdict(list)
    for k in free:
        roles["chosen" if k in chosen else _role(names[k])].append(k)
    rsrp = [k for k in roles["power"] if "rsrp" in names[k]]
    powers = chosen or rsrp or roles["power"] or roles["quality"]
    beams, cells = (_partners(names, powers, roles[name]) for name in ("beam", "cell"))
    pairs = beams if len(beams) > 1 else cells
    indices = [each[0] for each in pairs.values()]
    fixed = all(len({*table.columns[k]} - {""}) < 2 for k in indices)
    if len(pairs) < 2 or (pairs is cells and fixed):
        return None
    plain = pairs is beams and all(re.search(INDEX, names[k]) and _slot(names[k]) for k in indices)
    if not (plain or hold_indices(table, indices)):
        return None
    own = [k for k in roles["cell"] if not _slot(names[k])]
    stations = [each[0] for k in pairs if (each := cells.get(k) or own)] * (pairs is beams)
    left = [k for k in roles["beam"] if k not in indices and _is_further_rank(table, k, indices)]
    partly_named = stations[:1] if len(stations) < len(pairs) else []
    signals = {"csi" in names[k] for k in pairs}
    unclear = [
        *((k, "has no beam's index beside it") for k in powers if k not in pairs),
        *((k, "has several indices beside it") for k, each in pairs.items() if len(each) > 1),
        *((k, "is of another signal than the first") for k in powers[-1:] if len(signals) > 1),
        *((k, "names further beams, with no such power beside it") for k in left),
        *((k, "may name other cells than the first rank's") for k in partly_named),
    ]
    doubts = (f"the column {table.headers[k]!r} {cause}" for k, cause in unclear)
    return RankedColumns(indices, list(pairs), stations, next(doubts, None))


def _role(name: str) -> str:
    found = [role for role, words in _ROLES.items() if re.search(words, name)]
    of_cell = found == ["beam", "cell"] and not re.search(_OF_BEAM, name)  # `cell_id`
    return "cell" if of_cell else next(iter(found), "")


def _slot(name: str) -> str:
    return _RADIO.sub("", name)


def _number(name: str) -> str:
    return re.sub(r"\D", "", name) or _slot(name)


def _partners(names: list[str], powers: list[int], others: list[int]) -> dict[int, list[int]]:
    """The likeliest indices for each power. Columns with one name pair off from left to right."""
    found: dict[int, list[int]] = {}
    for slot in (_slot, _number):
        waiting = defaultdict(list)
        for k in set(others) - {each[0] for each in found.values()}:
            waiting[slot(names[k])].append(k)
        for power in (k for k in powers if k not in found and waiting[slot(names[k])]):
            ranked = sorted(
                (_unlike(names[k], names[power]), k) for k in waiting[slot(names[power])]
            )
            best = {names[k]: k for fit, k in reversed(ranked) if fit == ranked[0][0]}
            found[power] = sorted(best.values())
            waiting[slot(names[power])].remove(found[power][0])
    return dict(sorted(found.items()))


def _unlike(index: str, power: str) -> tuple[bool, ...]:
    """Of another signal, of the receiver's beams, or of no beam at all."""
    return ("csi" in index) != ("csi" in power), "rx" in index, not re.search(_OF_BEAM, index)


def _is_further_rank(table: Table, column: int, indices: list[int]) -> bool:
    """And no summary of the others, nor a count."""
    name = bare(table.headers[column])
    if not re.search(_OF_BEAM, name) or re.search("rx|csi|count|beams|ssbs|width", name):
        return False
    rows = zip(
        *(map(plain_label, table.columns[k][:LOOKED_AT]) for k in [column, *indices]), strict=True
    )
    unlisted = [_index(own) not in (None, -1) and own not in others for own, *others in rows]
    return 2 * sum(unlisted) > len(unlisted)


def _index(label: str) -> int | None:
    """-1 where the rank is empty."""
    return -1 if label in BLANKS or label == "-1" else beam_number(label)


def hold_indices(table: Table, columns: list[int]) -> bool:
    for row in zip(*(table.columns[k][:LOOKED_AT] for k in columns), strict=True):
        listed = [each for each in map(_index, map(plain_label, row)) if each != -1]
        if None in listed or len({*listed}) < len(listed):
            return False
    return True


def lay_out_ranks(
    table: Table, ranks: RankedColumns, values: Floats, declared: Mask
) -> tuple[Indices, list[int]]:
    """The place in (rows, ranks) `values` of each reading or -1, as (sweeps, beams), and the
    beams' numbers."""
    refuse_several_stations(table, but=ranks.beams + ranks.cells)
    heard = ~(np.isnan(values) | declared)
    index = np.column_stack(
        [_indices(table, k, each) for k, each in zip(ranks.beams, heard.T, strict=True)]
    )
    again = np.zeros_like(heard)
    for k in range(1, index.shape[1]):
        again[:, k] = (heard[:, :k] & (index[:, :k] == index[:, [k]])).any(axis=1)
    # An empty rank may be filled up with any index, and a floor or a marker.
    lowest = values == np.fmin.reduce(values, None)
    filler = is_typical(values) | (lowest & (lowest.sum() > 1))
    stations = np.array([[plain_label(c) for c in table.columns[k]] for k in ranks.cells]).T
    listed = heard & ~(filler & (again | (index < 0)))
    if ranks.cells and len(known := stations[listed & ~filler]):
        cause = "differs from the cells before; keep the beams of one station and carrier"
        _refuse(table, ranks.cells, listed & ~filler & (stations != known[0]), cause)
    _refuse(table, ranks.beams, listed & (index < 0), "names no beam for its power; fill it in")
    _refuse(table, ranks.beams, listed & again, "comes twice in its row; keep one power for it")
    at = np.flatnonzero(listed)
    numbers, beam = np.unique(index.ravel()[at], return_inverse=True)
    require_two_beams(table, len(numbers))
    rows = placed(table, ranks.beams[0], len(table), len(numbers))
    rows[at // index.shape[1], beam] = at
    return rows, numbers.tolist()


def _indices(table: Table, column: int, heard: Mask) -> Indices:
    found, labels = numbered(table.columns[column])
    numbers = list(map(_index, labels))
    unread = np.array([each is None for each in numbers])[found] & heard
    _refuse(table, [column], unread[:, None], "is no beam's number; use whole numbers from 0")
    return np.array([-1 if each is None else each for each in numbers])[found]


def _refuse(table: Table, columns: Sequence[int], bad: Mask, cause: str) -> None:
    for row, k in np.argwhere(bad)[:1].tolist():
        raise table.error(row, columns[k], cause)


def refuse_ranks(path: Path, power: Floats, readings: Floats) -> None:
    """Of (sweeps, beams) that may be in the order of their strength, whatever their names."""
    ordered = np.sort(readings, axis=1)
    if (
        len(power) >= FEWEST_FALLING
        and power.shape[1] > 2
        and (np.diff(ordered) == 1).all()
        and ordered[:, 0].max() in (0, 1)
    ):
        raise InputError(f"{path}: each row holds a ranking, not powers; save the beams' powers")
    # A serving beam may stand before its neighbours, and be weaker.
    may_lead = power.all(axis=1).mean() > 0.5 and power.shape[1] > 4
    for some in [power, power[:, 1:]] if may_lead else [power]:
        for sense, word in ((1, "fall"), (-1, "rise")):
            steps = sense * np.diff(some)
            astray = (steps > 0).any(axis=1)
            if astray.mean() > ASTRAY * (some.shape[1] > 2):
                continue
            if len(np.unique(some[(steps < 0).any(axis=1) & ~astray], axis=0)) >= FEWEST_FALLING:
                raise InputError(f"{path}: the powers {word} along every row, {RANKS}")
