"""What would spoil a run, found before it starts. Each problem names its cause and its cure."""

from collections.abc import Iterator, Sequence

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import nearest_hint
from riskbeam.scenes.backend import rt
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.placing.mapped import MappedGround
from riskbeam.scenes.placing.probing import UP, region_points, surface_below
from riskbeam.scenes.placing.proposal import walled_places
from riskbeam.scenes.reading.materials import Material
from riskbeam.settings import Region, Sector, Settings
from riskbeam.stations import Station

LEAST_ROOM = 0.02  # the share of drawn positions at which a user can stand


def orientation_problems(geometry: Geometry, settings: Settings) -> Iterator[str]:
    x, y, z = geometry.high - geometry.low
    facing_y, facing_z = geometry.area @ (np.abs(geometry.normal[:, 1:]) > 0.9)
    if not settings.scene.up and 1.6 * y < min(x, z) and facing_y > facing_z:
        yield (
            f"the scene looks as if y were up: it spans {y:.3g} m in y and {z:.3g} m in z. Set "
            'scene.up = "y" to turn it upright, or scene.up = "z" if it is right as it is'
        )


def radio_problems(materials: list[Material], settings: Settings) -> Iterator[str]:
    band, carrier = settings.link.bandwidth_hz, settings.scene.frequency_hz
    if band > carrier:
        yield (
            f"link.bandwidth_hz is {band:g} Hz, more than the carrier of {carrier:g} Hz; check its "
            "unit, and scene.frequency_hz"
        )
    known, station = rt.antenna_pattern.antenna_pattern_registry.list(), settings.base_station
    if station.pattern not in known and not station.pattern_file:
        cause = f"is none of Sionna's ({', '.join(known)}); {nearest_hint(station.pattern, known)}"
        yield f"base_station.pattern {station.pattern!r} {cause} A file's name needs its ending"
    smooth = "scattering" in settings.scene.model_fields_set  # on purpose, as in a sweep from 0
    if settings.tracing.diffuse_reflection and not (smooth or any(k.scattering for k in materials)):
        name = materials[0].name if materials else "NAME"
        yield (
            "tracing.diffuse_reflection would do nothing, because no material scatters; set "
            f"scene.scattering = 0.3 for all, or materials.{name}.scattering for one"
        )


def ground_problems(ground: Ground) -> list[str]:
    if not ground.in_doubt:
        return []
    return [
        "the scene seems to be buildings with no ground between them, so it is unclear where users "
        f"stand. Set users.floor to the z of its streets (its walls reach down to "
        f"{ground.geometry.low[2]:.1f} m), users.ground to the shape that is the ground, or "
        "scene.indoor = true if they are inside"
    ]


def station_problems(ground: Ground, station: Station) -> list[str]:
    position, name = station.position, station.title
    point = np.array([position])
    own = isinstance(ground, MappedGround) or (ground.floor is None and not ground.named)
    beneath = ground if own else Ground(ground.geometry)
    level = beneath.column(point[:, :2])[0][0]
    if position[2] <= level and (ground.layers or ground.sheet) and not ground.named:
        return [
            f"{name} is under the ground, which is at {level:.1f} m there; raise it, or set "
            "scene.indoor = true if that surface is a roof"
        ]
    covered = np.isfinite(ground.geometry.cast(point, UP).distance[0])
    if covered and not ground.indoor and ground.in_building(point)[0]:
        top = ground.top(point[:, :2])[0]
        if top > level or not ground.stand(point[:, :2], 1.0)[1][0]:
            return [
                f"{name} is inside a building whose roof is at {top:.1f} m; raise it above the "
                "roof, or set scene.indoor = true if it belongs there"
            ]
    if position[2] <= level and ground.floor is None:
        return [f"{name} is under the ground, which is at {level:.1f} m there; raise it"]
    return []


