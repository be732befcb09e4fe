"""Which pixels a beam map gets. The settings and the stored files call them cells."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from riskbeam.arrays import Floats
from riskbeam.beams.lookup import PixelGrid
from riskbeam.errors import InputError
from riskbeam.settings import Region

MOST_PIXELS = 2_000_000


def _require_few(count: float, size: float) -> None:
    if count > MOST_PIXELS:
        raise InputError(
            f"pixels of {size:g} m pass the limit of {MOST_PIXELS:,} pixels; raise beam_map.cell"
        )


def require_pixels_fit(region: Region | None, size: float | None) -> None:
    if region and size:
        _require_few(np.ceil(np.ptp(region.box, axis=0) / size).prod(), size)


def pixels_over(region: Region, size: float) -> PixelGrid:
    """Those that touch the region."""
    require_pixels_fit(region, size)
    low, high = region.box
    empty = PixelGrid(tuple(low.tolist()), tuple(high.tolist()), size, np.zeros(0, np.int64))
    grid = np.indices((empty.last + 1).tolist()).reshape(2, -1).T
    touches = np.zeros(len(grid), bool)
    for probe in _square(3) / 2:
        touches |= region.contains(low + (grid + probe) * size)
    return _pixels(empty, grid[touches])


def pixels_near(rows: Floats, neighbours: int, size: float | None, box: Floats | None) -> PixelGrid:
    """Pixels about as wide as a neighbourhood of the (n, 2) training rows, where there are rows."""
    places, repeats = np.unique(rows, axis=0, return_counts=True)
    tree = KDTree(places)
    radius = float(np.median(tree.query(places, [min(neighbours + 1, len(places))])[0])) or 1.0
    usual = 1.25 * radius
    if len(places) > 1 and (typical := np.median(repeats)) >= 2:  # spots, each measured often
        spots = min(math.ceil(neighbours / typical), len(places) - 1)
        radius = float(np.median(tree.query(places, [spots + 1])[0]))
        usual = radius / 2
    size = size or float(f"{usual:.2g}")
    reach = max(radius, size)
    low, high = (places.min(axis=0) - reach, places.max(axis=0) + reach) if box is None else box
    empty = PixelGrid(tuple(low.tolist()), tuple(high.tolist()), size, np.zeros(0, np.int64))

    side = math.ceil(reach / size)  # of a block of pixels; only blocks next to a row can count
    blocks = np.unique(np.floor((places - low) / (side * size)).astype(np.int64), axis=0)
    blocks = np.unique((blocks[:, None] + _square(3) - 1).reshape(-1, 2), axis=0)
    _require_few(math.inf if empty.last.max() >= 1 << 31 else len(blocks) * side**2, size)
    near = (blocks[:, None] * side + _square(side)).reshape(-1, 2)
    near = near[((near >= 0) & (near <= empty.last)).all(axis=1)]
    return _pixels(empty, near[tree.query(low + (near + 0.5) * size)[0] <= reach])


def _pixels(grid: PixelGrid, chosen: NDArray[np.int64]) -> PixelGrid:
    return PixelGrid(grid.low, grid.high, grid.size, np.sort((chosen[:, 0] << 32) | chosen[:, 1]))


def _square(side: int) -> NDArray[np.int64]:
    return np.indices((side, side)).reshape(2, -1).T
