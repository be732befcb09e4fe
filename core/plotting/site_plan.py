"""A plan of the site, drawn under maps."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from riskbeam.arrays import Numbers
from riskbeam.formats.hdf5_writing import Tables
from riskbeam.plotting.raster import show_grid
from riskbeam.settings import Region
from riskbeam.stations import Station


@dataclass(frozen=True)
class SitePlan:
    stations: tuple[Station, ...]
    area: Region | None
    corners: Numbers  # (2, 2): the lowest, then the highest
    building_height: Numbers  # a grid; NaN off the map

    @property
    def tables(self) -> Tables:
        """As a dataset stores it."""
        heights = self.building_height.astype(np.float32)
        return {"plan/corners": (self.corners, "m"), "plan/building_height": (heights, "m")}

    def draw(self, axes: Axes) -> None:
        """Buildings in grey, darker when taller; the user area; each station and its boresight."""
        corners = self.corners
        built = np.where(self.building_height > 0.5, self.building_height, np.nan)
        tallest = np.nanmax(built, initial=1.0)
        greys = {"cmap": "Greys", "vmin": -tallest, "vmax": 1.6 * tallest}
        show_grid(axes, built, corners, interpolation="nearest", zorder=2, **greys)
        if self.area:
            rim = Polygon(self.area.outline, fill=False, ls="--", lw=1.2, zorder=4)
            axes.add_patch(rim).set_label("user area")
        for k, station in enumerate(self.stations):
            (x, y, _), label = station.position, None if k else "base station"
            turn, length = np.radians(station.azimuth_deg), 0.09 * np.ptp(corners[:, 0])
            tip = (x + length * np.cos(turn), y + length * np.sin(turn))
            axes.annotate("", tip, (x, y), arrowprops={"arrowstyle": "->"}, zorder=4)
            axes.plot(x, y, "^", mfc="white", mec="black", ms=8, label=label, zorder=5)
        if np.abs(corners).max() >= 1e4:  # map coordinates: in full, and few enough to fit
            axes.ticklabel_format(style="plain", useOffset=False)
            axes.locator_params(axis="x", nbins=4)
        x_span, y_span = corners.T
        axes.set(xlim=x_span, ylim=y_span, xlabel="x (m)", ylabel="y (m)", aspect="equal")
