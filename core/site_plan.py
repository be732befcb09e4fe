"""A plan of the site, drawn under maps."""

from typing import Any

import numpy as np
from matplotlib.patches import Polygon
from numpy.typing import NDArray

from riskbeam.settings import Settings


def draw_plan(axes: Any, corners: NDArray[Any], heights: NDArray[Any], settings: Settings) -> None:
    """Buildings in grey, darker when taller; the user area; the base station and its boresight."""
    built = np.where(heights > 0.5, heights, np.nan)
    tallest = np.nanmax(built, initial=1.0)
    axes.imshow(
        built,
        extent=corners.T.ravel(),
        origin="lower",
        cmap="Greys",
        vmin=-tallest,
        vmax=1.6 * tallest,
        interpolation="nearest",
        zorder=2,
    )
    if settings.region:
        style: Any = {"fill": False, "linestyle": "--", "linewidth": 1.2, "zorder": 4}
        axes.add_patch(Polygon(settings.region.outline, label="user area", **style))
    if settings.base_station.position:
        x, y, _ = settings.base_station.position
        turn, length = np.radians(settings.azimuth_deg), 0.09 * np.ptp(corners[:, 0])
        tip = (x + length * np.cos(turn), y + length * np.sin(turn))
        axes.annotate("", tip, (x, y), arrowprops={"arrowstyle": "->"}, zorder=4)
        axes.plot(x, y, "^", mfc="white", mec="black", ms=8, label="base station", zorder=5)
    axes.set(xlim=corners[:, 0], ylim=corners[:, 1], xlabel="x (m)", ylabel="y (m)", aspect="equal")
