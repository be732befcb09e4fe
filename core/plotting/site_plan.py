"""A plan of the site, drawn under maps."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from riskbeam.arrays import Numbers
from riskbeam.settings import Settings


def draw_plan(axes: Axes, corners: Numbers, heights: Numbers, settings: Settings) -> None:
    """Buildings in grey, darker when taller; the user area; the base station and its boresight."""
    built = np.where(heights > 0.5, heights, np.nan)
    tallest = np.nanmax(built, initial=1.0)
    axes.imshow(
        built,
        extent=tuple(corners.T.ravel()),
        origin="lower",
        cmap="Greys",
        vmin=-tallest,
        vmax=1.6 * tallest,
        interpolation="nearest",
        zorder=2,
    )
    if settings.region:
        outline = settings.region.outline
        axes.add_patch(Polygon(outline, label="user area", fill=False, ls="--", lw=1.2, zorder=4))
    if settings.base_station.position:
        x, y, _ = settings.base_station.position
        turn, length = np.radians(settings.azimuth_deg), 0.09 * np.ptp(corners[:, 0])
        tip = (x + length * np.cos(turn), y + length * np.sin(turn))
        axes.annotate("", tip, (x, y), arrowprops={"arrowstyle": "->"}, zorder=4)
        axes.plot(x, y, "^", mfc="white", mec="black", ms=8, label="base station", zorder=5)
    if np.abs(corners).max() >= 1e4:  # map coordinates: in full, and few enough to fit
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(axis="x", nbins=4)
    axes.set(xlim=corners[:, 0], ylim=corners[:, 1], xlabel="x (m)", ylabel="y (m)", aspect="equal")
