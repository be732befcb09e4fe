"""Maps of path gain, delay spread and line of sight, from a file of any size."""

from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from riskbeam.arrays import Floats, slices
from riskbeam.plotting.raster import Raster, show_grid
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.plotting.style import figure_bytes, new_figure

MAPS = ("map_path_gain", "map_delay_spread", "map_line_of_sight")
BLOCK = 1 << 16
NO_PATH = "#f3d9d2"
_SIGHT = {"no path": NO_PATH, "no line of sight": "#2b5c8a", "line of sight": "#f2b134"}


@dataclass(frozen=True)
class ChannelMaps:
    """Means over the positions in each pixel; NaN where there is none."""

    raster: Raster
    gain_db: Floats  # also NaN where no path arrives
    spread_ns: Floats  # likewise
    sight: Floats  # 0, 1 or 2, as in `_SIGHT`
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
    return (
        figure_bytes(MAPS[0], _map, maps, plan, maps.gain_db, "path gain (dB)", "viridis")
        | figure_bytes(MAPS[1], _map, maps, plan, maps.spread_ns, "RMS delay spread (ns)", "plasma")
        | figure_bytes(MAPS[2], _map, maps, plan, None, "", "")
    )


def _map(
    maps: ChannelMaps, plan: SitePlan, values: Floats | None, label: str, colours: str
) -> Figure:
    width, depth = np.ptp(plan.corners, axis=0)
    figure, axes = new_figure(6, 0.9 + np.clip(4.5 * depth / width, 1.8, 5.5))
    show = partial(show_grid, axes, corners=maps.raster.corners, interpolation="nearest", zorder=3)
    kinds = _SIGHT if values is None else {"no path": NO_PATH}
    show(maps.sight, cmap=ListedColormap(list(kinds.values())), vmin=-0.5, vmax=2.5)
    if values is not None and np.isfinite(values).any():
        low, high = np.nanpercentile(values, [1, 99])
        image = show(values, cmap=colours, vmin=low, vmax=max(high, low + 0.1))
        figure.colorbar(image, label=label, shrink=0.8, extend="both")
    plan.draw(axes)
    patches = [Patch(color=colour, label=name) for name, colour in kinds.items()]
    handles = [*patches, *axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
