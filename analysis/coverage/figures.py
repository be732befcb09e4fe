"""Maps of RSRP, SINR and the best cell, and the distributions of the first two."""

from functools import partial

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from riskbeam.analysis.coverage.tally import LEVELS, WORST, Levels, Tally
from riskbeam.plotting import scales
from riskbeam.plotting.layers import MOST_LISTED, Layer, map_figure
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.plotting.style import figure_bytes, new_figure

CAPTIONS = {
    "coverage_rsrp": "RSRP of the best cell, through its best beam.",
    "coverage_sinr": "SINR of the best cell.",
    "coverage_best_cell": "The cell with the highest RSRP.",
    "coverage_rsrp_cdf": "The distribution of RSRP, over the positions that a cell reaches.",
    "coverage_sinr_cdf": "The distribution of SINR, over the same positions.",
}
RSRP_LABEL, SINR_LABEL = "RSRP (dBm)", "SINR (dB)"


def draw(tally: Tally, plan: SitePlan, names: list[str], credit: str) -> dict[str, bytes]:
    layer = partial(Layer.of_pixels, raster=tally.raster, visited=tally.visited)
    rsrp, sinr, cell, rsrp_cdf, sinr_cdf = CAPTIONS
    layers = {
        rsrp: layer("RSRP", scales.RSRP, tally.rsrp.grid),
        sinr: layer("SINR", scales.SINR, tally.sinr.grid),
        cell: layer("Best cell", scales.of_cells(names), tally.best_cell),
    }
    files: dict[str, bytes] = {}
    for name, each in layers.items():
        files |= figure_bytes(name, map_figure, each, plan, credit)
    files |= figure_bytes(rsrp_cdf, _distribution, tally.rsrp, RSRP_LABEL)
    return files | figure_bytes(sinr_cdf, _distribution, tally.sinr, SINR_LABEL)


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
