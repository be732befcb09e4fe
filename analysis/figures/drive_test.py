"""The figures of a drive test: the deployed map over its rows, and where its model is wrong."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riskbeam.analysis.studies.accuracy import HeldOutRows
from riskbeam.arrays import Floats, Numbers
from riskbeam.beams.lookup import NO_BEAM, PixelGrid
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.plotting.style import dot_size, new_figure

FEWEST_DB = 3.0  # at the top of the colour scale


def deployed(rows: HeldOutRows, plan: SitePlan | None, pixels: PixelGrid, lists: Numbers) -> Figure:
    first = lists[:, 0]
    square = pixels.size * np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
    corners = np.clip(pixels.centres[:, None] + square, pixels.low, pixels.high)
    figure, axes = _ground(plan, np.vstack([rows.position, corners.reshape(-1, 2)]))
    heard, outside = rows.best != NO_BEAM, pixels.index(rows.position) < 0
    ends = np.percentile(rows.best[heard], [2, 98], method="nearest") if heard.any() else first
    low, high = min(first.min(), *ends), max(first.max(), *ends)
    colours = {"cmap": "turbo", "norm": Normalize(low - 0.5, high + 0.5), "rasterized": True}
    axes.add_collection(PolyCollection(corners, array=first, antialiased=False, **colours))  # type: ignore[arg-type]
    size = dot_size(len(heard))
    x, y = rows.position[heard].T
    style = {"edgecolors": "white", "linewidths": size / 40, "zorder": 3}
    dots = axes.scatter(x, y, s=size, c=rows.best[heard], **style, **colours)  # type: ignore[arg-type]
    label = f"Beam of the map (cells{', first on the list' * (lists.shape[1] > 1)}),"
    ticks = MaxNLocator(integer=True, min_n_ticks=1)
    figure.colorbar(dots, label=f"{label}\nand best measured beam (dots)", ticks=ticks)
    _mark(axes, rows.position[~heard], "nothing heard", "x")
    _mark(axes, rows.position[outside], "outside the map", "o")
    return figure


def disagreement(rows: HeldOutRows, plan: SitePlan | None) -> Figure:
    figure, axes = _ground(plan, rows.position)
    heard = np.flatnonzero(rows.best != NO_BEAM)
    order = heard[np.argsort(rows.lost_db[heard])]  # the worst on top
    lost = rows.lost_db[order]
    top = max(FEWEST_DB, min(float(np.percentile(np.append(lost, 0), 99)), 20))
    (x, y), size = rows.position[order].T, dot_size(len(order))
    dots = axes.scatter(x, y, size, lost, cmap="plasma_r", vmin=0, vmax=top, lw=0, zorder=3)
    dots.set_rasterized(True)
    figure.colorbar(dots, label="Measured loss of the\nmodel's best beam (dB)", extend="max")
    _mark(axes, rows.position[rows.best == NO_BEAM], "nothing heard", "x")
    return figure


def _ground(plan: SitePlan | None, shown: Floats) -> tuple[Figure, Axes]:
    """Axes that hold the points. A street is stretched to a shape that can be read."""
    span = np.maximum(np.ptp(shown, axis=0), 1e-3)
    stretched = not plan and span.max() > 4 * span.min()
    figure, axes = new_figure(5.2, 4.0, layout="compressed")
    if plan:
        plan.draw(axes)
        span = np.maximum(span, span.max() / 2)
    middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
    x, y = np.transpose([middle - 0.54 * span, middle + 0.54 * span])
    axes.set(
        xlim=x, ylim=y, xlabel="x (m)", ylabel="y (m)", aspect="auto" if stretched else "equal"
    )
    return figure, axes


def _mark(axes: Axes, points: Floats, name: str, marker: str) -> None:
    if len(points):
        (line,) = axes.plot(*points.T, marker, color="black", mfc="none", mew=0.6, zorder=4)
        line.set(label=f"{name}: {len(points):,} rows", rasterized=True, gid="marked")
        marked = [each for each in axes.lines if each.get_gid()]
        axes.legend(handles=marked, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
