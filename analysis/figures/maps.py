"""The site's plan, and the map of the risk."""

import numpy as np
from matplotlib.figure import Figure

from riskbeam.calibration.zones.shapes import Zones
from riskbeam.plotting.layers import Layer, map_figure
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.plotting.style import new_figure


def site(plan: SitePlan) -> Figure:
    figure, axes = new_figure(4.4, 4.4)
    plan.draw(axes)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def risk_by_place(layer: Layer, zones: Zones, plan: SitePlan | None, credit: str) -> Figure:
    """Lines part the zones."""
    figure = map_figure(layer, plan, credit, estimated=True)
    x, y = np.meshgrid(*np.linspace(layer.box[0], layer.box[1], 240).T)
    zone = zones.of(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    for k in np.unique(zone)[:-1]:
        figure.axes[0].contour(x, y, zone == k, [0.5], colors="black", linewidths=0.7, zorder=3)
    return figure
