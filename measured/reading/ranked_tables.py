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
from riskbeam.measured.reading.long_tables import placed, refuse_several_stations
from riskbeam.measured.reading.markers import is_typical
from riskbeam.tables.numbers import BLANKS
from riskbeam.tables.table import Table

_ROLES = {"power": POWER, "quality": QUALITY, "beam": f"beam|ssb|cri|{INDEX}", "cell": "pci|cell"}
_RADIO = re.compile(
    f"{POWER}|{QUALITY}|beam|ssbri|ssb|ss|csi|cri|rs|nr|rx|tx|pci|physical|cell|{INDEX}|no"
)
LOOKED_AT = 200  # rows, to tell indices from powers
FEWEST_FALLING = 10  # different rows, for their order to be no luck
RANKS = (
    "so they seem to be ranks (strongest, second, ...), not beams. Save each rank's beam beside "
    "it, as ssb_index_1 and rsrp_1, or one column for each beam"
)


class RankedColumns(NamedTuple):
    beams: list[int]
    powers: list[int]
    cells: list[int]  # that name each beam's station
    alone: list[int]  # further powers, with no index


def find_ranks(table: Table, free: list[int], chosen: list[int]) -> RankedColumns | None:
    """Columns make a pair if their names differ in radio's words alone: `Top1 SSB`, `Top1 RSRP`."""
    roles: dict[str, list[int]] = defaultdict(list)
    for k in free:
        roles["chosen" if k in chosen else _role(bare(table.headers[k]))].append(k)
    rsrp = [k for k in roles["power"] if "rsrp" in bare(table.headers[k])]
    powers = chosen or rsrp or roles["power"] or roles["quality"]
    beams, cells = (_partners(table, powers, roles[name]) for name in ("beam", "cell"))
    pairs = beams if len(beams) > 1 else cells
    indices = list(pairs.values())
    if len(pairs) < 2 or (pairs is cells and all(len({*table.columns[k]}) == 1 for k in indices)):
        return None
    names = [bare(table.headers[k]) for k in indices]
    plain = all(re.search(f"{INDEX}|pci", name) and _RADIO.sub("", name) for name in names)
    if not (plain or _hold_indices(table, indices)):
        return None
    stations = [cells[k] for k in pairs if k in cells and pairs is beams]
    return RankedColumns(indices, list(pairs), stations, [k for k in powers if k not in pairs])


def _role(name: str) -> str:
    found = [role for role, words in _ROLES.items() if re.search(words, name)]
    of_cell = found == ["beam", "cell"] and not re.search("beam|ssb|cri", name)  # `cell_id`
    return "cell" if of_cell else next(iter(found), "")


def _partners(table: Table, powers: list[int], others: list[int]) -> dict[int, int]:
    """Columns with one name pair off from left to right."""
    slots = defaultdict(list)
    for k in others:
        slots[_RADIO.sub("", bare(table.headers[k]))].append(k)
    waiting = ((k, slots[_RADIO.sub("", bare(table.headers[k]))]) for k in powers)
    return {k: partners.pop(0) for k, partners in waiting if partners}


def _index(label: str) -> int | None:
    """-1 where the rank is empty."""
    return -1 if label in BLANKS or label == "-1" else beam_number(label)


def _hold_indices(table: Table, columns: list[int]) -> bool:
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
    filler = is_typical(values) | (values == np.fmin.reduce(values, None))
    stations = np.array([[plain_label(c) for c in table.columns[k]] for k in ranks.cells]).T
    listed = heard & ~(filler & (again | (index < 0)))
    if len(ranks.cells) == len(ranks.beams) and len(known := stations[listed & ~filler]):
        cause = "differs from the cells before; keep the beams of one station and carrier"
        _refuse(table, ranks.cells, listed & ~filler & (stations != known[0]), cause)
    _refuse(table, ranks.beams, listed & (index < 0), "names no beam for its power; fill it in")
    _refuse(table, ranks.beams, listed & again, "comes twice in its row; keep one power for it")
    at = np.flatnonzero(listed)
    numbers, beam = np.unique(index.ravel()[at], return_inverse=True)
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
    for some in (power, power[:, 1:])[: 1 + (power.shape[1] > 3)]:
        for sense, word in ((1, "fall"), (-1, "rise")):
            steps = sense * np.diff(some)
            if (steps <= 0).all() and len(
                np.unique(some[(steps < 0).any(axis=1)], axis=0)
            ) >= FEWEST_FALLING:
                raise InputError(f"{path}: the powers {word} along every row, {RANKS}")
