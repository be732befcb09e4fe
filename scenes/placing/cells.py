"""A network's cells in a scene: how high they stand, and where their users are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbeam.errors import first_few
from riskbeam.scenes.network import CELL_REACH, Network, metres_outside
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.reading.materials import band_problems
from riskbeam.scenes.reading.model import SceneModel
from riskbeam.settings import Rectangle, Settings
from riskbeam.stations import RadioCell, Station

USERS_REACH = 250.0  # metres around the cells, within which users are proposed


def on_the_ground(
    network: Network | None, ground: Ground, model: SceneModel
) -> tuple[tuple[RadioCell, ...], list[str], list[str]]:
    """The cells at their z, the problems that forbid a run, and warnings."""
    if not network:
        return (), [], []
    geometry, problems, warnings = ground.geometry, [], list(network.warnings)
    box = np.array([geometry.low[:2], geometry.high[:2]])
    xy = np.array([each.station.position[:2] for each in network.cells])
    outside = metres_outside(box, xy) * bool(model.meshes)
    inset = np.minimum(np.ptp(box, axis=0) / 2, 0.01) * [[1], [-1]]
    cells = list(network.cells)
    for k in np.flatnonzero(network.above_ground):
        x, y, height = (station := cells[k].station).position
        foot = xy[k : k + 1].clip(*(box + inset)) if outside[k] else xy[k : k + 1]
        z = np.nan_to_num(ground.stand(foot, height)[0][0, 2], nan=geometry.low[2] + height)
        cells[k] = replace(cells[k], station=replace(station, position=(x, y, round(float(z), 3))))
    if far := [k for k, metres in enumerate(outside) if metres > CELL_REACH]:
        problems.append(
            f"the cell {first_few([cells[k].name for k in far])} is {outside[far[0]] / 1000:,.1f} "
            f"km off the map, which spans {geometry.span}. Check its coordinates, that latitude "
            "and longitude are not swapped, and scene.origin; or delete its row"
        )
    elif off := [cells[k].name for k in np.flatnonzero(outside)]:
        warnings.append(
            f"The scene, which spans {geometry.span}, does not reach {first_few(off)}. Nothing "
            "reflects or blocks a path past its edge"
        )
    for frequency in sorted({each.frequency_hz for each in cells} - {model.frequency}):
        users = first_few([each.name for each in cells if each.frequency_hz == frequency])
        there = [each.at(frequency) for each in model.materials]
        problems += band_problems(there, frequency, f"the frequency of {users}")
        if beyond := [each.name for each in model.materials if each.is_extrapolated(frequency)]:
            warnings.append(
                f"ITU's values for {first_few(beyond)} begin at 1 GHz; their formulas are followed "
                f"down to the {frequency / 1e6:g} MHz of {users}"
            )
    return tuple(cells), problems, warnings


def around(stations: Sequence[Station], ground: Ground, reach: float) -> Rectangle:
    """As far as the scene goes."""
    xy, geometry = np.array([each.position[:2] for each in stations]), ground.geometry
    box = np.array([np.floor(xy.min(axis=0) - reach), np.ceil(xy.max(axis=0) + reach)])
    within = box.clip(geometry.low[:2], geometry.high[:2])
    (x0, y0), (x1, y1) = (within if np.ptp(within, axis=0).all() else box).tolist()
    return Rectangle((x0, x1), (y0, y1))


def with_users(settings: Settings, stations: Sequence[Station], ground: Ground) -> Settings:
    if settings.region:
        return settings
    area = around(stations, ground, USERS_REACH)
    facing = {"azimuth_deg": settings.azimuth_deg}  # which an area would turn
    return settings.changed(users={"x": area.x, "y": area.y}, base_station=facing)