def area_problems(ground: Ground, area: Region, height: float) -> Iterator[str]:
    points = region_points(area, 32).reshape(-1, 2)
    if not np.isfinite(ground.column(points)[0]).any():
        yield (
            f"{area_name(area)} is off the map: it has no ground. The scene spans "
            f"{ground.geometry.span}; move the users there, or "
            + (
                "widen its ground with scene.radius"
                if isinstance(ground, MappedGround)
                else "set users.floor if it has no ground"
            )
        )
    elif ground.stand(points, height)[1].mean() < LEAST_ROOM:
        yield f"{area_name(area)} has no room for users {height:g} m tall: " + (
            "indoors, it lies in walls or furniture, over the ceiling or off the map. Move it, or "
            "set users.ground or scene.indoor = false if the users are on top"
            if ground.indoor
            else "it has no outdoor ground, but lies inside buildings or off the map. Move it, or "
            "set scene.indoor = true if the users are indoors, users.ground if they are on top, or "
            "users.floor if the scene has no ground"
        )


def error_problems(ground: Ground, settings: Settings) -> Iterator[str]:
    assert settings.region
    points = region_points(settings.region, 32).reshape(-1, 2)
    error, height = settings.location_error, settings.users.height
    shares = [ground.stand(points + offset, height)[1].mean() for offset in error.offsets]
    if np.dot(shares, error.probabilities) < LEAST_ROOM:
        yield (
            f"location_error.offsets take nearly everyone in {area_name(settings.region)} off the "
            "map or into a building; make them smaller"
        )


def likely_slips(ground: Ground, settings: Settings, stations: Sequence[Station]) -> Iterator[str]:
    """What can be meant, but seldom is. A network's cells are not among the `stations`."""
    height = ground.geometry.high[2] - ground.geometry.low[2]
    if height > 200 and ground.indoor:
        yield f"The scene is a room {height:,.0f} m high. If it is not in metres, export it again"
    for each in stations:
        if settings.region and each.beamwidth_deg < 180 and _is_behind(settings.region, each):
            yield f"All users are behind the array. Leave {each.name}.azimuth_deg out to face them"
        yield from past_the_edge(ground, np.array([each.position]), f"{each.name}.position")
    if ground.indoor:
        yield from _indoor_slips(ground, settings)


def past_the_edge(ground: Ground, points: Floats, name: str) -> Iterator[str]:
    """The user never drew the ground of a map, and so cannot know where it ends."""
    if isinstance(ground, MappedGround) and np.isnan(ground.column(points[:, :2])[0]).any():
        yield (
            f"The ground, which spans {ground.geometry.span}, does not reach {name}. Nothing "
            "reflects or blocks a path past its edge; widen it with scene.radius"
        )


def _is_behind(area: Region, station: Station) -> bool:
    turn = np.radians(station.azimuth_deg)
    return bool(((area.outline - station.position[:2]) @ [np.cos(turn), np.sin(turn)] < 0).all())


def _indoor_slips(ground: Ground, settings: Settings) -> Iterator[str]:
    height = settings.users.height
    if settings.tracing.over_roofs and ground.declared_indoor is None:
        yield (
            "The scene is taken to be indoors, so tracing.over_roofs adds nothing. Set "
            "scene.indoor to say whether that is right"
        )
    if settings.region:
        users, free = ground.stand(region_points(settings.region, 24).reshape(-1, 2), height)
        rooms = free.any() and walled_places(ground, height) is not None
        roofed = np.isfinite(ground.geometry.cast(users[free], UP).distance)
        if (~roofed).sum() > 0.5 * len(roofed):
            yield (
                f"{1 - roofed.mean():.0%} of the users stand under the open sky, although the "
                "scene is taken to be indoors. Move the user area, or leave out scene.indoor"
            )
        elif rooms and (outside := (roofed & ~ground.enclosed(users[free])).mean()) > 0.5:
            yield (
                f"{outside:.0%} of the users stand between floor and ceiling, but outside the "
                "walls. If they belong inside, move the user area"
            )
    for station in settings.stations if ground.floor is None and not ground.named else ():
        xy = np.array([station.position[:2]])
        under = surface_below(ground.geometry, xy, np.array(station.position[2:])).z[0]
        if under > ground.column(xy)[0][0] + 2 and under > ground.column(xy)[1][0] - 1:
            yield (
                f"The station is over a surface at z = {under:.1f} m, but the users are on the "
                "lowest floor. If they belong up there, set users.floor or users.ground"
            )


def area_name(area: Region) -> str:
    return f"the {'sector' if isinstance(area, Sector) else 'user area'} ({area})"
