"""The square pixels under a map, and values at positions gathered into them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from riskbeam.arrays import Floats, Indices, Numbers

MOST_PIXELS = 400  # across


@dataclass(frozen=True)
class Raster:
    """Its grids are (rows, columns), and y rises with the row."""

    low: Floats
    high: Floats  # lies in the last pixel
    side: float

    @classmethod
    def over(cls, positions: Floats, samples_each: int = 20) -> "Raster":
        low, high = positions[:, :2].min(axis=0), positions[:, :2].max(axis=0)
        across = int(np.clip(np.sqrt(len(positions) / samples_each), 12, 160))
        return cls(low, high, max((high - low).max(), 1e-3) / across * 1.0001)

    @classmethod
    def around(cls, box: Floats, count: int, spacing: float | None) -> "Raster":
        """For so many positions within a box, which may be a grid's."""
        span = np.ptp(box, axis=0).max()
        if spacing:  # whole steps of the grid, or the pixels would beat with it
            side = spacing * max(1, np.ceil(span / spacing / MOST_PIXELS))
        else:
            side = max(span, 1) / np.clip(np.sqrt(count) / 2, 50, MOST_PIXELS)
        return cls(box[0] - (spacing or side) / 2, box[1], side)

    @property
    def shape(self) -> tuple[int, int]:
        columns, rows = ((self.high - self.low) / self.side).astype(int) + 1
        return rows, columns

    @property
    def corners(self) -> Floats:
        return np.array([self.low, self.low + self.side * np.flip(self.shape)])

    @property
    def centres(self) -> Floats:
        """(rows, columns, 2)"""
        return self.low + self.side * (np.indices(self.shape)[::-1].transpose(1, 2, 0) + 0.5)

    def index(self, positions: Floats) -> Indices:
        column, row = ((positions[:, :2] - self.low) / self.side).astype(np.intp).T
        return row * self.shape[1] + column

    def totals(self, positions: Floats, *values: Numbers) -> list[Numbers]:
        """A grid of the count, then one of the sum of each of the values."""
        index, size = self.index(positions), np.prod(self.shape)
        return [np.bincount(index, each, size).reshape(self.shape) for each in (None, *values)]

    def mean(self, positions: Floats, values: Numbers) -> Floats:
        count, total = self.totals(positions, values)
        return total / np.where(count > 0, count, np.nan)

    def commonest(self, positions: Floats, labels: Indices) -> Floats:
        base = int(labels.max()) + 1
        pairs, counts = np.unique(self.index(positions) * base + labels, return_counts=True)
        pixel, label = np.divmod(pairs[np.argsort(counts, kind="stable")], base)
        grid = np.full(self.shape, np.nan)
        grid.flat[pixel] = label  # the last one stays
        return grid


def show_grid(axes: Axes, grid: Numbers, corners: Numbers, **style: Any) -> AxesImage:
    """Between the lowest and the highest corner, with y rising with the row."""
    return axes.imshow(grid, extent=tuple(corners.T.ravel()), origin="lower", **style)
