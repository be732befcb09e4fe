"""Maps of path gain, delay spread and line of sight, from a file of any size."""

from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np

from riskbeam.arrays import Floats, slices
from riskbeam.plotting import scales
from riskbeam.plotting.layers import Layer, map_figure
from riskbeam.plotting.raster import Raster
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.plotting.style import figure_bytes

MAPS = ("map_path_gain", "map_delay_spread", "map_line_of_sight")
BLOCK = 1 << 16


@dataclass(frozen=True)
class ChannelMaps:
    """Means over the positions in each pixel; NaN where there is none."""

    raster: Raster
    gain_db: Floats  # also NaN where no path arrives
    spread_ns: Floats  # likewise
    sight: Floats  # 0, 1 or 2, as in `scales.SIGHT`
    reached: int
    in_sight: int


def maps_of(file: h5py.File, box: Floats, spacing: float | None) -> ChannelMaps:
    raster = Raster.around(box, n := len(file["position"]), spacing)
    count, lit, gain, spread, direct = sums = np.zeros((5, *raster.shape))
    for at in slices(n, BLOCK):
        values = [file[name][at] for name in ("path_gain", "delay_spread", "line_of_sight")]
        sums += raster.totals(file["position"][at], file["path_count"][at] > 0, *values)
    reached = np.where(lit > 0, lit, np.nan)
    return ChannelMaps(
        raster,
        10 * np.log10(np.where(gain > 0, gain, np.nan) / reached),
        1e9 * spread / reached,
        np.where(count > 0, 1.0 * (2 * lit >= count) + (2 * direct >= count), np.nan),
        int(lit.sum()),
        int(direct.sum()),
    )


def draw_maps(maps: ChannelMaps, plan: SitePlan) -> dict[str, bytes]:
    layer = partial(Layer.of_pixels, raster=maps.raster, visited=np.isfinite(maps.sight))
    layers = (
        layer("Path gain, with one antenna's pattern", scales.PATH_GAIN, maps.gain_db),
        layer("RMS delay spread", scales.DELAY_SPREAD, maps.spread_ns),
        layer("", scales.SIGHT, maps.sight),
    )
    files: dict[str, bytes] = {}
    for name, each in zip(MAPS, layers, strict=True):
        files |= figure_bytes(name, map_figure, each, plan)
    return files
