"""The spots on a plan of the site: as a walk, and as they were found."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from riskbeam.arrays import Numbers
from riskbeam.measured.survey.records import Acceptance, Survey
from riskbeam.plotting.scales import VERDICTS
from riskbeam.plotting.site_plan import SitePlan, give_credit
from riskbeam.plotting.style import dot_size, figure_bytes, new_figure
from riskbeam.settings import Polygon

WALK, FOUND = "spots", "acceptance"
CAPTIONS = {FOUND: "The spots that were drawn, and how each fared."}
MOST_NUMBERS = 60

Buildings = tuple[Numbers, Numbers]  # a plan's corners, and its heights


def walk_map(survey: Survey, buildings: Buildings) -> dict[str, bytes]:
    def draw() -> Figure:
        (figure, axes), xy = new_figure(7, 6.4, layout="compressed"), survey.xy
        axes.plot(*xy.T, color="#0072b2", lw=0.7, alpha=0.7, zorder=3, label="the walk")
        axes.scatter(
            xy[:, 0], xy[:, 1], s=0.6 * dot_size(len(xy)), c="#0072b2", lw=0, zorder=4, label="spot"
        )
        axes.plot(*xy[0], "o", mfc="white", mec="black", ms=7, zorder=5, label="start")
        step = next(k for k in (1, 2, 5, 10, 20, 50, 100, 500) if len(xy) <= k * MOST_NUMBERS)
        halo = [withStroke(linewidth=1.8, foreground="white")]
        for k in sorted({0, *range(step - 1, len(xy), step)}):
            style: Any = {"textcoords": "offset points", "fontsize": 6, "path_effects": halo}
            axes.annotate(str(k + 1), xy[k], (2.5, 2.5), zorder=7, **style).set_in_layout(False)
        return _on_the_plan(figure, axes, survey, buildings)

    return figure_bytes(WALK, draw)


def found_map(survey: Survey, found: Acceptance, buildings: Buildings | None) -> dict[str, bytes]:
    def draw() -> Figure:
        (figure, axes), size = new_figure(5.4, 4.6, layout="compressed"), dot_size(found.spots)
        passed, failed = ([k.spot for k in found.readings if k.passed == ok] for ok in (1, 0))
        colour = dict(zip(VERDICTS.names, VERDICTS.palette, strict=True))
        for name, spots, scale, style in (
            ("passed", passed, 0.6, {"color": colour["passed"], "lw": 0}),
            (
                "missed",
                found.missed_spots,
                1.3,
                {"facecolors": "white", "edgecolors": colour["missed"]},
            ),
            ("failed", failed, 1.8, {"color": colour["failed"], "marker": "x", "lw": 1.3}),
        ):
            x, y = survey.xy[np.array(spots, np.intp) - 1].T
            axes.scatter(x, y, scale * size, zorder=6, label=f"{name} ({len(spots):,})", **style)
        return _on_the_plan(figure, axes, survey, buildings)

    return figure_bytes(FOUND, draw)


def plan_of(survey: Survey, buildings: Buildings | None) -> tuple[SitePlan, Numbers]:
    """With the points that a map must hold."""
    area = Polygon(survey.borders) if survey.borders else None
    box = np.vstack([survey.xy - 1, survey.xy + 1, *([area.box] if area else [])])
    corners, heights = buildings or (np.array([box.min(0), box.max(0)]), np.zeros((1, 1)))
    return SitePlan((), area, corners, heights, survey.cells), box


def _on_the_plan(figure: Figure, axes: Axes, survey: Survey, buildings: Buildings | None) -> Figure:
    plan, box = plan_of(survey, buildings)
    plan.draw(axes, box)
    give_credit(axes, survey.credit)
    figure.legend(loc="outside lower center", ncols=3)
    return figure
