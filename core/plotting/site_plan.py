"""A plan of the site, drawn under maps."""

import textwrap
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Wedge
from matplotlib.patheffects import withStroke

from riskbeam.arrays import Numbers
from riskbeam.formats.hdf5_writing import Tables
from riskbeam.formats.network import CellRecord
from riskbeam.plotting.raster import show_grid
from riskbeam.settings import Region
from riskbeam.settings.regions import loops
from riskbeam.stations import Station

MOST_NAMED = 40  # sectors on one plan


@dataclass(frozen=True)
class SitePlan:
    stations: tuple[Station, ...]
    area: Region | None
    corners: Numbers  # (2, 2): the lowest, then the highest
    building_height: Numbers  # a grid; NaN off the map
    cells: tuple[CellRecord, ...] = ()  # of a network, which are drawn in place of the stations

    @property
    def masts(self) -> list[tuple[float, float]]:
        return [(each.position[0], each.position[1]) for each in self.cells or self.stations]

    @property
    def tables(self) -> Tables:
        """As a dataset stores it."""
        heights = self.building_height.astype(np.float32)
        return {"plan/corners": (self.corners, "m"), "plan/building_height": (heights, "m")}

    def draw(self, axes: Axes, around: Numbers | None = None) -> None:
        """Buildings in grey, darker when taller; the user area; each station and its boresight.
        With some points, only what lies around those and the stations."""
        corners = view = self.corners
        if around is not None:
            points = np.vstack([around, *self.masts])
            margin = 0.04 * np.ptp(points, axis=0).max()
            view = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
        built = np.where(self.building_height > 0.5, self.building_height, np.nan)
        tallest = np.nanmax(built, initial=1.0)
        greys = {"cmap": "Greys", "vmin": -tallest, "vmax": 1.6 * tallest}
        show_grid(axes, built, corners, interpolation="nearest", zorder=2, **greys)
        for k, loop in enumerate(loops(self.area) if self.area else ()):
            rim = Polygon(loop, fill=False, ls="--", lw=1.2, zorder=4)
            axes.add_patch(rim).set_label(None if k else "user area")
        if self.cells:
            self._draw_sectors(axes, 0.035 * np.ptp(view, axis=0).max())
        for k, station in enumerate(() if self.cells else self.stations):
            (x, y, _), label = station.position, None if k else "base station"
            turn, length = np.radians(station.azimuth_deg), 0.09 * np.ptp(corners[:, 0])
            tip = (x + length * np.cos(turn), y + length * np.sin(turn))
            axes.annotate("", tip, (x, y), arrowprops={"arrowstyle": "->"}, zorder=4)
            axes.plot(x, y, "^", mfc="white", mec="black", ms=8, label=label, zorder=5)
        if np.abs(corners).max() >= 1e4:  # map coordinates: in full, and few enough to fit
            axes.ticklabel_format(style="plain", useOffset=False)
            axes.locator_params(axis="x", nbins=4)
        x_span, y_span = view.T
        axes.set(xlim=x_span, ylim=y_span, xlabel="x (m)", ylabel="y (m)", aspect="equal")

    def _draw_sectors(self, axes: Axes, radius: float) -> None:
        """Each as wide as its antenna's beam, with the names of all cells that share it."""
        sectors: dict[tuple[float, ...], list[str]] = {}
        for each in self.cells:
            key = (*each.position[:2], round(each.bearing_deg), round(each.beamwidth_deg))
            sectors.setdefault(key, []).append(each.name)
        for (x, y, bearing, width), names in sectors.items():
            ends = 90 - bearing - width / 2, 90 - bearing + width / 2
            axes.add_patch(
                Wedge((x, y), radius, *ends, fc=(1, 1, 1, 0.45), ec="black", lw=0.7, zorder=5)
            )
            east, north = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
            if len(sectors) <= MOST_NAMED:
                axes.annotate(
                    textwrap.shorten(", ".join(names), 40, placeholder=" ...")
                    if names[1:]
                    else names[0][:40],
                    (x + 1.15 * radius * east, y + 1.15 * radius * north),
                    ha=("right", "center", "left")[round(east) + 1],
                    va=("top", "center", "bottom")[round(north) + 1],
                    fontsize=7,
                    parse_math=False,
                    path_effects=[withStroke(linewidth=2, foreground="white")],
                    zorder=6,
                ).set_in_layout(False)
        x, y = np.transpose(self.masts)
        axes.plot(x, y, "o", color="black", ms=3, label="mast, with its sectors", zorder=6)


def give_credit(axes: Axes, credit: str) -> None:
    if credit:
        axes.set_title(textwrap.fill(credit, 90), loc="right", fontsize=6, parse_math=False)
