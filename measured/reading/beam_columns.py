"""Which columns of a table hold the beams' powers, and which beam each one is."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from riskbeam.errors import InputError
from riskbeam.measured.reading.column_words import (
    INDEX,
    POWER,
    QUALITY,
    bare,
    letters,
    without_terms,
)
from riskbeam.measured.reading.ranked_tables import RankedColumns, find_ranks, hold_indices
from riskbeam.tables.headers import column_name, folded
from riskbeam.tables.table import Table

_WORDS = rf"(?:{POWER}|{QUALITY}|beam|ssb|ss|csi|rs|nr|rx|tx|received|measured|sector|no)*|b|p|bm"
_NUMBERED = re.compile(r"(\D*?)([\W_]*)(\d{1,5})(?:\.0+)?(\D*)")
_SIGNS = "-\u2212\u2013"
_CURE = "name the columns beam_0, beam_1, ..., or choose them with --set 'measured.beams=PATTERN*'"


class BeamColumns(NamedTuple):
    columns: dict[int, int]  # by beam number, rising
    warnings: list[str]

    @property
    def powers(self) -> list[int]:
        return list(self.columns.values())


class LongColumns(NamedTuple):
    """The columns of a table with one row for each beam."""

    beam: int
    power: int

    @property
    def powers(self) -> list[int]:
        return [self.power]


class _Name(NamedTuple):
    family: str  # its letters, with # for the number
    joint: str  # what stands just before the number
    number: int


def _name(header: str) -> _Name | None:
    found = _NUMBERED.fullmatch(without_terms(header))
    if not found:
        return None
    return _Name(f"{letters(found[1])}#{letters(found[4])}", found[2], int(found[3]))


def _matching(table: Table, pattern: str, taken: Collection[int]) -> list[int]:
    wanted = folded(pattern).replace("[", "[[]")  # brackets hold units
    return [
        k
        for k, header in enumerate(table.headers)
        if k not in taken and any(fnmatchcase(f(header), wanted) for f in (folded, column_name))
    ]


def chosen_columns(table: Table, patterns: Sequence[str], taken: Collection[int]) -> list[int]:
    found: list[int] = []
    for pattern in patterns:
        if not (matching := _matching(table, pattern, taken)):
            raise InputError(f"{table.path} has no column that fits measured.beams = {pattern!r}")
        found += matching
    return list(dict.fromkeys(found))


def find_beams(
    table: Table, patterns: Sequence[str], taken: Collection[int]
) -> BeamColumns | LongColumns | RankedColumns:
    """`patterns` are the user's choice, if any; `taken` are the columns with other jobs."""
    free = [k for k in range(len(table.headers)) if k not in taken]
    chosen = chosen_columns(table, patterns, taken)
    names = {k: name for k in free if (name := _name(table.headers[k]))}
    if (ranks := find_ranks(table, free, chosen)) and not _beside_beams(ranks, names, chosen):
        if ranks.doubt:
            raise InputError(
                f"{table.path} lists beams by rank, but {ranks.doubt}; keep one index and one "
                "power for each rank, of one cell, or choose the powers with measured.beams"
            )
        return ranks
    if len(chosen) > 1:
        return _as_chosen(table, chosen)
    family = None if chosen else _family(table, names)
    if family is None and (long := _long(table, free, chosen)):
        return long
    members = {k: name for k, name in names.items() if name.family == family}
    others = [k for k in free if k not in members]
    _refuse_strays(table, family or "beam#", members, others)
    if not members:
        raise InputError(f"{table.path} needs the power of two beams or more; {_CURE}")
    _refuse_indices(table, members, names)
    if (signed := _signed(members)) is not None:
        raise _not_a_number(table, signed)
    columns: dict[int, int] = {}
    for k, name in members.items():
        if columns.setdefault(name.number, k) != k:
            raise InputError(f"{table.path} has two columns for beam {name.number}; keep one")
    unread = [
        table.headers[k]
        for k in others
        if re.fullmatch(rf"beam(?!({INDEX}|s|count|best|width)$)\D+", bare(table.headers[k]))
    ]
    warnings = [
        f"The column {each!r} is not read as a beam; if it is one, {_CURE}" for each in unread
    ]
    return BeamColumns(dict(sorted(columns.items())), warnings[:1])


def _beside_beams(ranks: RankedColumns, names: dict[int, _Name], chosen: list[int]) -> bool:
    """Whether the ranks only sum up a full sweep."""
    others = [k for k in chosen or names if k in names and k not in ranks.beams]
    counts = Counter(names[k].family for k in others if _may_be_power(names[k].family))
    apart = sum(names[k].family == "beam#" for k in others if k not in ranks.powers)
    return apart > 1 or max(counts.values(), default=0) > len(ranks.powers) + 1


