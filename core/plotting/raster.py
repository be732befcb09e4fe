"""The square pixels under a map, and values at positions gathered into them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from riskbeam.arrays import Floats, Indices, Numbers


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

    @property
    def shape(self) -> tuple[int, int]:
        columns, rows = ((self.high - self.low) / self.side).astype(int) + 1
        return rows, columns

    @property
    def corners(self) -> Floats:
        return np.array([self.low, self.low + self.side * np.flip(self.shape)])

    def index(self, positions: Floats) -> Indices:
        column, row = ((positions[:, :2] - self.low) / self.side).astype(np.intp).T
        return row * self.shape[1] + column

    def total(self, positions: Floats, values: Numbers | None = None) -> Numbers:
        """Without values, the count."""
        return np.bincount(self.index(positions), values, np.prod(self.shape)).reshape(self.shape)

    def mean(self, positions: Floats, values: Numbers) -> Floats:
        count = self.total(positions)
        return self.total(positions, values) / np.where(count > 0, count, np.nan)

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
