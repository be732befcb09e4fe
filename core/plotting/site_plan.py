"""A plan of the site, drawn under maps."""

import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Wedge
from matplotlib.patheffects import withStroke

from riskbeam.arrays import Numbers
from riskbeam.formats.hdf5_writing import Tables
from riskbeam.formats.network import CellRecord
from riskbeam.plotting.raster import show_grid
from riskbeam.plotting.scales import BUILDINGS
from riskbeam.settings import Region
from riskbeam.settings.regions import loops
from riskbeam.stations import Station

MOST_NAMED = 40  # sectors on one plan
LOWEST_BUILDING = 0.5  # metres


class DrawnSector(NamedTuple):
    """As wide as its antenna's beam, with the names of all cells that share it."""

    x: float
    y: float
    bearing: float | None  # None if nobody stated it
    width: float
    label: str
    about: str


@dataclass(frozen=True)
class SitePlan:
    stations: tuple[Station, ...]
    area: Region | None
    corners: Numbers  # (2, 2): the lowest, then the highest
    building_height: Numbers  # a grid; NaN off the map
    cells: tuple[CellRecord, ...] = ()  # of a network, which are drawn in place of the stations
    aimed: bool = True  # the stations' direction is known

    @classmethod
    def bare(cls, stations: tuple[Station, ...], corners: Numbers, aimed: bool) -> "SitePlan":
        """Where there is no scene."""
        return cls(stations, None, corners, np.zeros((1, 1)), aimed=aimed)

    @property
    def built(self) -> Numbers:
        """The buildings' heights; NaN elsewhere."""
        return np.where(self.building_height > LOWEST_BUILDING, self.building_height, np.nan)

    @property
    def has_buildings(self) -> bool:
        return not np.isnan(self.built).all()

    @property
    def sectors(self) -> list[DrawnSector]:
        shared: dict[tuple[float, ...], list[CellRecord | Station]] = {}
        for each in self.cells or self.stations:
            key = (*each.position[:2], round(each.bearing_deg), round(each.beamwidth_deg))
            shared.setdefault(key, []).append(each)
        found = []
        for (x, y, bearing, width), sharing in shared.items():
            names = [each.name for each in sharing]
            label = ", ".join(names) if self.cells else ""
            about = f"Cell {label}" if self.cells else "The base station"
            about += f", bearing {bearing}°" * self.aimed
            about += f", at z = {sharing[-1].position[2]:.1f} m"
            label = textwrap.shorten(label, 40, placeholder=" ...") if names[1:] else label[:40]
            label *= len(shared) <= MOST_NAMED
            found.append(DrawnSector(x, y, bearing if self.aimed else None, width, label, about))
        return found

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
            view = box_around(around, self.masts)
        greys = {"cmap": BUILDINGS.colours.cmap, "norm": BUILDINGS.colours.norm}
        show_grid(axes, self.built, corners, interpolation="nearest", zorder=2, **greys)
        for k, loop in enumerate(loops(self.area) if self.area else ()):
            rim = Polygon(loop, fill=False, ls="--", lw=1.2, zorder=4)
            axes.add_patch(rim).set_label(None if k else "user area")
        if self.cells:
            self._draw_sectors(axes, 0.035 * np.ptp(view, axis=0).max())
        for k, station in enumerate(() if self.cells else self.stations):
            (x, y, _), label = station.position, None if k else "base station"
            turn, length = np.radians(station.azimuth_deg), 0.09 * np.ptp(view, axis=0).max()
            tip = (x + length * np.cos(turn), y + length * np.sin(turn))
            if self.aimed:
                arrow = {"arrowprops": {"arrowstyle": "->"}, "annotation_clip": False, "zorder": 4}
                axes.annotate("", tip, (x, y), **arrow).set_in_layout(False)  # type: ignore[arg-type]
            axes.plot(x, y, "^", mfc="white", mec="black", ms=8, label=label, zorder=5)
        if np.abs(corners).max() >= 1e4:  # map coordinates: in full, and few enough to fit
            axes.ticklabel_format(style="plain", useOffset=False)
            axes.locator_params(axis="x", nbins=4)
        x_span, y_span = view.T
        axes.set(xlim=x_span, ylim=y_span, xlabel="x (m)", ylabel="y (m)", aspect="equal")

    def _draw_sectors(self, axes: Axes, radius: float) -> None:
        for x, y, bearing, width, label, _ in self.sectors:
            assert bearing is not None
            ends = 90 - bearing - width / 2, 90 - bearing + width / 2
            axes.add_patch(
                Wedge((x, y), radius, *ends, fc=(1, 1, 1, 0.45), ec="black", lw=0.7, zorder=5)
            )
            east, north = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
            axes.annotate(
                label,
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


def box_around(points: Numbers, masts: list[tuple[float, float]]) -> Numbers:
    """With a margin, and with room for the masts' sectors and names."""
    sites = np.reshape(masts, (-1, 2))
    margin = max(0.03 * np.ptp(np.vstack([points, sites]), axis=0).max(), 0.3)
    every = np.vstack([points - margin, points + margin, sites - 3 * margin, sites + 3 * margin])
    return np.array([every.min(axis=0), every.max(axis=0)])


def give_credit(axes: Axes, credit: str) -> None:
    if credit:
        axes.set_title(textwrap.fill(credit, 90), loc="right", fontsize=6, parse_math=False)
