"""The figures about places."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from riskbeam.analysis.report.wording import risk_name
from riskbeam.analysis.studies.places import RiskByPlace
from riskbeam.arrays import Floats
from riskbeam.calibration.zones.shapes import Zones
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.plotting.raster import Raster, show_grid
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.plotting.style import new_figure

MOST_LISTED = 18  # cells in a legend


def site(plan: SitePlan) -> Figure:
    figure, axes = new_figure(4.4, 4.4)
    plan.draw(axes)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def by_estimate(raster: Raster, grid: Floats, label: str, whole: bool) -> Figure:
    figure, axes = new_figure(4.4, 3.6, layout="compressed")
    low, high = np.nanpercentile(grid, [1, 99]) + np.array([-0.5, 0.5]) * whole
    colours = "viridis" if whole else "plasma"
    image = show_grid(axes, grid, raster.corners, cmap=colours, vmin=low, vmax=high)
    ticks = MaxNLocator(integer=True, min_n_ticks=1) if whole else None
    figure.colorbar(image, label=label, ticks=ticks, extend="both")
    axes.set(xlabel="Estimated x (m)", ylabel="Estimated y (m)")
    return figure


def over_buildings(name: str, raster: Raster, grid: Floats, label: str, plan: SitePlan) -> Figure:
    """`name` is "served", "size" or "loss"."""
    figure, axes = new_figure(5.2, 4.2, layout="compressed")
    top = float(np.nanpercentile(grid, 99))
    colours, scale = {
        "served": ("RdYlBu", Normalize(0, 1)),
        "size": ("viridis", Normalize(1, max(top, 2))),
        "loss": ("plasma", PowerNorm(0.5, 0, max(top, 1e-3))),
    }[name]
    image = show_grid(axes, grid, raster.corners, cmap=colours, norm=scale, zorder=1)
    plan.draw(axes, raster.corners)
    if name == "served":
        figure.colorbar(image, label=label, format=PercentFormatter(1, symbol=" %"))
    else:
        figure.colorbar(image, label=label, extend="max")
    return figure


def risk_by_place(
    places: RiskByPlace, zones: Zones, certificate: StoredCertificate, plan: SitePlan | None
) -> Figure:
    """Red is above the target. Lines part the zones."""
    figure, axes = new_figure(5.2, 4.2, layout="compressed")
    corners, target = places.raster.corners, certificate.target
    style = {"cmap": "coolwarm", "vmin": 0, "vmax": 2 * target, "interpolation": "nearest"}
    image = show_grid(axes, places.risk, corners, zorder=1, **style)
    label = f"Test {risk_name(certificate)}{' (dB)' * certificate.in_db}; the line is the target"
    figure.colorbar(image, label=label, extend="max").ax.axhline(target, color="black", lw=1)
    x, y = np.meshgrid(*np.linspace(corners[0], corners[1], 240).T)
    zone = zones.of(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    for k in np.unique(zone)[:-1]:
        axes.contour(x, y, zone == k, [0.5], colors="black", linewidths=0.7, zorder=3)
    if plan:
        plan.draw(axes, corners)
    axes.set(xlabel="Estimated x (m)", ylabel="Estimated y (m)")
    return figure


def cell_colours(count: int) -> ListedColormap:
    """None is grey, as the buildings are. Past eighteen, they repeat."""
    order = [k for start in (0, 1) for k in range(start, 20, 2) if k // 2 != 7]
    return ListedColormap([colormaps["tab20"](order[k % len(order)]) for k in range(count)])


def of_cells(raster: Raster, grid: Floats, title: str, plan: SitePlan, names: list[str]) -> Figure:
    """`grid` holds the cells' numbers, from 0."""
    figure, axes = new_figure(5.6, 4.4, layout="compressed")
    colours, style = cell_colours(len(names)), {"vmin": -0.5, "vmax": len(names) - 0.5}
    show_grid(axes, grid, raster.corners, cmap=colours, interpolation="nearest", zorder=1, **style)
    plan.draw(axes, raster.corners)
    shown = [int(k) for k in np.unique(grid[np.isfinite(grid)])]
    if 0 < len(shown) <= MOST_LISTED:
        patches = [Patch(color=colours(k)) for k in shown]
        legend = axes.legend(
            patches,
            [f" {names[k][:40]}" for k in shown],
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure
