"""The figures about places."""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.plotting.site_plan import draw_plan
from riskbeam.settings import Settings

Plan = dict[str, Numbers]  # a dataset's


@dataclass(frozen=True)
class Pixels:
    """Squares over some positions."""

    low: Floats
    side: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, positions: Floats, samples_each: int = 20) -> "Pixels":
        low, span = positions[:, :2].min(axis=0), np.ptp(positions[:, :2], axis=0)
        across = int(np.clip(np.sqrt(len(positions) / samples_each), 12, 160))
        side = max(span.max(), 1e-3) / across * 1.0001
        return cls(low, side, (int(span[1] / side) + 1, int(span[0] / side) + 1))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        (x, y), (rows, columns) = self.low, self.shape
        return x, x + self.side * columns, y, y + self.side * rows

    def index(self, positions: Floats) -> Indices:
        column, row = ((positions[:, :2] - self.low) / self.side).astype(np.intp).T
        return row * self.shape[1] + column

    def mean(self, positions: Floats, values: Numbers) -> Floats:
        pixel, size = self.index(positions), self.shape[0] * self.shape[1]
        total, count = np.bincount(pixel, values, size), np.bincount(pixel, minlength=size)
        return np.where(count > 0, total / np.maximum(count, 1), np.nan).reshape(self.shape)

    def commonest(self, positions: Floats, labels: Indices) -> Floats:
        base = int(labels.max()) + 1
        pairs, counts = np.unique(self.index(positions) * base + labels, return_counts=True)
        pixel, label = np.divmod(pairs[np.argsort(counts, kind="stable")], base)
        grid = np.full(self.shape, np.nan)
        grid.flat[pixel] = label  # the last one stays
        return grid


def site(plan: Plan, settings: Settings) -> Figure:
    figure = Figure(figsize=(4.4, 4.4))
    axes = figure.subplots()
    draw_plan(axes, plan["corners"], plan["building_height"], settings)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def by_estimate(pixels: Pixels, grid: Floats, label: str, whole: bool) -> Figure:
    figure = Figure(figsize=(4.4, 3.6), layout="compressed")
    axes = figure.subplots()
    low, high = np.nanpercentile(grid, [1, 99]) + np.array([-0.5, 0.5]) * whole
    colours = "viridis" if whole else "plasma"
    image = axes.imshow(grid, colours, extent=pixels.extent, origin="lower", vmin=low, vmax=high)
    ticks = MaxNLocator(integer=True, min_n_ticks=1) if whole else None
    figure.colorbar(image, label=label, ticks=ticks, extend="both")
    axes.set(xlabel="Estimated x (m)", ylabel="Estimated y (m)")
    return figure


def over_buildings(
    name: str, pixels: Pixels, grid: Floats, label: str, plan: Plan, settings: Settings
) -> Figure:
    """`name` is "served", "size" or "loss"."""
    figure = Figure(figsize=(5.2, 4.2), layout="compressed")
    axes, top = figure.subplots(), float(np.nanpercentile(grid, 99))
    colours, scale = {
        "served": ("RdYlBu", Normalize(0, 1)),
        "size": ("viridis", Normalize(1, max(top, 2))),
        "loss": ("plasma", PowerNorm(0.5, 0, max(top, 1e-3))),
    }[name]
    image = axes.imshow(grid, colours, scale, extent=pixels.extent, origin="lower", zorder=1)
    draw_plan(axes, plan["corners"], plan["building_height"], settings)
    station = settings.base_station.position or pixels.low
    corners = np.vstack([np.reshape(pixels.extent, (2, 2)).T, np.array(station)[:2]])
    margin = 0.04 * np.ptp(corners, axis=0).max()
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    if name == "served":
        figure.colorbar(image, label=label, format=PercentFormatter(1, symbol=" %"))
    else:
        figure.colorbar(image, label=label, extend="max")
    return figure
