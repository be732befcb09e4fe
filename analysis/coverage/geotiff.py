"""`coverage.tif`: a pixel for each point of the grid, in the scene's own projection."""

import errno
import warnings
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine
from rasterio.windows import Window

from riskbeam.arrays import Floats
from riskbeam.geodesy import Frame
from riskbeam.simulate.network.service import NO_CELL, Service

BANDS = ("rsrp_dbm", "sinr_db", "best_cell")  # and then each cell's RSRP
CACHE_BYTES = 1 << 23  # GDAL's, which would otherwise grow with the file


class GeoTiff:
    """Positions come with x changing fastest, so one row at a time is held."""

    def __init__(
        self, folder: Path, first: Floats, counts: tuple[int, int], spacing: float,
        frame: Frame | None, cells: list[str],
    ) -> None:  # fmt: skip
        self._path, self._first, self._spacing = folder / "writing.tif", first, spacing
        (columns, self._rows), self._cells = counts, cells
        crs, unit, zero = frame.on_a_map() if frame else (None, 1.0, np.zeros(2))
        west, north = zero + (first + spacing * np.array([-0.5, self._rows - 0.5])) / unit
        self._row, self._at = np.full((len(BANDS) + len(cells), 1, columns), np.nan, np.float32), 0
        with warnings.catch_warnings(action="ignore"):  # of a scene that lies nowhere on Earth
            self._file = rasterio.open(
                self._path.resolve(), "w", "GTiff", columns, self._rows, len(self._row), crs,
                Affine(spacing / unit, 0, west, 0, -spacing / unit, north), "float32", np.nan,
                compress="deflate", zlevel=1, blockysize=1, interleave="band", bigtiff="if_safer",
            )  # fmt: skip

    def add(self, positions: Floats, service: Service) -> None:
        column, row = np.rint((positions[:, :2] - self._first) / self._spacing).astype(np.intp).T
        number = np.where(service.best_cell == NO_CELL, np.nan, service.best_cell + 1)
        values = np.vstack([service.rsrp_dbm, service.sinr_db, number, service.of_cells.T])
        with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES):
            for some in np.split(np.arange(len(row)), np.flatnonzero(np.diff(row)) + 1):
                self._go_to(row[some[0]])
                self._row[:, 0, column[some]] = values[:, some]

    def _go_to(self, row: int) -> None:
        while self._at < row:
            self._at += 1
            self._file.write(
                self._row, window=Window(0, self._rows - self._at, self._row.shape[2], 1)
            )
            self._row[:] = np.nan

    def finished(self, credit: str) -> Path:
        with self._file as file:
            self._go_to(self._rows)
            file.descriptions = (*BANDS, *(f"rsrp_dbm_{name}" for name in self._cells))
            file.units = ("dBm", "dB", "", *["dBm"] * len(self._cells))
            file.update_tags(3, **{f"cell_{k}": name for k, name in enumerate(self._cells, 1)})
            file.update_tags(**({"TIFFTAG_COPYRIGHT": credit} if credit else {}))
        try:  # GDAL keeps a write that fails while closing to itself
            with rasterio.open(self._path.resolve()) as file:
                file.read(window=Window(0, 0, 1, 1))
        except rasterio.errors.RasterioError:
            raise OSError(errno.ENOSPC, "", str(self._path)) from None
        return self._path
