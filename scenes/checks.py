"""What would spoil a run, found before it starts. Each problem names its cause and its cure."""

import numpy as np

from riskbeam.errors import nearest_hint
from riskbeam.scenes.backend import rt
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing.ground import UP, Ground, region_points
from riskbeam.scenes.reading.materials import Material
from riskbeam.settings import Region, Sector, Settings

LEAST_ROOM = 0.02  # the share of drawn positions at which a user can stand


def orientation_problems(geometry: Geometry, settings: Settings) -> list[str]:
    x, y, z = geometry.high - geometry.low
    facing_y, facing_z = ((np.abs(geometry.normal[:, 1:]) > 0.9) * geometry.area[:, None]).sum(
        axis=0
    )
    if settings.scene.up or not (1.6 * y < min(x, z) and facing_y > facing_z):
        return []
    return [
        f"the scene looks as if y were up: it spans {y:.3g} m in y and {z:.3g} m in z. Set "
        'scene.up = "y" to turn it upright, or scene.up = "z" if it is right as it is'
    ]


def antenna_problems(settings: Settings) -> list[str]:
    pattern, known = (
        settings.base_station.pattern,
        rt.antenna_pattern.antenna_pattern_registry.list(),
    )
    if pattern in known:
        return []
    return [
        f"base_station.pattern {pattern!r} is none of Sionna's ({', '.join(known)}); "
        + nearest_hint(pattern, known)
    ]


def effect_problems(materials: list[Material], settings: Settings) -> list[str]:
    if not settings.tracing.diffuse_reflection or any(each.scattering for each in materials):
        return []
    return [
        "tracing.diffuse_reflection would do nothing, because no material scatters; give some a "
        f"share, as in materials.{materials[0].name}.scattering = 0.3"
    ]


def station_problems(ground: Ground, position: tuple[float, float, float]) -> list[str]:
    point = np.array([position])
    name = "base_station.position ({:g}, {:g}, {:g})".format(*position)
    level = Ground(ground.geometry).column(point[:, :2])[0][0]
    covered = np.isfinite(ground.geometry.cast(point, UP).distance[0])
    if covered and not ground.indoor and ground.enclosed(point)[0]:
        top = ground.top(point[:, :2])[0]
        if top > level or not ground.stand(point[:, :2], 1.0)[1][0]:
            return [
                f"{name} is inside a building whose roof is at {top:.1f} m; raise it above the "
                "roof, or set scene.indoor = true if it belongs there"
            ]
    if position[2] <= level and ground.floor is None:
        return [f"{name} is under the ground, which is at {level:.1f} m there; raise it"]
    return []


def area_problems(ground: Ground, area: Region, height: float) -> list[str]:
    points = region_points(area, 32).reshape(-1, 2)
    if not np.isfinite(ground.column(points)[0]).any():
        (x0, y0, _), (x1, y1, _) = ground.geometry.low, ground.geometry.high
        return [
            f"{area_name(area)} is off the map: it has no ground. The scene spans x {x0:.0f} to "
            f"{x1:.0f}, y {y0:.0f} to {y1:.0f}; move the users there, or set "
            "users.floor if the scene has no ground"
        ]
    if ground.stand(points, height)[1].mean() >= LEAST_ROOM:
        return []
    return [
        f"{area_name(area)} has no room for users {height:g} m tall: it has no outdoor ground, "
        "but lies inside buildings or off the map. Move it, or set scene.indoor = true if the "
        "users are indoors"
    ]


def error_problems(ground: Ground, settings: Settings) -> list[str]:
    assert settings.region
    points = region_points(settings.region, 32).reshape(-1, 2)
    error, height = settings.location_error, settings.users.height
    shares = [ground.stand(points + offset, height)[1].mean() for offset in error.offsets]
    if np.dot(shares, error.probabilities) >= LEAST_ROOM:
        return []
    return [
        f"location_error.offsets take nearly everyone in {area_name(settings.region)} off the map "
        "or into a building; make them smaller"
    ]


def likely_slips(ground: Ground, settings: Settings) -> list[str]:
    """What can be meant, but seldom is."""
    found, station = [], settings.base_station
    height = ground.geometry.high[2] - ground.geometry.low[2]
    if height > 200 and ground.indoor:
        found.append(
            f"The scene is a room {height:,.0f} m high. If it is not in metres, export it again"
        )
    if station.position and settings.region and station.pattern == "tr38901":
        toward = settings.region.outline - station.position[:2]
        turn = np.radians(settings.azimuth_deg)
        if (toward @ [np.cos(turn), np.sin(turn)] < 0).all():
            found.append(
                "All users are behind the array. Leave base_station.azimuth_deg out to face them"
            )
    return found


def area_name(area: Region) -> str:
    return f"the {'sector' if isinstance(area, Sector) else 'user area'} ({area})"
