"""Maps of RSRP, SINR and the best cell, and the distributions of the first two."""

from typing import NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from riskbeam.analysis.coverage.tally import LEVELS, WORST, Levels, Tally
from riskbeam.analysis.figures.channel_maps import NO_PATH
from riskbeam.analysis.figures.maps import MOST_LISTED, of_cells
from riskbeam.plotting.raster import show_grid
from riskbeam.plotting.site_plan import SitePlan, give_credit
from riskbeam.plotting.style import figure_bytes, new_figure

CAPTIONS = {
    "coverage_rsrp": "RSRP of the best cell, through its best beam.",
    "coverage_sinr": "SINR of the best cell.",
    "coverage_best_cell": "The cell with the highest RSRP.",
    "coverage_rsrp_cdf": "The distribution of RSRP, over the positions that a cell reaches.",
    "coverage_sinr_cdf": "The distribution of SINR, over the same positions.",
}


class Scale(NamedTuple):
    """The same in every run, so that two maps can be compared."""

    label: str
    limits: tuple[float, float]
    palette: str

    @property
    def colours(self) -> ScalarMappable:
        return ScalarMappable(Normalize(*self.limits), self.palette)


RSRP, SINR = Scale("RSRP (dBm)", (-130, -50), "viridis"), Scale("SINR (dB)", (-10, 40), "magma")


def draw(tally: Tally, plan: SitePlan, names: list[str], credit: str) -> dict[str, bytes]:
    def best_cell() -> Figure:
        figure = of_cells(tally.raster, tally.best_cell, "Best cell", plan, names)
        give_credit(figure.axes[0], credit)
        return figure

    rsrp, sinr, cell, rsrp_cdf, sinr_cdf = CAPTIONS
    return (
        figure_bytes(rsrp, _map, tally, tally.rsrp, RSRP, plan, credit)
        | figure_bytes(sinr, _map, tally, tally.sinr, SINR, plan, credit)
        | figure_bytes(cell, best_cell)
        | figure_bytes(rsrp_cdf, _distribution, tally.rsrp, RSRP.label)
        | figure_bytes(sinr_cdf, _distribution, tally.sinr, SINR.label)
    )


def _map(tally: Tally, levels: Levels, scale: Scale, plan: SitePlan, credit: str) -> Figure:
    figure, axes = new_figure(5.6, 4.4, layout="compressed")
    grid, colours, corners = levels.grid, scale.colours, tally.raster.corners
    dark = np.where(tally.visited & np.isnan(grid), 0, np.nan)
    style = {"interpolation": "nearest", "zorder": 1}
    show_grid(axes, dark, corners, cmap=ListedColormap([NO_PATH]), **style)
    image = show_grid(axes, grid, corners, cmap=colours.cmap, norm=colours.norm, **style)
    figure.colorbar(image, label=scale.label, extend="both")
    plan.draw(axes, corners)
    give_credit(axes, credit)
    if np.isfinite(dark).any():
        nothing = Patch(color=NO_PATH, label="nothing arrives")
        figure.legend(handles=[nothing], loc="outside lower center")
    return figure


def _distribution(levels: Levels, label: str) -> Figure:
    figure, axes = new_figure(4.8, 3.0)
    if (worst := levels.worst_mean) is not None:
        seen = np.flatnonzero(levels.counts)
        shares = np.cumsum(levels.counts[seen]) / levels.counts.sum()
        axes.step(LEVELS[[seen[0], *seen]], [0, *shares], where="post")
        named = f"mean of the worst {100 * WORST:g} %: {worst:.1f}"
        axes.axvline(worst, color="black", ls=":", lw=1, label=named)
        figure.legend(loc="outside upper center")
    axes.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    axes.set(xlabel=label, ylabel="Positions at or below", ylim=(0, 1.02))
    axes.grid(alpha=0.3)
    return figure


def legend_png(colours: ScalarMappable, label: str, names: list[str]) -> bytes:
    """A colour bar on its own. `names` are for the values 1, 2 and so on."""

    def legend() -> Figure:
        figure, axes = new_figure(0.2, 2, layout="none")
        bar = figure.colorbar(colours, axes, label=label)
        if 0 < len(names) <= MOST_LISTED:
            bar.set_ticks(
                range(1, len(names) + 1), labels=[k[:40] for k in names], parse_math=False
            )
        return figure

    return figure_bytes("legend", legend)["figures/legend.png"]
