"""Which columns of a table hold a cell's RSRP, and which of the others belong to each."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from riskbeam.errors import InputError, first_few
from riskbeam.measured.reading.beam_columns import chosen_columns
from riskbeam.measured.reading.column_words import INDEX
from riskbeam.measured.reading.labels import plain_label
from riskbeam.tables.headers import DECIBELS, LINEAR, column_key, column_name, folded
from riskbeam.tables.numbers import BLANKS
from riskbeam.tables.table import Table

MOST_SSBS = 64
# The first that fits a header is its role. Spaces stand for any joint, or none.
_ROLES = {
    "other": "rsrq|rssi|si?nr|cinr|qual|rscp|(?<![a-z])tx|thresh|offset|delta|diff|error|count",
    "rsrp": "rsrp|s?ss rp|ref(?:erence)? signal received power",
    "level": "rx lev(?:el)?|level",
    "power": "signal strength|signal|power|pwr",
    "carrier": "e?arfcn|freq(?:uency)?",
    "pci": r"phy(?:s|sical)?(?: layer)? cell id(?:entity)?|pcid?|psc|(?<=^n)cell(?= \d)",
    "beam": f"(?:ssb?|beam) (?:{INDEX}|no)|ssbri|beam|ssb",
    "system": "network (?:tech|type)|tech(?:nology)?|rat",
    "name": "cell (?:name|id(?:entity)?)|sector(?: name| id)?|name|[en]?ci(?![a-z])|cid|cell"
    r"|^(?=(?:n|nbr|neighbou?r) \d+$)",
}
_POWERS = ("rsrp", "level", "power")  # the surest first
# What the rest of a header may say; those that stand for "" tell no two readings apart.
_WORDS = {
    word: meaning
    for meaning, words in {
        "": "serving serv srv primary pcell cell best top ss sss rs ue dl rx measured received "
        "physical channel carrier centre center of in value no",
        "n": "n nb nbr nc neigh neighbor neighbour neighbors neighbours",
        "lte": "lte",
        "nr": "nr",
        "beam": "beam ssb",
    }.items()
    for word in words.split()
}
_WORD = "|".join(sorted(_WORDS, key=len, reverse=True))
_POWER_UNITS = "|".join(sorted([*DECIBELS, *LINEAR], key=len, reverse=True))
_UNIT = re.compile(rf"(?:(?<![^\W_])|(?<=rsrp))({_POWER_UNITS}|[kmg]?hz)(?![^\W_])")
_RSRP = rf"(?:(?:nr|lte|ssb?)[\W_]*)*(?:rsrp|level)(?:[\W_]*(?:{_POWER_UNITS})(?![^\W_])[)\]]?)?"
_NAMED = [
    re.compile(rf"{_RSRP}[\s_:.-]*(?P<label>.+?)(?:[\s_]*[(\[]?(?:dbm|dbw|mw)[)\]]?| \(w\))?"),
    re.compile(rf"(?P<label>.+?)[\s_:.-]*{_RSRP}"),
]
_OUR_FORM = "rsrp_dbm_#"
_OF_CELL = re.compile(r"^(?:pci|cell(?:[ _]?id)?)[\s_:=#-]*")
_DEVICES = """
device devicename phone phonename handset ue uename terminal scanner receiver devicemodel
phonemodel uemodel model deviceid ueid phoneid imei uuid
"""


class Heading(NamedTuple):
    """What a header says."""

    column: int
    role: str
    slot: tuple[str, ...]  # what the columns of one reading share, such as ("1", "n")
    system: str  # "lte", "nr" or ""
    unit: str
    of_beam: bool

    @property
    def plain(self) -> bool:
        """Whether all its words are known, unlike those of `battery level`."""
        return all(word.isdigit() or word == "n" for word in self.slot)


class RsrpColumn(NamedTuple):
    power: Heading
    names: Sequence[Heading] = ()  # the columns that say whose it is, the PCI first
    label: str = ""  # or else what its own header says
    carriers: Sequence[Heading] = ()
    beam: int | None = None
    system: int | None = None


def find_rsrp(
    table: Table, labels: Collection[str], patterns: Sequence[str], taken: Collection[int]
) -> tuple[list[RsrpColumn], list[str]]:
    """With warnings. `labels` are the known cells', and `patterns` the user's choice, if any."""
    every = [_as_ours(table, each, labels) for each in headings(table, taken)]
    powers = _powers(table, every, labels, chosen_columns(table, patterns, taken))
    others = [each for each in every if each.column not in {power.column for power in powers}]
    every_one = [with_partners(each, each.slot, others) for each in powers]
    paired = _one_for_each(table, [each for each in every_one if each.names])
    alone = [each.power for each in every_one if not each.names]
    named = _named(table, alone, labels, paired, others)
    alone = [each for each in alone if each.column not in {one.power.column for one in named}]
    if named:
        paired = [each for each in paired if not _sums_up(table, each, named)]
    served = bool(named) or any(not each.power.slot for each in paired)
    rest = [] if served else _unpaired(table, alone, others, bool(paired))
    if not served and not rest:  # a scanner states one carrier for a row of cells
        shared = [each for each in others if each.role == "carrier" and not each.slot]
        paired = [each._replace(carriers=each.carriers or shared) for each in paired]
    found = [*named, *sorted([*rest, *paired], key=lambda each: each.power.column)]
    if not found:
        raise InputError(
            f"{table.path} has no column of RSRP; name it RSRP, or choose it with --set "
            "measured.beams=COLUMN. RSRQ, RSSI and SINR cannot stand in for it"
        )
    return found, _doubts(table, found, alone)


def headings(table: Table, taken: Collection[int]) -> list[Heading]:
    """Columns that come again under one name pair off from left to right."""
    found = [_heading(k, each) for k, each in enumerate(table.headers) if k not in taken]
    seen: Counter[str] = Counter()
    turns = []
    for each in found:
        turns.append(seen[header := folded(table.headers[each.column])])
        seen[header] += 1
    if any(turn and each.role in ("pci", "name") for each, turn in zip(found, turns, strict=True)):
        return [
            each._replace(slot=(*each.slot, *["0"] * turn))
            for each, turn in zip(found, turns, strict=True)
        ]
    return found


def device_column(table: Table) -> int | None:
    keys = list(map(column_key, table.headers))
    found = (keys.index(name) for name in _DEVICES.split() if name in keys)
    # MS is a mobile station, unless it counts milliseconds.
    mobiles = (k for k, key in enumerate(keys) if key == "ms" and table.columns[k][0][:1].isalpha())
    return next((k for k in (*found, *mobiles) if is_filled(table, k)), None)


def _heading(column: int, header: str) -> Heading:
    text = re.sub(r"(?<![^\W_])(?:nr)?5g(?![^\W_])", "nr", folded(header[:200]))
    text = re.sub(r"(?<![^\W_])l[13](?![^\W_])", "", re.sub(r"\b4g(?![^\W_])", "lte", text))
    unit = next(iter(_UNIT.findall(text)), "")
    text, role = re.sub(r"[\W_]+", " ", _UNIT.sub(" ", text)).strip(), ""
    for name, pattern in _ROLES.items():
        if found := re.search(pattern.replace(" ", " ?"), text):
            role, text = name, f"{text[: found.start()]} {text[found.end() :]}"
            break
    words: list[str] = []
    for word in re.findall(r"\d+|[^\d ]+", text):
        parts = re.findall(_WORD, word)
        known = "".join(parts) == word
        words += [_WORDS[part] for part in parts] if known else [word.lstrip("0") or "0"]
    slot = tuple(sorted(word for word in words if word not in ("", "lte", "nr", "beam")))
    system = next((word for word in words if word in ("lte", "nr")), "")
    return Heading(column, role, slot, system, unit, "beam" in words)


def _as_ours(table: Table, heading: Heading, labels: Collection[str]) -> Heading:
    """In riskbeam's own tables, a cell may be called anything: W, Tx 1 or beam."""
    form, label = _label(table.headers[heading.column], labels)
    if form == _OUR_FORM and label in labels and not label.isdigit():
        return Heading(heading.column, "rsrp", (form, label), "", "dbm", False)
    return heading


