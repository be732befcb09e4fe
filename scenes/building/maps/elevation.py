"""The ground's height from a GeoTIFF, on a grid in the scene's frame."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from scipy import ndimage

from riskbeam.arrays import Floats, Mask
from riskbeam.errors import InputError
from riskbeam.geodesy import Frame, from_degrees_to, transformed
from riskbeam.scenes.building.maps.locating import datum_warnings, in_words
from riskbeam.scenes.building.maps.tags import FOOT
from riskbeam.store.staleness import digest_of_numbers

MOST_NODES = 400_000
ON_EARTH = (-500.0, 9000.0)  # metres; anything else marks a pixel that has no height
_UNITS = {"f(oo|ee)?t": FOOT, r"\bdm|deci": 0.1, r"\bcm|centi": 0.01, r"\bmm|milli": 0.001}
CLIFF = 6.0  # a slope from one sample to the next that real ground seldom has
WIDEST_VOID = 50.0  # metres from a building to the nearest height


@dataclass(frozen=True)
class Elevation:
    x: Floats
    y: Floats
    heights: Floats  # (y, x)
    pixel: float  # metres
    digest: str
    credit: str
    warnings: list[str]


def read_elevation(path: Path, frame: Frame, box: Floats, needed: Floats) -> Elevation:
    """Over as much of the box as the file covers. It must cover the (n, 2) points `needed`."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path.resolve(), driver="GTiff") as file,
        ):
            return _sampled(_Raster(path, file, frame), box, needed)
    except rasterio.errors.RasterioError:
        raise InputError(
            f"scene.terrain {path} is damaged, or is no GeoTIFF; convert it with "
            f"`gdal_translate {path.name} terrain.tif`"
        ) from None


