"""The layers of the interactive map. Each place in them is one row of `coverage.csv`."""

import math

import numpy as np

from riskbeam.analysis.map.site_map import MOST_DOTS
from riskbeam.arrays import Floats, Mask, Numbers
from riskbeam.plotting import scales
from riskbeam.plotting.layers import DARK, Layer
from riskbeam.plotting.raster import Raster
from riskbeam.settings import Region
from riskbeam.simulate.network.service import NO_CELL, Service
from riskbeam.simulate.streaming.places import grid_over

# These keep a page under 10 MB.
MOST_PIXELS = 400_000
MOST_VALUES = 1_200_000  # of the single cells' RSRP
MOST_CELLS = 36  # that get a layer each

GridOver = tuple[Region, float]  # with its spacing


class _Thinned:
    """So many columns of at most so many rows, taken at even steps."""

    def __init__(self, grid: GridOver | None, count: int, most: int, columns: int) -> None:
        self._raster, self._seen, self._xy = None, 0, list[Floats]()
        self.step = max(-(-count // min(most, MOST_DOTS)), 1)
        shape: tuple[int, ...] = (-(-count // self.step),)
        if grid:
            (first, counts), self._spacing = grid_over(*grid), grid[1]
            self.step = max(math.isqrt(math.prod(counts) // most), 1)
            while np.ceil(np.divide(counts, self.step)).prod() > most:
                self.step += 1
            side, last = self.step * self._spacing, np.subtract(counts, 1) // self.step
            self._raster = Raster(first - side / 2, first + last * side, side)
            self._first, shape = first, self._raster.shape
        self.values = np.full((*shape, columns), np.nan)

    def add(self, xy: Floats, values: Floats) -> None:
        if self._raster:
            steps = np.rint((xy - self._first) / self._spacing).astype(np.intp)
            taken = (steps % self.step == 0).all(axis=1)
            column, row = steps[taken].T // self.step
            self.values[row, column] = values[taken]
            return
        taken = (self._seen + np.arange(len(xy))) % self.step == 0
        start = -(-self._seen // self.step)
        self.values[start : start + taken.sum()] = values[taken]
        self._xy.append(xy[taken])
        self._seen += len(xy)

    def layer(
        self, column: int, title: str, scale: scales.Scale | scales.Kinds, about: str, aside: bool
    ) -> Layer:
        places = self._raster or np.vstack(self._xy)
        left_out = f" The map holds one position in {self.step}{' each way' * bool(self._raster)}."
        about += left_out * (self.step > 1)
        return Layer(title, scale, places, self.values[..., column], about, None, aside, exact=True)


class CoverageLayers:
    def __init__(self, grid: GridOver | None, count: int, names: list[str], beams: int) -> None:
        self._names, self._beams = names, beams
        self._best = _Thinned(grid, count, MOST_PIXELS, 5)
        self._of_cells = None
        if 1 < len(names) <= MOST_CELLS:
            most = min(MOST_VALUES // len(names), MOST_PIXELS)
            self._of_cells = _Thinned(grid, count, most, len(names))

    def add(
        self, positions: Floats, blocked: Mask, service: Service, beam: Numbers,
        margin: Numbers | None,
    ) -> None:  # fmt: skip
        """`beam` is the best cell's best, and `margin` (n, cells) half of a twin's intervals."""
        best, xy = service.best_cell, positions[:, :2]
        own = np.full(len(xy), np.nan) if margin is None else margin[np.arange(len(xy)), best]
        # Where no user can be, a blank says nothing of the signal.
        blank = np.where(np.isfinite(positions[:, 2]) & ~blocked, DARK, np.nan)[:, None]
        values = np.column_stack([service.rsrp_dbm, service.sinr_db, best, beam, own])
        self._best.add(xy, np.where((best == NO_CELL)[:, None], blank, values))
        if self._of_cells:
            self._of_cells.add(xy, np.where(np.isnan(service.of_cells), blank, service.of_cells))

    def finished(self) -> list[Layer]:
        columns: list[tuple[str, scales.Scale | scales.Kinds, str]] = [
            ("RSRP", scales.RSRP, "Of the best cell, through its best beam."),
            ("SINR", scales.SINR, "Of the best cell."),
            ("Best cell", scales.of_cells(self._names), "The cell with the highest RSRP."),
            ("Best beam", scales.of_beams(np.arange(self._beams)), "Of the best cell."),
            ("Margin", scales.MARGIN, "Nine readings in ten should lie within ± this of the RSRP."),
        ]
        wanted = (1, 1, 1, self._beams > 1, np.isfinite(self._best.values[..., 4]).any())
        layers = [self._best.layer(k, *each, False) for k, each in enumerate(columns) if wanted[k]]
        for k, name in enumerate(self._names if self._of_cells else ()):
            assert self._of_cells
            about = "Of this cell alone, through its best beam."
            layers.append(self._of_cells.layer(k, f"RSRP of {name}", scales.RSRP, about, True))
        return layers