def is_filled(table: Table, column: int) -> bool:
    return any(cell.strip().lower() not in BLANKS for cell in table.columns[column])


def _powers(
    table: Table, every: list[Heading], labels: Collection[str], chosen: list[int]
) -> list[Heading]:
    if chosen:
        return [each._replace(role="rsrp") for each in every if each.column in chosen]
    found = [
        each
        for each in every
        if each.role == "rsrp"
        or (each.role in _POWERS and each.plain)
        or (each.role == "level" and _label(table.headers[each.column], labels)[1] in labels)
    ]
    found = [each for each in found if is_filled(table, each.column)] or found[:1]
    found = [each for each in found if "csi" not in each.slot] or found
    found = [each for each in found if each.role != "power"] or found
    beams = [each for each in every if re.fullmatch(r"(beam|ssb)\d+", _key(table, each))]
    cells = [each for each in every if _label(table.headers[each.column], labels)[1] in labels]
    return found or [each._replace(role="power", of_beam=True) for each in beams] or cells


def _key(table: Table, heading: Heading) -> str:
    return column_key(table.headers[heading.column])


def with_partners(power: Heading, slot: tuple[str, ...], others: list[Heading]) -> RsrpColumn:
    def partners(role: str) -> list[Heading]:
        near = [each for each in others if each.role == role and each.slot == slot]
        same = [each for each in near if each.system == power.system]
        return same or [each for each in near if not (each.system and power.system)]

    beam, system = (next((each.column for each in partners(k)), None) for k in ("beam", "system"))
    names = partners("pci") + partners("name")
    return RsrpColumn(power, names, "", partners("carrier"), beam, system)