def _may_be_power(family: str) -> bool:
    return bool(re.fullmatch(_WORDS, family.replace("#", "")))


def _refuse_indices(table: Table, members: dict[int, _Name], names: dict[int, _Name]) -> None:
    """Columns such as `beam_1` may name the beams whose powers stand in others."""
    numbers = {name.number for name in members.values()}
    others = Counter(n.family for k, n in names.items() if k not in members and n.number in numbers)
    if len(numbers) in others.values() and len(table) >= 30 and hold_indices(table, list(members)):
        raise InputError(
            f"{table.path}: {table.headers[min(members)]!r} and its like seem to hold the beams' "
            "numbers by rank; choose their powers with --set 'measured.beams=PATTERN*'"
        )


def _as_chosen(table: Table, chosen: list[int]) -> BeamColumns:
    names = {k: name for k in chosen if (name := _name(table.headers[k]))}
    numbers = {name.number: k for k, name in names.items()}
    alike = len({name.family for name in names.values()}) == 1
    if alike and len(numbers) == len(chosen) and _signed(names) is None:
        return BeamColumns(dict(sorted(numbers.items())), [])
    first, last = table.headers[chosen[0]], table.headers[chosen[-1]]
    note = f"The beams are numbered in order, from 0 for {first} to {len(chosen) - 1} for {last}"
    return BeamColumns(dict(enumerate(chosen)), [note])


def _family(table: Table, names: dict[int, _Name]) -> str | None:
    """The one run of numbered columns that holds powers."""
    runs = defaultdict(list)
    for k, name in names.items():
        runs[name.family].append(table.headers[k])
    several = [family for family, headers in runs.items() if len(headers) > 1]
    if "beam#" in several:
        return "beam#"
    known = [family for family in several if _may_be_power(family)]
    known = [family for family in known if re.search(POWER, family)] or known
    if len(known) > 1:
        one, other = (runs[family][0] for family in known[:2])
        raise InputError(f"{table.path}: {one!r} and {other!r} may each be a beam's power; {_CURE}")
    return known[0] if known else None


def _signed(names: dict[int, _Name]) -> int | None:
    """A column whose number has a sign or is a fraction. A hyphen in every name only joins."""
    hyphens = all(name.joint in _SIGNS and name.joint for name in names.values())
    for k, name in names.items():
        joins = hyphens and not name.family.startswith("#")
        if name.joint.endswith((*_SIGNS, "+", "_.", " .")) and not joins:
            return k
    return None


def _refuse_strays(table: Table, family: str, members: dict[int, _Name], others: list[int]) -> None:
    """A column that nearly belongs would otherwise be left out without a word."""
    stem, numbers = family.partition("#")[0], {name.number for name in members.values()}
    for k in others:
        near = re.match(rf"{stem}(\d+)", bare(table.headers[k]))
        name = _name(table.headers[k])
        if not near or (name and (name.number in numbers or name.family == family)):
            continue
        if name:
            raise InputError(
                f"{table.path}: the column {table.headers[k]!r} looks like a beam's; name it "
                f"{stem}_{name.number} if it is, and something else if it is not"
            )
        if stem:
            raise _not_a_number(table, k)


def _not_a_number(table: Table, column: int) -> InputError:
    return InputError(
        f"{table.path}: the column {table.headers[column]!r} does not name its beam by one whole "
        f"number from 0, as a beam map does; {_CURE}, which numbers them from left to right"
    )


def _long(table: Table, free: list[int], chosen: list[int]) -> LongColumns | None:
    def fitting(pattern: str) -> list[int]:
        return [k for k in free if re.fullmatch(pattern, bare(table.headers[k]))]

    before = "(?:nr|ssb|ss|csi|rs|rx|tx|received|beam)*"
    beams = fitting(rf"{before}(?:beam|ssb)(?:{INDEX}|no|nr)?|ssbri|cri")
    powers = chosen or fitting(f"{before}(?:{POWER})") or fitting(f"{before}(?:{QUALITY}|value)")
    powers = [k for k in powers if "rsrp" in bare(table.headers[k])] or powers
    if not (beams and powers):
        return None
    for found, what, cure in (
        (beams, "beam", "rename all but one"),
        (powers, "power", "choose with --set measured.beams=COLUMN"),
    ):
        if len(found) > 1:
            names = " and ".join(repr(table.headers[k]) for k in found)
            raise InputError(f"{table.path}: {names} may each give the {what}; {cure}")
    return LongColumns(beams[0], powers[0])
