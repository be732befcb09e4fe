"""A site and a user area for a scene that comes without them, from geometry alone."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from riskbeam.errors import InputError
from riskbeam.scenes.placing.ground import Ground, Mask, Points, grid_points, region_points
from riskbeam.settings import Rectangle, Settings
from riskbeam.settings.site import SECTOR_DEG

WIDEST_AREA = 30.0  # metres
WINDOW = 8  # survey points along the side of an area
MOST_SITES = 96
MAST = 3.0  # above a roof


def propose(ground: Ground, settings: Settings, fit_error: bool, place: str) -> Settings:
    """Fills in what is missing: the pair with the most users in sight, at a fair distance."""
    position, area = settings.base_station.position, settings.area
    if settings.users.distance:
        return settings if position else _for_sector(ground, settings, place)
    side = _rounded(
        min(WIDEST_AREA, float((ground.geometry.high - ground.geometry.low)[:2].min()) / 3)
    )
    if fit_error:
        error = _rounded((min(WIDEST_AREA, *np.ptp(area, axis=1)) if area else side) / 5)
        settings = settings.changed(location_error={"offsets": error})
    if position and area:
        return settings

    centre = np.mean(area, axis=1) if area else np.array(position or _middle(ground))[:2]
    low = np.maximum(centre - 5 * side, ground.geometry.low[:2] + side / 4)
    high = np.minimum(centre + 5 * side, ground.geometry.high[:2] - side / 4)
    step = side / WINDOW
    counts = ((high - low) / step).astype(int)
    if counts.min() < WINDOW:
        raise _nothing_found(place)
    survey = grid_points(low, low + step * counts, tuple(counts))
    users, free = ground.stand(survey.reshape(-1, 2), settings.users.height)
    sites = (
        np.array([position])
        if position
        else _sites(ground, users, free.reshape(survey.shape[:2]), side)
    )
    if area:
        survey = region_points(Rectangle(*area), WINDOW)
        users, free = ground.stand(survey.reshape(-1, 2), settings.users.height)

    middles = sliding_window_view(survey, (WINDOW, WINDOW), (0, 1)).mean(axis=(3, 4))
    central = np.exp(-0.5 * ((middles - centre) ** 2).sum(axis=-1) / (5 * side) ** 2)
    best, choice = 0.0, None
    for site in sites:
        seen = _in_sight(ground, site, users, free).reshape(survey.shape[:2])
        share = sliding_window_view(seen, (WINDOW, WINDOW)).mean(axis=(2, 3))
        distance = np.linalg.norm(middles - site[:2], axis=-1) / side
        # Close by, the area fills too wide an angle; far off, every user gets the same beam.
        score = share**2 * central * np.exp(-0.5 * np.log(np.maximum(distance, 0.01) / 2.5) ** 2)
        if score.max() > best:
            best, choice = score.max(), (site, middles.reshape(-1, 2)[score.argmax()])
    if choice is None:
        raise _nothing_found(place)
    digits = 1 if side > 10 else 2
    x, y = ([round(float(at + end * side / 2), digits) for end in (-1, 1)] for at in choice[1])
    return settings.changed(
        base_station={"position": position or choice[0].round(2).tolist()},
        users={} if area else {"x": x, "y": y},
    )


def _for_sector(ground: Ground, settings: Settings, place: str) -> Settings:
    """The station that a rectangle would get, facing where that would lie."""
    plain = settings.changed(users={"distance": None, "sector_deg": SECTOR_DEG})
    found = propose(ground, plain, False, place)
    station = {"position": found.base_station.position, "azimuth_deg": found.azimuth_deg}
    return settings.changed(base_station=station)


def _nothing_found(place: str) -> InputError:
    return InputError(
        f"{place}: found no site with open ground in sight; set base_station.position, users.x "
        "and users.y, and users.floor if the scene has no ground"
    )


def _rounded(length: float) -> float:
    return float(f"{max(length, 0.01):.2g}")


def _middle(ground: Ground) -> Points:
    """Of the buildings: most triangles are theirs, however far the ground reaches."""
    geometry = ground.geometry
    walls = geometry.triangles[np.abs(geometry.normal[:, 2]) < 0.5]
    if not len(walls):
        return (geometry.low + geometry.high) / 2
    return np.median(walls.reshape(-1, 3), axis=0).astype(float)


def _sites(ground: Ground, users: Points, free: Mask, side: float) -> Points:
    """Under the ceiling indoors. Outdoors, at the edge of a roof, or else on a mast."""
    xy = users[:, :2].round(2)
    level, cover = ground.column(xy)
    open_here = free.ravel()
    if ground.indoor:
        usable, z = (
            open_here & np.isfinite(cover),
            cover - np.minimum(0.3, (cover - users[:, 2]) / 2),
        )
    else:
        padded = np.pad(free, 1)
        beside = padded[2:, 1:-1] | padded[:-2, 1:-1] | padded[1:-1, 2:] | padded[1:-1, :-2]
        z = ground.top(xy) + MAST
        usable = ~open_here & beside.ravel() & (z > level + 2 * MAST) & (z < level + 2 * side)
    if not usable.any():
        usable, z = open_here & ~np.isfinite(cover), users[:, 2] + min(10.0, side / 3)
    sites = np.column_stack([xy, z])[usable]
    return sites[:: max(1, math.ceil(len(sites) / MOST_SITES))]


def _in_sight(ground: Ground, site: Points, users: Points, free: Mask) -> Mask:
    toward = users[free] - site
    distance = np.maximum(np.linalg.norm(toward, axis=1), 1e-6)
    seen = free.copy()
    seen[free] = ground.geometry.cast(site, toward / distance[:, None]).distance > distance
    return seen
