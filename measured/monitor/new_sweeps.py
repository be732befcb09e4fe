"""Which sweeps of a file are complete and have not been counted yet.

Stretches of sweeps are known by their numbers, so a file may grow, move or overlap another.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Floats, Mask, Numbers
from riskbeam.measured.reading.drive_test import DriveTest, as_drive_test, read_sweep_table
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.files import is_text, table_bytes
from riskbeam.tables.text import decode

Keys = NDArray[np.uint64]
FEW = 0.01  # of the sweeps may repeat by chance, for one sweep's numbers to tell it from all others
BLOCK = 8  # known sweeps in a row, amid a file
SURPRISE = 20  # minus the logarithm of a probability that is no longer luck


def read_growing(
    path: Path, options: MeasuredSettings, degrees: bool | None, finished: bool
) -> tuple[DriveTest | None, bool]:
    """The sweeps, if any, and whether a last line was left because it may be half written."""
    data, unended = table_bytes(path, growing=not finished), False
    if not finished and is_text(data):
        if b"\0" in data[:400]:
            data = decode(data[: len(data) // 2 * 2], path).text.encode()
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 or len(data)
        data, unended = data[:end], bool(data[end:].strip())
    table = read_sweep_table(path, data, degrees)
    sweeps = as_drive_test(table, options, degrees, growing=not finished) if len(table) else None
    return sweeps, unended


def _mixed(keys: Keys) -> Keys:
    """The last steps of SplitMix64: every bit of a key changes every bit of the result."""
    keys = (keys ^ (keys >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> 27)) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def sweep_keys(position: Floats, values: Numbers, beam_numbers: list[int]) -> Keys:
    """One number for each sweep. Blanks add nothing, so a beam that is heard later changes none."""
    keys = np.zeros(len(position), np.uint64)
    labels = _mixed(np.array([1 << 20, 1 << 21, *beam_numbers], np.uint64) + np.uint64(1))
    for label, column in zip(labels, [*position.T[:2], *values.T], strict=True):
        bits = (column.astype(float) + 0.0).view(np.uint64)
        keys += np.where(np.isnan(column), np.uint64(0), _mixed(bits ^ label))
    return keys


def are_distinctive(keys: Keys) -> bool:
    return len(np.unique(keys)) >= (1 - FEW) * len(keys)


def in_blocks(known: Mask) -> Mask:
    """The known sweeps that come in a block, as luck never brings them. A lone match is a new
    sweep with the same numbers: to drop it would leave the rare, bad ones to count alone."""
    run = np.cumsum(np.diff(known, prepend=False))
    length = np.bincount(run)[run]
    at_an_end = ((run == 1) & known[:1]) | (run == run[-1:])
    return known & (length >= np.where(at_an_end, 2, BLOCK))


def copied(keys: Keys, earlier: Keys) -> Mask:
    """The blocks of known sweeps that luck cannot bring even where some sweeps repeat: they hold
    many that came only once, both here and `earlier`."""
    known, lone = np.isin(keys, earlier), _lone(earlier)
    if not known.any():
        return known
    luck = 1 - len(lone) / (len(earlier) + 1)  # that a new sweep is known, after Good and Turing
    run = np.cumsum(np.diff(known | edited(known), prepend=False))
    witnesses = np.bincount(run, np.isin(keys, np.intersect1d(lone, _lone(keys))))[run]
    return known & (witnesses >= BLOCK) & (-np.log(luck) * witnesses > SURPRISE)


def repeated(keys: Keys, earlier: Keys) -> Mask:
    """Those that are among the `earlier` sweeps, which may have come in any order."""
    return copied(keys, earlier) | (in_blocks(np.isin(keys, earlier)) & are_distinctive(earlier))


def _lone(keys: Keys) -> Keys:
    distinct, times = np.unique(keys, return_counts=True)
    return distinct[times == 1]


def _running(keys: Keys) -> Keys:
    """A key of the sweeps up to each, in their order."""
    return np.cumsum(_mixed(np.add(keys, np.arange(len(keys), dtype=np.uint64))))


def edited(known: Mask) -> Mask:
    """A few unknown sweeps amid known ones were mended, and have had their turn."""
    at = np.flatnonzero(known)
    within = np.zeros_like(known)
    if len(at) and len(at) >= 0.9 * (at[-1] + 1 - at[0]):
        within[at[0] : at[-1]] = True
    return within & ~known


class Seen(NamedTuple):
    """The keys of the sweeps that have had their turn, and of the files that held them."""

    own: Keys  # of each one's numbers
    so_far: Keys  # of its file up to it
    ends: Keys  # for each reading of a file: its last `so_far`, and that with the file's time
    tails: Keys  # for each reading of a file: the key of all its sweeps, from the last one up


@dataclass(frozen=True)
class Marks:
    """The keys of one file."""

    own: Keys
    so_far: Keys
    written: np.uint64  # the file's time
    path: Path

    @classmethod
    def of(cls, sweeps: DriveTest) -> "Marks":
        keys = sweep_keys(sweeps.position, sweeps.readings, sweeps.beam_numbers)
        written = np.uint64(abs(sweeps.path.stat().st_mtime_ns))
        return cls(keys, _running(keys), written, sweeps.path)

    @cached_property
    def _upward(self) -> Keys:
        """As `so_far`, from the last sweep up."""
        return _running(self.own[::-1])

    @property
    def last(self) -> tuple[str, str]:
        return f"{self.own[-1]:x}", f"{self.so_far[-1]:x}"

    def hold(self, own: str, so_far: str) -> bool:
        """Whether the `last` sweep of an earlier reading is in this file."""
        once = np.count_nonzero(self.own == np.uint64(int(own, 16))) == 1
        return bool(once or np.uint64(int(so_far, 16)) in self.so_far)

    def added_to(self, seen: Seen, new: Mask) -> Seen:
        end = self.so_far[new][-1:]
        tail = self._upward[-1:][: len(end)]
        added = (self.own[new], self.so_far[new], np.append(end, end + self.written), tail)
        return Seen(*(np.append(*each) for each in zip(seen, added, strict=True)))

    def among(self, seen: Seen, distinctive: bool) -> tuple[Mask, Mask]:
        """Which were read before, and which others may have been. `distinctive` is false if equal
        sweeps are known to be common."""
        old, known = copied(self.own, seen.own), np.isin(self.own, seen.own)
        if length := self._starts_with_earlier(seen):
            old[:length] |= np.isin(self.so_far[:length], seen.so_far)
        elif length := self._ends_with_earlier(seen):
            old[-length:] |= known[-length:]
        if distinctive and are_distinctive(seen.own) and are_distinctive(self.own):
            old |= known & in_blocks(known | edited(known))
            old[:1] |= np.isin(self.own[:1], seen.own[-1:])
        return old, known & ~old & (not length)

    def _starts_with_earlier(self, seen: Seen) -> int:
        """The length of an earlier file with which this one starts, where that is not by luck."""
        ends = np.flatnonzero(np.isin(self.so_far, seen.ends))
        if not len(ends):
            return 0
        length, end = int(ends[-1]) + 1, self.so_far[ends[-1:]]
        grown = length < len(self.own) and end[0] == seen.ends[-2]
        untouched = np.isin(end + self.written, seen.ends)[0]
        return length if untouched or grown or _beyond_luck(self.own[:length], seen.own) else 0

    def _ends_with_earlier(self, seen: Seen) -> int:
        """Likewise, for a log that has its newest rows on top."""
        ends = np.flatnonzero(np.isin(self._upward, seen.tails))
        if not len(ends):
            return 0
        length = int(ends[-1]) + 1
        grown = length < len(self.own) and self._upward[length - 1] == seen.tails[-1]
        return length if grown or _beyond_luck(self.own[-length:], seen.own) else 0


def _beyond_luck(keys: Keys, earlier: Keys) -> bool:
    earlier = np.sort(earlier)
    times = np.searchsorted(earlier, keys, "right") - np.searchsorted(earlier, keys)
    return bool(np.log(len(earlier) / np.maximum(times, 1)).sum() > SURPRISE)