def _one_for_each(table: Table, found: list[RsrpColumn]) -> list[RsrpColumn]:
    """Of the powers beside one name, the one that is most surely an RSRP."""
    rivals = defaultdict(list)
    for each in found:
        rivals[tuple(each.names[:1])].append(each)
    kept = []
    for some in rivals.values():
        surest = [each for each in some if each.power.role == "rsrp"] or some
        if len(surest) > 1:
            one, other = (table.headers[each.power.column] for each in surest[:2])
            raise InputError(
                f"{table.path}: {one!r} and {other!r} may each give a cell's RSRP; delete all but "
                "one, or choose with --set measured.beams=COLUMN"
            )
        kept += surest
    return kept


def _label(header: str, labels: Collection[str]) -> tuple[str, str]:
    """The header around a cell's label, and that label: a known one, if any can be."""
    text, ways = folded(header[:200]), []
    for found in filter(None, (each.fullmatch(text) for each in _NAMED)):
        ways.append(
            (f"{text[: found.start('label')]}#{text[found.end('label') :]}", found["label"])
        )
    ways = ways or [(text.replace(column_name(text), "#", 1), column_name(text))]
    ways += [(form, label.strip("()[]")) for form, label in ways]
    short = [(f"{form} pci", _OF_CELL.sub("", k)) for form, k in ways if _OF_CELL.match(k)]
    plain = [(form, plain_label(label)) for form, label in ways + short]
    return next((each for each in plain if each[1] in labels), plain[-1])


def _named(
    table: Table,
    alone: list[Heading],
    labels: Collection[str],
    paired: list[RsrpColumn],
    others: list[Heading],
) -> list[RsrpColumn]:
    """The columns that are named after a cell, known or not."""
    ways = {each: _label(table.headers[each.column], labels) for each in alone}
    forms = {form for form, label in ways.values() if label in labels or form.endswith("pci")}
    found = []
    for each, (form, label) in ways.items():
        if form not in forms:
            continue
        small = label.isdecimal() and int(label) <= MOST_SSBS
        if small and not form.endswith("pci") and form != _OUR_FORM:
            beside = {one.role for one in others if one.slot in ((), each.slot)}
            if each.of_beam or paired or beside & {"pci", "name", "beam"}:
                continue  # the number is a beam's or a rank's
        power = each._replace(unit=_heading(each.column, form).unit)
        found.append(RsrpColumn(power, label=label))
    for label, times in Counter(each.label for each in found).most_common(1):
        if times > 1:
            raise InputError(f"{table.path} has {times} columns for the cell {label}; keep one")
    return found


def _sums_up(table: Table, column: RsrpColumn, named: list[RsrpColumn]) -> bool:
    """Whether it only gives the best of the cells that have their own columns."""
    listed = set(map(plain_label, set(table.columns[column.names[0].column]))) - BLANKS
    return listed <= {each.label for each in named} and any(
        ours == theirs != ""
        for each in named
        for ours, theirs in zip(
            table.columns[column.power.column], table.columns[each.power.column], strict=True
        )
    )


def _unpaired(
    table: Table, alone: list[Heading], others: list[Heading], beside_pairs: bool
) -> list[RsrpColumn]:
    """The RSRP of the row's own cell, or that of each of its beams."""
    own = [with_partners(each, (), others) for each in alone if "n" not in each.slot]
    own = [each for each in own if each.names or not beside_pairs]
    numbered = [each for each in own if any(map(str.isdigit, each.power.slot))]
    if whole := [each for each in own if not each.power.slot]:
        return _one_for_each(table, whole)
    families = {tuple(k for k in each.power.slot if not k.isdigit()) for each in numbered}
    if len(families) == 1 and len(numbered) > 1:
        return numbered
    return _one_for_each(table, own)


def _doubts(table: Table, found: list[RsrpColumn], alone: list[Heading]) -> list[str]:
    def listed(some: list[Heading]) -> str:
        return first_few([repr(table.headers[each.column]) for each in some])

    read, doubts = [each.power for each in found], []
    unread = [each for each in alone if each.column not in {one.column for one in read}]
    served = any(each.label or not _slot_of_names(each) for each in found)
    if unread := [each for each in unread if not served or (each.slot and not each.of_beam)]:
        doubts.append(f"no column says whose RSRP is in {listed(unread)}, so that is not read")
    borrowed = [e.power for e in found if not e.label and e.power.slot != _slot_of_names(e)]
    if len(borrowed) > 1 and not borrowed[0].of_beam:
        doubts.append(f"{listed(borrowed)} are read as one cell's beams, and the strongest is used")
    vague = [each for each in read if each.role == "power" or "csi" in each.slot]
    if vague := vague or borrowed * (len(borrowed) == 1):
        doubts.append(f"{listed(vague)} is read as RSRP, the power of one resource element")
    counted = [each.power for each in found if each.label.isdigit() and each.power.plain]
    if {"1", "2"} <= {
        k for each in counted for k in each.slot
    } and "best_cell" not in table.headers:
        doubts.append(f"the numbers in {listed(counted)} are read as cells, not as ranks or beams")
    return doubts


def _slot_of_names(column: RsrpColumn) -> tuple[str, ...]:
    return column.names[0].slot if column.names else ()
