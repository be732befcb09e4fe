"""Upright intervals in many columns at once. Heights are whole steps of the grid."""

from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Indices, Mask, joined, ranges

SKY = 2**23 - 1  # above every roof; its negative is under every ground
_COLUMN = 2**24


class Spans(NamedTuple):
    column: Indices
    low: Indices
    high: Indices
    label: Indices

    def at(self, rows: Indices | Mask) -> "Spans":
        return Spans(*(each[rows] for each in self))

    def ends(self) -> tuple[Indices, Indices]:
        """Each as one number, which sorts by column and then by height."""
        return _key(self.column, self.low), _key(self.column, self.high)

    def sliced(self) -> tuple["Spans", Indices, Indices]:
        """Cut wherever any span of the column ends. With the number of each piece's slice, which
        overlapping pieces share, and the row that it came from."""
        levels = np.unique(np.concatenate(self.ends()))
        row, slices = ranges(*(np.searchsorted(levels, end) for end in self.ends()))
        low, high = (levels[slices + k] % _COLUMN - SKY for k in (0, 1))
        return Spans(self.column[row], low, high, self.label[row]), slices, row

    def joined(self) -> "Spans":
        """Sorted, with those of one label that follow each other as one. None may overlap."""
        ordered = self.at(np.argsort(self.ends()[0], kind="stable"))
        low, high = ordered.ends()
        starts = np.ones(len(low), bool)
        starts[1:] = (low[1:] != high[:-1]) | (ordered.label[1:] != ordered.label[:-1])
        return ordered.at(starts)._replace(high=ordered.high[np.roll(starts, -1)])

    def of_columns(self, columns: Indices) -> tuple[Indices, Indices]:
        """Of sorted spans: pairs of a place in `columns` and a span of that column."""
        return ranges(*(np.searchsorted(self.column, columns + k) for k in (0, 1)))


def together(*spans: Spans) -> Spans:
    return Spans(*joined(spans))


def _key(column: Indices, z: Indices) -> Indices:
    return column * _COLUMN + z + SKY
