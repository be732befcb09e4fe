"""Readings as local means in small squares, and the folds on which a fit is tested."""

from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Numbers

SIDE = 4.0  # metres; less where the readings span under a hundred times that
BLOCK = 100.0  # metres; halved until there are enough blocks
FEWEST_BLOCKS = 12
FOLDS = 4
MOST_DEVICES = 20  # that get an offset of their own
EDGE_DB = 3.0


@dataclass(frozen=True)
class Squares:
    """One row for each cell, device and square."""

    xy: Floats  # (n, 2): the mean of its readings' positions
    cell: Indices
    device: Indices
    level_dbm: Floats  # the mean in dB
    count: Indices
    one_dbm: Floats  # one of its readings, at random
    side: float
    within_db: float  # how readings scatter in a square
    shares: Floats  # (devices,) of all rows
    cut_off_dbm: float  # under which no reading was listed; -inf where they thin out by themselves

    @classmethod
    def of(
        cls, xy: Floats, cell: Indices, device: Indices, dbm: Floats, random: np.random.Generator
    ) -> "Squares":
        side = float(np.clip(np.ptp(xy, axis=0).max() / 100, 0.01, SIDE))
        device = np.minimum(device, MOST_DEVICES)
        order = np.lexsort((dbm, *xy.T, device, cell))  # the table's own order changes nothing
        order = order[random.permutation(len(order))]
        xy, cell, device, dbm = xy[order], cell[order], device[order], dbm[order]
        row = numbered(np.column_stack([cell, device, xy // side]))
        count, first = np.bincount(row), np.unique(row, return_index=True)[1]
        x, y, level = (np.bincount(row, each) / count for each in (*xy.T, dbm))
        spare = len(dbm) - len(count)
        within = np.sqrt(np.square(dbm - level[row]).sum() / spare) if spare >= 10 else 0
        shares = np.bincount(device[first]) / len(first)
        rows = (np.column_stack([x, y]), cell[first], device[first], level, count, dbm[first])
        return cls(*rows, side, float(within), shares, _cut_off(level, float(dbm.min())))

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Indices | Mask) -> "Squares":
        names = ("xy", "cell", "device", "level_dbm", "count", "one_dbm")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @property
    def noise(self) -> Floats:
        """The variance that is left of that scatter in each mean."""
        return self.within_db**2 / self.count

    @property
    def places(self) -> Indices:
        """A number for each square, whatever its cell."""
        return numbered(self.xy // self.side)


def _cut_off(levels: Floats, weakest: float) -> float:
    """The weakest reading, if many squares lie at it, and hardly fewer than just above."""
    edge, above = (((levels - weakest) // EDGE_DB == k).sum() for k in (0, 1))
    abrupt = edge >= max(0.03 * len(levels), 0.75 * above, 8) and np.ptp(levels) > 5 * EDGE_DB
    return weakest if abrupt else -np.inf


def numbered(keys: Numbers) -> Indices:
    """One number for each distinct row."""
    return np.unique(keys + 0.0, axis=0, return_inverse=True)[1].ravel()


def blocks_of(xy: Floats, least: float) -> tuple[Indices, float]:
    """Each place's block, and their side."""
    side = BLOCK
    while (block := numbered(xy // side)).max() + 1 < FEWEST_BLOCKS and side / 2 >= least:
        side /= 2
    return block, side


def folds_of(groups: Indices, random: np.random.Generator) -> Indices:
    """Each row's fold. Groups stay whole, and go in random order to the fold with the fewest."""
    sizes, filled = np.bincount(groups), [0] * FOLDS
    fold = np.zeros(len(sizes), np.intp)
    for group in random.permutation(len(sizes)).tolist():
        fold[group] = emptiest = filled.index(min(filled))
        filled[emptiest] += int(sizes[group])
    return fold[groups]


def at_most(groups: Indices, most: int | Indices, random: np.random.Generator) -> Mask:
    """So many rows of each group, at random. `most` may be given for each row."""
    order = np.lexsort((random.random(len(groups)), groups))
    rank = np.empty(len(groups), np.intp)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank < most
