"""A table from position to beams: the policy to deploy. It needs NumPy alone, and
pyproj for degrees in the projection of a scene."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskbeam.arrays import Complexes, Floats, Indices, Numbers
from riskbeam.beams.codebooks import Codebook
from riskbeam.errors import InputError
from riskbeam.geodesy import Frame

NO_BEAM = -1
GRID_FROM, MOST_SQUARES = 1000, 1 << 18  # positions in one call; squares of the rectangle


@dataclass(frozen=True)
class PixelGrid:
    """Some of the squares of a grid over a rectangle."""

    low: tuple[float, float]
    high: tuple[float, float]
    size: float
    keys: NDArray[np.int64]  # sorted; column * 2**32 + row

    def index(self, positions: Numbers) -> Indices:
        """The pixel of each (n, 2 or 3) position, or -1."""
        x, y = positions[:, 0].astype(float), positions[:, 1].astype(float)
        inside = (x >= self.low[0]) & (x <= self.high[0]) & (y >= self.low[1]) & (y <= self.high[1])
        column, row = (
            np.minimum((np.where(inside, at, low) - low) / self.size, last).astype(np.int64)
            for at, low, last in zip((x, y), self.low, self.last, strict=True)
        )
        if len(x) >= GRID_FROM and self._grid is not None:
            return np.where(inside, self._grid.take(column * self._grid.shape[1] + row), -1)
        key = (column << 32) | row
        at = np.minimum(np.searchsorted(self.keys, key), len(self.keys) - 1)
        return np.where(inside & (self.keys[at] == key), at, -1)

    @cached_property
    def _grid(self) -> Indices | None:
        """Each square's pixel, which is quicker than a search; None for a rectangle too large."""
        shape, at = self.last + 1, self.columns_and_rows
        if shape.prod(dtype=float) > MOST_SQUARES or ((at < 0) | (at >= shape)).any():
            return None
        grid = np.full(shape, -1)
        grid[tuple(at.T)] = np.arange(len(at))
        return grid

    @property
    def last(self) -> NDArray[np.int64]:
        """The last column and row. The rectangle's far edges belong to them."""
        count = np.ceil(np.subtract(self.high, self.low) / self.size - 1e-9)
        return np.maximum(count.astype(np.int64) - 1, 0)

    @property
    def columns_and_rows(self) -> NDArray[np.int64]:
        return np.stack([self.keys >> 32, self.keys & 0xFFFFFFFF], axis=1)

    @property
    def centres(self) -> Floats:
        return np.add(self.low, (self.columns_and_rows + 0.5) * self.size)


@dataclass(frozen=True, eq=False)
class BeamMap:
    _pixels: PixelGrid = field(repr=False)
    _lists: NDArray[np.int64] = field(repr=False)  # (pixels, most), padded with -1
    _codebook: Codebook | None = field(repr=False)
    origin: tuple[float, float] | None  # latitude and longitude of x = y = 0, if any
    certified: bool
    upper_bound: float
    target: float
    failed_assumption: str | None = None
    _projection: str | None = field(default=None, repr=False)
    # Of a network: the cell and the beam that each number of `select` and `shortlist` stands for.
    actions: tuple[tuple[str, int], ...] | None = field(default=None, repr=False)

    @property
    def _frame(self) -> Frame | None:
        """Of a map that takes latitudes and longitudes."""
        return Frame.of(self.origin, self._projection)

    @property
    def codebook(self) -> Complexes | None:
        """(beams, antennas); None for measured beams."""
        return None if self._codebook is None else self._codebook.weights

    @property
    def most(self) -> int:
        """The longest shortlist that was allowed; 1 for a map of single beams."""
        return self._lists.shape[1]

    def select(self, positions: ArrayLike) -> NDArray[np.int64]:
        """The beam for each row of x, y (and z, ignored); -1 outside the certified area.

        A map made from latitudes and longitudes takes those instead.
        """
        return self._single(self._look_up(positions, local=False))

    def shortlist(self, positions: ArrayLike) -> NDArray[np.int64]:
        """(n, most) beams to measure, best first and padded with -1; all -1 outside."""
        return self._look_up(positions, local=False)

    def select_local(self, positions: ArrayLike) -> NDArray[np.int64]:
        """As `select`, but always in the dataset's metres."""
        return self._single(self._look_up(positions, local=True))

    def shortlist_local(self, positions: ArrayLike) -> NDArray[np.int64]:
        """As `shortlist`, but always in the dataset's metres."""
        return self._look_up(positions, local=True)

    def _single(self, lists: NDArray[np.int64]) -> NDArray[np.int64]:
        if self.most > 1:
            raise InputError(
                "this beam map holds shortlists, and one beam of each is not what was certified; "
                "call shortlist(positions), or calibrate with beams.shortlist=1"
            )
        return lists[:, 0]

    @cached_property
    def _padded(self) -> NDArray[np.int64]:
        return np.vstack([self._lists, np.full(self.most, NO_BEAM)])

    def _look_up(self, positions: ArrayLike, local: bool) -> NDArray[np.int64]:
        at = np.atleast_2d(np.asarray(positions, float))
        if at.ndim != 2 or at.shape[1] not in (2, 3):
            raise InputError(f"positions has shape {at.shape}, but should be (n, 2) or (n, 3)")
        frame = None if local else self._frame
        index = self._pixels.index(frame.to_metres(at) if frame else at)
        if self.origin and len(at) and (slip := self._slip(at, index, local)):
            warnings.warn(slip, stacklevel=3)
        return self._padded[index]

    def _slip(self, given: Floats, index: Indices, local: bool) -> str | None:
        assert self.origin and self._frame
        if local and self._frame.look_like_degrees(given):
            return "these positions look like degrees, but are read as metres; call shortlist"
        if local or index.max() >= 0 or (np.abs(given[:, :2] - self.origin) < 1).all(axis=1).any():
            return None
        return (
            f"no position lies near this map, which takes (latitude, longitude) around "
            f"{self.origin}; for x and y in metres, call shortlist_local or select_local"
        )
