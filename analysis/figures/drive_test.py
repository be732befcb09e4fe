"""The figures of a drive test: the deployed map under its rows, and where its model is wrong."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from riskbeam.arrays import Floats, Numbers
from riskbeam.beams.lookup import PixelGrid
from riskbeam.plotting.layers import Layer, explain, map_axes, map_figure
from riskbeam.plotting.site_plan import SitePlan, give_credit
from riskbeam.plotting.style import dot_size


def deployed(
    best: Layer, plan: SitePlan | None, credit: str, pixels: PixelGrid, lists: Numbers
) -> Figure:
    """`best` has the best measured beam of each row."""
    square = pixels.size * np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
    corners = np.clip(pixels.centres[:, None] + square, pixels.low, pixels.high)
    points, heard = np.asarray(best.places), np.isfinite(best.values)
    every = np.vstack([points, corners.reshape(-1, 2)])
    figure, axes = map_axes(np.array([every.min(axis=0), every.max(axis=0)]), plan)
    scale = best.scale.colours
    colours = {"cmap": scale.cmap, "norm": scale.norm, "rasterized": True}
    axes.add_collection(PolyCollection(corners, array=lists[:, 0], antialiased=False, **colours))  # type: ignore[arg-type]
    size, (x, y) = dot_size(len(heard)), points[heard].T
    style = {"edgecolors": "white", "linewidths": size / 40, "zorder": 3}
    axes.scatter(x, y, s=size, c=best.values[heard], **style, **colours)  # type: ignore[arg-type]
    title = f"Beam of the map (pixels{', first on the list' * (lists.shape[1] > 1)}),"
    title += "\nand best measured beam (dots)"
    _mark(axes, points[~heard], "nothing heard", "x")
    _mark(axes, points[pixels.index(points) < 0], "outside the map", "o")
    explain(figure, replace(best, title=title, values=best.values[heard]))
    give_credit(axes, credit)
    return figure


def disagreement(lost: Layer, plan: SitePlan | None, credit: str) -> Figure:
    order = np.argsort(lost.values)  # the worst on top
    places, values = np.asarray(lost.places)[order], lost.values[order]
    return map_figure(replace(lost, places=places, values=values), plan, credit)


def _mark(axes: Axes, points: Floats, name: str, marker: str) -> None:
    if len(points):
        (line,) = axes.plot(*points.T, marker, color="black", mfc="none", mew=0.6, zorder=4)
        line.set(label=f"{name}: {len(points):,} rows", rasterized=True)
