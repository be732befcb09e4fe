"""A scene described in words, drawn as a plan, and drawn from the air."""

import numpy as np
from matplotlib.figure import Figure

from riskbeam.arrays import Floats
from riskbeam.plotting.raster import show_grid
from riskbeam.plotting.scales import PATH_GAIN
from riskbeam.plotting.site_plan import SitePlan, give_credit
from riskbeam.plotting.style import new_figure
from riskbeam.scenes.site import Site

_ORIGINS = {"scene": "", "mapped": "mapped", "fallback": "not a radio material"}


def facts(site: Site) -> list[str]:
    geometry = site.ground.geometry
    spans = zip("xyz", geometry.low, geometry.high, strict=True)
    return [
        *site.provenance_note,
        "Extent: " + ", ".join(f"{axis} {low:.1f} to {high:.1f} m" for axis, low, high in spans),
        f"Triangles: {len(geometry.triangles):,}",
        site.ground_note,
    ]


def material_table(site: Site) -> list[list[str]]:
    rows = [["material", "ITU type", "valid at", "permittivity", "S/m", "thickness", ""]]
    for each in site.model.materials:
        values = [f"{v:.3g}" if v == v else "-" for v in (each.permittivity, each.conductivity)]
        depth = f"{each.thickness:g} m"
        rows.append([each.name, each.itu or "-", each.bands, *values, depth, _ORIGINS[each.origin]])
    return rows


def plan_figure(plan: SitePlan, gain: Floats | None, credit: str) -> Figure:
    figure, axes = new_figure(6, 5.2)
    if gain is not None and np.isfinite(gain).any():
        colours = PATH_GAIN.colours
        image = show_grid(axes, gain, plan.corners, cmap=colours.cmap, norm=colours.norm)
        figure.colorbar(image, label="Path gain (dB); white: no path", shrink=0.8, extend="both")
    plan.draw(axes)
    give_credit(axes, credit)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def aerial_figure(site: Site, low: Floats, high: Floats) -> Figure:
    """Parallel rays from the south-west. Indoors, they start under the ceiling."""
    geometry, width, height = site.ground.geometry, 1100, 800
    forward = np.array([0.4, 0.6, -0.69]) / np.linalg.norm([0.4, 0.6, -0.69])
    right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
    up = np.cross(right, forward)
    centre = np.append((low + high) / 2, site.ground.level(np.array([(low + high) / 2])))
    half = 0.72 * (high - low).max() * np.array([1, height / width])
    u, v = np.meshgrid(*map(np.linspace, -half, half, (width, height)))
    origins = centre + u.reshape(-1, 1) * right + v.reshape(-1, 1) * up
    sky = geometry.high[2] + 1
    if site.ground.indoor:
        sky = centre[2] + site.settings.users.height + 0.3
    origins += forward * ((sky - origins[:, 2:]) / forward[2])

    hits = geometry.cast(origins, forward)
    hit = np.flatnonzero(np.isfinite(hits.distance))
    normal = geometry.normal[hits.triangle[hit]]
    normal *= -np.sign(normal @ forward)[:, None]
    at = origins[hit] + hits.distance[hit, None] * forward
    sun = np.array([-0.62, 0.15, 0.77])
    lit = site.ground.indoor | np.isinf(geometry.cast(at + 0.02 * normal, sun).distance)
    light = 0.58 + 0.1 * normal[:, 2] + 0.3 * np.maximum(normal @ sun, 0) * lit
    on_ground = np.abs(at[:, 2] - site.ground.column(at[:, :2])[0]) < 0.1
    tint = np.where(on_ground[:, None], (0.97, 1.0, 1.0), (1.0, 0.88, 0.74))
    if site.area:
        tint[on_ground & site.area.contains(at)] = (0.25, 0.55, 0.9)
    colour = np.ones((width * height, 3))
    colour[hit] = light[:, None] * tint

    figure, axes = new_figure(6, 4.3)
    show_grid(axes, colour.reshape(height, width, 3), np.array([-half, half]))
    axes.set_axis_off()
    give_credit(axes, site.model.credit)
    if site.stations and site.area:
        offset = np.array([each.position for each in site.stations]) - centre
        axes.plot(
            offset @ right, offset @ up, "^", mfc="white", mec="black", ms=8, label="base station"
        )
        axes.plot([], [], "s", color=(0.2, 0.45, 0.75), ms=8, label="user area")
        figure.legend(loc="outside lower center", ncols=2)
    return figure
