"""One quantity over a site, and its fixed figure. A report's interactive map shows the same."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.plotting.raster import Raster, show_grid
from riskbeam.plotting.scales import NO_PATH, Kinds, Scale
from riskbeam.plotting.site_plan import SitePlan, give_credit
from riskbeam.plotting.style import dot_size, new_figure

DARK = -np.inf  # the value where nothing arrives; NaN is where there is no position
MOST_LISTED = 18  # kinds in a legend
FEW_PIXELS = 300  # so few on a wide raster would be specks, and are drawn as dots


class Words(NamedTuple):
    """What a reader is told of each place, in place of its value."""

    number: Indices  # into `texts`, with the shape of the values
    texts: Sequence[str]


@dataclass(frozen=True, eq=False)
class Layer:
    title: str
    scale: Scale | Kinds
    places: Raster | Floats  # pixels, or (n, 2) points
    values: Floats  # a grid, or (n,)
    about: str = ""
    words: Words | None = None
    aside: bool = False  # it is read out only while it is shown
    exact: bool = False  # a pixel's value is that of the position at its centre, and no mean

    @classmethod
    def of_pixels(
        cls, title: str, scale: Scale | Kinds, grid: Floats, raster: Raster, visited: Mask
    ) -> "Layer":
        """Nothing arrives at a pixel that holds a position and has no value."""
        return cls(title, scale, raster, np.where(visited & np.isnan(grid), DARK, grid))

    @property
    def label(self) -> str:
        return self.title + f" ({self.scale.unit})" * bool(self.scale.unit)

    @property
    def box(self) -> Floats:
        if isinstance(self.places, Raster):
            return self.places.corners
        known = ~np.isnan(self.values)  # a row far off the scene has no value
        points = self.places[known] if known.any() else self.places
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def listed(self) -> list[tuple[str, str]]:
        """The names and colours of the kinds that occur, for a legend."""
        found = []
        if isinstance(self.scale, Kinds):
            shown = np.unique(self.values[np.isfinite(self.values)]).astype(int)
            found = [(self.scale.names[k], self.scale.palette[k]) for k in shown]
        return found + [("nothing arrives", NO_PATH)] * bool((self.values == DARK).any())


def paint(axes: Axes, layer: Layer) -> None:
    """Pixels go under the buildings, and dots over them."""
    colours, places, values = layer.scale.colours, layer.places, layer.values
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    if isinstance(places, Raster):
        filled = ~np.isnan(values)
        if filled.sum() > min(FEW_PIXELS, filled.size // 10):
            dark, pixels = np.where(values == DARK, 0, np.nan), {"interpolation": "nearest"}
            show_grid(axes, dark, places.corners, cmap=ListedColormap([NO_PATH]), **pixels)
            show_grid(axes, values, places.corners, **style, **pixels)
            return
        places, values = places.centres[filled], values[filled]
    size, few = dot_size(len(values)), len(values) <= FEW_PIXELS
    rims: dict[str, Any] = {"edgecolors": "black", "lw": 0.4 * few, "zorder": 3, "rasterized": True}
    if not few:  # a rim for each would hide the next, and without any the palest would vanish
        axes.scatter(*places[~np.isnan(values)].T, s=2 * size, c="0.4", **rims)  # type: ignore[misc]
    axes.scatter(*places[values == DARK].T, s=size, c=NO_PATH, **rims)  # type: ignore[misc]
    lit = np.isfinite(values)
    axes.scatter(*places[lit].T, s=size, c=values[lit], **style, **rims)  # type: ignore[misc]


def explain(figure: Figure, layer: Layer) -> None:
    """Adds the colour bar or a legend of kinds, and beneath them one of all that is marked."""
    scale, listed = layer.scale, layer.listed
    if isinstance(scale, Scale):
        ticks = MaxNLocator(7, steps=[1, 2, 5, 10], integer=not scale.digits, min_n_ticks=1)
        bar = figure.colorbar(scale.colours, ax=figure.axes, extend=scale.extend, ticks=ticks)
        bar.set_label(layer.label + "; the line is the target" * (scale.mark is not None))
        if scale.mark is not None:
            bar.ax.axhline(scale.mark, color="black", lw=1)
    keys = [Patch(color=colour, label=f" {name[:40]}") for name, colour in listed]
    if isinstance(scale, Kinds) and 0 < len(keys) <= MOST_LISTED:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        for text in figure.axes[0].legend(handles=keys, title=layer.title, **beside).get_texts():
            text.set_parse_math(False)
    marks = [*figure.axes[0].get_legend_handles_labels()[0], *keys * isinstance(scale, Scale)]
    if marks:
        figure.legend(handles=marks, loc="outside lower center", ncols=3 - (len(marks) == 4))


def map_axes(box: Numbers, plan: SitePlan | None) -> tuple[Figure, Axes]:
    """They hold the box, and any stations. A bare street is stretched, so that it can be read."""
    figure, axes = new_figure(5.6, 4.4, layout="compressed")
    if plan:
        plan.draw(axes, box)
    span = np.maximum(np.ptp(box, axis=0), 1e-3)
    if not plan:
        x, y = np.transpose([box[0] - 0.03 * span, box[1] + 0.03 * span])
        axes.set(xlim=x, ylim=y, xlabel="x (m)", ylabel="y (m)")
    axes.set_autoscale_on(False)
    stretched = not (plan and plan.has_buildings) and span.max() > 4 * span.min()
    axes.set_aspect("auto" if stretched else "equal")
    return figure, axes


def map_figure(
    layer: Layer, plan: SitePlan | None, credit: str = "", estimated: bool = False
) -> Figure:
    """`estimated` says that the positions are the users' estimates."""
    figure, axes = map_axes(layer.box, plan)
    aspect = axes.get_aspect()
    paint(axes, layer)
    axes.set_aspect(aspect)
    explain(figure, layer)
    give_credit(axes, credit)
    if estimated:
        axes.set(xlabel="Estimated x (m)", ylabel="Estimated y (m)")
    return figure
