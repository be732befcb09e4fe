"""Which sweeps of a file are complete and have not been counted yet.

A sweep is known by its numbers, so a file may grow, be renamed, or overlap an earlier one.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Floats, Mask, Numbers
from riskbeam.measured.drive_test import DriveTest, as_drive_test, read_sweep_table
from riskbeam.settings import Measured
from riskbeam.tables.files import is_text, table_bytes
from riskbeam.tables.text import decode

Keys = NDArray[np.uint64]
FEW = 0.01  # of the sweeps may repeat by chance, for one sweep's numbers to tell it from all others


class Growing(NamedTuple):
    sweeps: DriveTest | None  # None while there are only headers
    unended: bool  # the last line has no line break yet, and was left


def read_growing(path: Path, options: Measured, degrees: bool | None, finished: bool) -> Growing:
    """Unless the file is `finished`, its last line may be half written."""
    data, unended = table_bytes(path, growing=not finished), False
    if not finished and is_text(data):
        if b"\0" in data[:400]:
            data = decode(data[: len(data) // 2 * 2], path).text.encode()
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 or len(data)
        data, unended = data[:end], bool(data[end:].strip())
    table = read_sweep_table(path, data, degrees)
    sweeps = as_drive_test(table, options, degrees, growing=not finished) if len(table) else None
    return Growing(sweeps, unended)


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


@dataclass(frozen=True)
class Marks:
    """Two keys for each sweep of a file."""

    own: Keys  # of its numbers, and of how often they came before in the file
    so_far: Keys  # of the file up to it
    distinctive: bool

    @classmethod
    def of(cls, sweeps: DriveTest) -> "Marks":
        keys = sweep_keys(sweeps.position, sweeps.readings, sweeps.beam_numbers)
        order, count = np.argsort(keys, kind="stable"), np.arange(len(keys), dtype=np.uint64)
        turn = np.empty_like(keys)
        turn[order] = count - np.searchsorted(keys[order], keys[order]).astype(np.uint64)
        return cls(keys + turn, np.cumsum(_mixed(keys + count)), are_distinctive(keys))

    def among(self, seen: Keys) -> Mask:
        """Where equal sweeps are common, only a file that starts as an earlier one repeats it."""
        known = np.isin(self.so_far, seen)
        if self.distinctive:
            known |= np.isin(self.own, seen)
        return known


def edited(known: Mask) -> Mask:
    """A few unknown sweeps amid known ones were mended, and have had their turn."""
    at = np.flatnonzero(known)
    within = np.zeros_like(known)
    if len(at) and len(at) >= 0.9 * (at[-1] + 1 - at[0]):
        within[at[0] : at[-1]] = True
    return within & ~known
