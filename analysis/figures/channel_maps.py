"""Maps of path gain, delay spread and line of sight, from a file of any size."""

from dataclasses import dataclass

import h5py
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from riskbeam.arrays import Floats
from riskbeam.plotting.site_plan import draw_plan
from riskbeam.plotting.style import save_figure
from riskbeam.settings import Settings
from riskbeam.store.folder import ResultFolder

MAPS = ("map_path_gain", "map_delay_spread", "map_line_of_sight")
MOST_PIXELS = 400
BLOCK = 1 << 16
_DARK = "#f3d9d2"
_SIGHT = {"no path": _DARK, "no line of sight": "#2b5c8a", "line of sight": "#f2b134"}


@dataclass(frozen=True)
class Raster:
    """Means over the positions in each pixel; NaN where there is none."""

    extent: tuple[float, float, float, float]
    gain_db: Floats  # also NaN where no path arrives
    spread_ns: Floats  # likewise
    sight: Floats  # 0, 1 or 2, as in `_SIGHT`
    reached: int
    in_sight: int


def raster_of(file: h5py.File, box: Floats, spacing: float | None) -> Raster:
    n, span = len(file["position"]), np.ptp(box, axis=0)
    if spacing:  # whole steps of the grid, or the pixels would beat with it
        side = spacing * max(1, np.ceil(span.max() / spacing / MOST_PIXELS))
        low = box[0] - spacing / 2
    else:
        side = max(span.max(), 1) / np.clip(np.sqrt(n) / 2, 50, MOST_PIXELS)
        low = box[0] - side / 2
    columns, rows = (np.floor((box[1] - low) / side).astype(int) + 1).tolist()
    sums = np.zeros((5, rows * columns))
    for at in (slice(start, start + BLOCK) for start in range(0, n, BLOCK)):
        x, y = np.floor((file["position"][at, :2] - low) / side).astype(int).T
        lit = file["path_count"][at] > 0
        values = [file[name][at] for name in ("path_gain", "delay_spread", "line_of_sight")]
        for total, weights in zip(sums, [None, lit, *values], strict=True):
            total += np.bincount(y * columns + x, weights, len(total))
    count, lit, gain, spread, direct = sums.reshape(5, rows, columns)
    reached = np.where(lit > 0, lit, np.nan)
    return Raster(
        (low[0], low[0] + side * columns, low[1], low[1] + side * rows),
        10 * np.log10(np.where(gain > 0, gain, np.nan) / reached),
        1e9 * spread / reached,
        np.where(count > 0, 1.0 * (2 * lit >= count) + (2 * direct >= count), np.nan),
        int(lit.sum()),
        int(direct.sum()),
    )


def draw_maps(
    folder: ResultFolder, raster: Raster, corners: Floats, heights: Floats, settings: Settings
) -> None:
    shown = [
        (raster.gain_db, "path gain (dB)", "viridis"),
        (raster.spread_ns, "RMS delay spread (ns)", "plasma"),
        (None, "", ""),
    ]
    for name, style in zip(MAPS, shown, strict=True):
        save_figure(folder, name, _map, raster, corners, heights, settings, *style)


def _map(
    raster: Raster, corners: Floats, heights: Floats, settings: Settings,
    values: Floats | None, label: str, colours: str,
) -> Figure:  # fmt: skip
    width, depth = np.ptp(corners, axis=0)
    figure = Figure(figsize=(6, 0.9 + np.clip(4.5 * depth / width, 1.8, 5.5)))
    axes = figure.subplots()

    def show(image: Floats, cmap: str | ListedColormap, low: float, high: float) -> AxesImage:
        return axes.imshow(
            image, cmap, vmin=low, vmax=high, extent=raster.extent, origin="lower",
            interpolation="nearest", zorder=3,
        )  # fmt: skip

    kinds = _SIGHT if values is None else {"no path": _DARK}
    show(raster.sight, ListedColormap(list(kinds.values())), -0.5, 2.5)
    if values is not None and np.isfinite(values).any():
        low, high = np.nanpercentile(values, [1, 99])
        image = show(values, colours, low, max(high, low + 0.1))
        figure.colorbar(image, label=label, shrink=0.8, extend="both")
    draw_plan(axes, corners, heights, settings)
    patches = [Patch(color=colour, label=name) for name, colour in kinds.items()]
    handles = [*patches, *axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