class _Raster:
    def __init__(self, path: Path, file: "rasterio.DatasetReader", frame: Frame) -> None:
        self.path, self.file, self._frame = path, file, frame
        crs = pyproj.CRS(file.crs.to_wkt()) if file.crs else None
        if not crs or crs.is_engineering or file.transform.is_identity:
            raise InputError(
                f"scene.terrain {path} declares no coordinate system; assign the right one, as "
                f"with `gdal_translate -a_srs EPSG:CODE {path.name} terrain.tif`"
            )
        if file.count > 2 and file.dtypes[0] == "uint8":
            raise InputError(f"scene.terrain {path} is a picture; give a raster of heights")
        self.crs, self._transformer = crs, from_degrees_to(crs.to_2d())
        stated = [file.units[0] or "", *(axis.unit_name for axis in self.crs.axis_info[2:])]
        named = (k for words, k in _UNITS.items() if re.search(words, " ".join(stated).lower()))
        self._unit = next(named, 1.0)
        self.in_doubt = not any(stated) and "foot" in self.crs.axis_info[0].unit_name

    def pixels(self, xy: Floats) -> Floats:
        """Columns and rows, counted from the raster's corner."""
        east, north = transformed(self._transformer, self._frame.to_degrees(xy)[:, ::-1]).T
        a, b, c, d, e, f = (~self.file.transform)[:6]
        with np.errstate(invalid="ignore"):
            return np.column_stack([a * east + b * north + c, d * east + e * north + f])

    def holds(self, pixels: Floats) -> Mask:
        return ((pixels >= 0) & (pixels <= self.file.shape[::-1])).all(axis=1)

    def heights(self, pixels: Floats, thinning: int) -> tuple[Floats, str]:
        """NaN where there are none; and the digest of what was read."""
        file, inside = self.file, self.holds(pixels)
        low = np.maximum(pixels[inside].min(axis=0) - thinning, 0).astype(int)
        high = np.minimum(pixels[inside].max(axis=0) + thinning + 1, file.shape[::-1]).astype(int)
        counts = -((low - high) // thinning)
        window = rasterio.windows.Window(*low, *(high - low))
        read = file.read(1, window=window, out_shape=tuple(counts[::-1]), masked=True)
        read = read.astype(float).filled(np.nan)
        z = (read * file.scales[0] + file.offsets[0]) * self._unit
        z[~((z > ON_EARTH[0]) & (z < ON_EARTH[1]))] = np.nan
        at = (pixels[inside] - low) * counts / (high - low) + 0.5
        z = np.pad(z, 1, "reflect", reflect_type="odd")  # a slope goes on to the raster's rim
        found = np.full(len(pixels), np.nan)
        found[inside] = ndimage.map_coordinates(z, at.T[::-1], order=1)
        placed = [*file.transform[:6], *low, file.scales[0], file.offsets[0], self._unit]
        return found, digest_of_numbers(read, placed, list(file.crs.to_string().encode()))

    def uncovered(self, points: Floats, cause: str) -> InputError:
        latitude, longitude = self._frame.to_degrees(points[:1])[0]
        return InputError(
            f"scene.terrain {self.path} does not cover the map: {in_words((latitude, longitude))} "
            f"{cause}. Give a larger GeoTIFF, or take less of the map with scene.radius"
        )


def _sampled(raster: _Raster, box: Floats, needed: Floats) -> Elevation:
    if not (inside := raster.holds(raster.pixels(needed))).all():
        raise raster.uncovered(needed[~inside], "lies outside it")
    start, *ahead = raster.pixels(needed[0] + np.array([[0, 0], [1, 0], [0, 1]]))
    pixel = float(abs(np.linalg.det(ahead - start))) ** -0.5
    step = np.ceil(max(pixel / 2 - 0.01, 1, np.sqrt(np.ptp(box, axis=0).prod() / MOST_NODES)))
    x, y = (step * np.arange(low // step, high // step + 2) for low, high in box.T)
    nodes = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)
    pixels = raster.pixels(np.vstack([nodes, needed[:1]]))
    heights, digest = raster.heights(pixels, max(int(step / pixel / 4), 1))
    heights = heights[:-1].reshape(len(y), len(x))
    if (void := np.isnan(heights)).all():
        raise raster.uncovered(needed, "has no height in it")
    gap, nearest = ndimage.distance_transform_edt(void, return_indices=True)
    at = ((needed - [x[0], y[0]]) / step)[:, ::-1]
    if (far := step * gap[tuple(at.round().astype(int).T)] > WIDEST_VOID + 2 * step).any():
        raise raster.uncovered(needed[far], "has no height in it")
    rows, columns = _trimmed(void, np.floor(at.min(axis=0)) - 1, np.ceil(at.max(axis=0)) + 1)
    name, found = raster.path.name, datum_warnings(raster.path, raster.crs)
    if (share := void[rows, columns].mean()) > 0.01:
        found.append(f"{name} has no height for {share:.0%} of the ground, which takes the nearest")
    if raster.in_doubt:
        found.append(
            f"The coordinates of {name} are in feet, but its heights are read as metres. If they "
            f"are feet, say so with `gdal_edit -units ft {name}`"
        )
    stated = raster.file.tags().items()
    credit = "; ".join(text for key, text in stated if re.search("COPYRIGHT|LICEN", key.upper()))
    filled = heights[tuple(nearest)][rows, columns]
    rise = max(np.abs(np.diff(filled, axis=axis)).max() for axis in range(2))
    if rise > CLIFF * max(step, 5):
        found.append(
            f"{name} has a step of {rise:,.0f} m. If a value such as {filled.min():,.0f} stands "
            f"for no data, say so with `gdal_edit -a_nodata VALUE {name}`"
        )
    if raster.file.dtypes[0] == "uint8":
        found.append(f"{name} holds whole numbers up to 255; check that it is no shaded relief")
    return Elevation(x[columns], y[rows], filled, pixel, digest, credit[:500], found)


def _trimmed(void: Mask, first: Floats, last: Floats) -> tuple[slice, slice]:
    """Less the margins with no heights, but with the rows and columns from first to last."""
    low, high = [0, 0], [len(void) - 1, void.shape[1] - 1]
    while True:
        part = void[low[0] : high[0] + 1, low[1] : high[1] + 1]
        lines = (part[0], part[:, 0], part[-1], part[:, -1])
        shares = np.array([each.mean() for each in lines]) * [*(low < first), *(high > last)]
        if not shares.any():
            return slice(low[0], high[0] + 1), slice(low[1], high[1] + 1)
        side = int(shares.argmax())
        (low if side < 2 else high)[side % 2] += 1 if side < 2 else -1
