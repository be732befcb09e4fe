"""Every colour scale. Each palette has one meaning, and a quantity has the same limits in all
figures and runs, so that two maps can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, to_hex

from riskbeam.arrays import Numbers

NO_PATH = "#f3d9d2"
STEPS = 256


@dataclass(frozen=True)
class Scale:
    """For a number. The bar's axis is linear, also where its colours change sooner at first."""

    unit: str
    limits: tuple[float, float]
    palette: str  # one of Matplotlib's, or colours to blend
    extend: str = "both"  # the ends that values may pass
    digits: int = 2
    power: float = 1.0
    start: float = 0.0  # of the palette, whose first colours would pass for the white ground
    mark: float | None = None  # a line across the bar

    @property
    def colours(self) -> ScalarMappable:
        along = self.start + (1 - self.start) * np.linspace(0, 1, STEPS) ** self.power
        ends = self.palette.split()
        blend = LinearSegmentedColormap.from_list("", ends) if ends[1:] else colormaps[self.palette]
        return ScalarMappable(Normalize(*self.limits), ListedColormap(blend(along)))


@dataclass(frozen=True)
class Kinds:
    """For the values 0, 1 and so on. The names may be users' text."""

    names: tuple[str, ...]
    palette: tuple[str, ...]
    unit = ""
    digits = 0

    @property
    def limits(self) -> tuple[float, float]:
        return -0.5, len(self.names) - 0.5

    @property
    def colours(self) -> ScalarMappable:
        return ScalarMappable(Normalize(*self.limits), ListedColormap(list(self.palette)))


def kinds(colours: dict[str, str]) -> Kinds:
    return Kinds(tuple(colours), tuple(colours.values()))


RSRP = Scale("dBm", (-130, -50), "viridis")
SINR = Scale("dB", (-10, 40), "magma")
PATH_GAIN = Scale("dB", (-140, -50), "plasma", digits=1)
DELAY_SPREAD = Scale("ns", (0, 400), "GnBu", "max", 1, power=0.5, start=0.15)
LOSS_DB = Scale("dB", (0, 6), "YlOrRd", "max", power=0.5, start=0.12)
CAPACITY_GAP = Scale("", (0, 0.5), "YlOrRd", "max", 3, power=0.7, start=0.12)
LIST_SIZE = Scale("", (1, 4), "BuPu", "max", start=0.2)
SERVED = Scale("%", (0, 100), "#a50f5f #f6e8a6 #5ab49a", "neither", 0)
ERROR = Scale("dB", (-15, 15), "PuOr_r", digits=1)
MARGIN = Scale("dB", (0, 15), "copper_r", "max", 1)
BUILDINGS = Scale("m", (0, 100), "Greys", "max", 0, start=0.3)
SIGHT = kinds(
    {"nothing arrives": NO_PATH, "no line of sight": "#2b5c8a", "line of sight": "#f2b134"}
)
VERDICTS = kinds({"passed": "#0072b2", "missed": "#e69f00", "failed": "#c4002f"})


def of_risk(target: float, in_db: bool) -> Scale:
    """Red is above the target."""
    return Scale("dB" * in_db, (0, 2 * target), "RdYlBu_r", "max", 3, mark=target)


def of_beams(numbers: Numbers) -> Scale:
    """Over the whole codebook."""
    return Scale("", (numbers.min() - 0.5, numbers.max() + 0.5), "turbo", "neither", 0)


def of_cells(names: Sequence[str]) -> Kinds:
    """None is grey, as the buildings are. Past eighteen, the colours repeat."""
    order = [k for start in (0, 1) for k in range(start, 20, 2) if k // 2 != 7]
    colours = (colormaps["tab20"](order[k % len(order)]) for k in range(len(names)))
    return Kinds(tuple(names), tuple(map(to_hex, colours)))
