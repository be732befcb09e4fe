"""A table from position cell to beam: the policy to deploy. It needs NumPy alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskbeam.beams.degrees import to_metres
from riskbeam.errors import InputError

NO_BEAM = -1


@dataclass(frozen=True)
class Cells:
    """Some of the squares of a grid over a rectangle."""

    low: tuple[float, float]
    high: tuple[float, float]
    size: float
    keys: NDArray[np.int64]  # sorted; column * 2**32 + row

    def index(self, positions: NDArray[np.floating]) -> NDArray[np.intp]:
        """The cell of each (n, 2 or 3) position, or -1."""
        x, y = positions[:, 0].astype(float), positions[:, 1].astype(float)
        inside = (x >= self.low[0]) & (x <= self.high[0]) & (y >= self.low[1]) & (y <= self.high[1])
        column, row = (
            np.minimum((np.where(inside, at, low) - low) / self.size, last).astype(np.int64)
            for at, low, last in zip((x, y), self.low, self.last, strict=True)
        )
        key = (column << 32) | row
        at = np.minimum(np.searchsorted(self.keys, key), len(self.keys) - 1)
        return np.where(inside & (self.keys[at] == key), at, -1)

    @property
    def last(self) -> NDArray[np.int64]:
        """The last column and row. The rectangle's far edges belong to them."""
        count = np.ceil(np.subtract(self.high, self.low) / self.size - 1e-9)
        return np.maximum(count.astype(np.int64) - 1, 0)

    @property
    def columns_and_rows(self) -> NDArray[np.int64]:
        return np.stack([self.keys >> 32, self.keys & 0xFFFFFFFF], axis=1)

    @property
    def centres(self) -> NDArray[np.float64]:
        return np.add(self.low, (self.columns_and_rows + 0.5) * self.size)


@dataclass(frozen=True)
class BeamMap:
    _cells: Cells
    _beams: NDArray[np.int64]  # (cells,)
    codebook: NDArray[np.complex64] | None  # (beams, antennas); None for measured beams
    origin: tuple[float, float] | None  # latitude and longitude of x = y = 0, if any
    certified: bool
    upper_bound: float
    target: float

    def select(self, positions: ArrayLike) -> NDArray[np.int64]:
        """The beam for each row of x, y (and z, ignored); -1 outside the certified area.

        A map made from latitudes and longitudes takes those instead.
        """
        at = np.atleast_2d(np.asarray(positions, float))
        if at.ndim != 2 or at.shape[1] not in (2, 3):
            raise InputError(f"positions has shape {at.shape}, but should be (n, 2) or (n, 3)")
        return self.select_local(to_metres(at, self.origin) if self.origin else at)

    def select_local(self, positions: NDArray[np.floating]) -> NDArray[np.int64]:
        """As `select`, but always in the dataset's metres."""
        return np.append(self._beams, NO_BEAM)[self._cells.index(positions)]
