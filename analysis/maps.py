"""The figures about places."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from riskbeam.settings import Settings
from riskbeam.site_plan import draw_plan


def site(plan: dict[str, NDArray[Any]], settings: Settings) -> Figure:
    figure = Figure(figsize=(4.4, 4.4))
    axes = figure.subplots()
    draw_plan(axes, plan["corners"], plan["building_height"], settings)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def chosen_beam(positions: NDArray[Any], beams: NDArray[Any]) -> Figure:
    """Each pixel shows its most frequent beam."""
    pixel, shape, extent = _pixels(positions)
    pairs, counts = np.unique(np.stack([pixel, beams[: len(pixel)]]), axis=1, return_counts=True)
    grid = np.full(shape, np.nan)
    for at, beam in pairs.T[np.argsort(counts, kind="stable")]:
        grid.flat[at] = beam
    return _map(grid, extent, "Beam chosen", "viridis", MaxNLocator(integer=True, min_n_ticks=1))


def loss(positions: NDArray[Any], losses: NDArray[Any]) -> Figure:
    pixel, shape, extent = _pixels(positions)
    total, count = (
        np.bincount(pixel, w, shape[0] * shape[1]) for w in (losses[: len(pixel)], None)
    )
    mean = np.where(count > 0, total / np.maximum(count, 1), np.nan)
    return _map(mean.reshape(shape), extent, "Mean loss", "plasma", None)


def _pixels(positions: NDArray[Any]) -> tuple[NDArray[np.intp], tuple[int, int], list[float]]:
    """Square pixels, with about twenty samples each."""
    low, span = positions[:, :2].min(axis=0), np.ptp(positions[:, :2], axis=0)
    side = max(span.max(), 1e-3) / int(np.clip(np.sqrt(len(positions) / 20), 12, 100)) * 1.0001
    column, row = ((positions[:, :2] - low) / side).astype(np.intp).T
    shape = (int(row.max()) + 1, int(column.max()) + 1)
    extent = [low[0], low[0] + side * shape[1], low[1], low[1] + side * shape[0]]
    return row * shape[1] + column, shape, extent


def _map(grid: NDArray[Any], extent: Any, label: str, colours: str, ticks: Any) -> Figure:
    figure = Figure(figsize=(4.4, 3.6), layout="compressed")
    axes = figure.subplots()
    low, high = np.nanpercentile(grid, [1, 99]) + np.array([-0.5, 0.5]) * (ticks is not None)
    image = axes.imshow(grid, colours, extent=extent, origin="lower", vmin=low, vmax=high)
    figure.colorbar(image, label=label, ticks=ticks, extend="both")
    axes.set(xlabel="Estimated x (m)", ylabel="Estimated y (m)")
    return figure
