"""A site and a user area for a scene that comes without them, from geometry alone."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from riskbeam.arrays import Floats, Mask
from riskbeam.errors import InputError
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.placing.probing import (
    AROUND,
    grid_points,
    in_sight,
    region_points,
    survey_points,
)
from riskbeam.settings import Rectangle, Settings
from riskbeam.settings.site import SECTOR_DEG, LocationErrorSettings

WIDEST_AREA = 30.0  # metres
WINDOW = 8  # survey points along the side of an area
MOST_SITES = 96
MOST_TRIES = 24  # proposals of one size that are looked at closely
MAST = 3.0  # above a roof
HIDDEN = 0.001  # the share of true positions out of sight that a proposal may have


def propose(
    ground: Ground, settings: Settings, fit_error: bool, place: str
) -> tuple[Settings, list[str]]:
    """Fills in what is missing: the pair with the most users in sight, at a fair distance."""
    position, area = settings.base_station.position, settings.area
    if settings.users.distance:
        return settings if position else _for_sector(ground, settings, place), []
    width = (ground.geometry.high - ground.geometry.low)[:2].min()
    widest = _rounded(min(WIDEST_AREA, float(width) / 3))
    if position and area:
        return _with_error(settings, widest) if fit_error else settings, []

    rooms = None if area else walled_places(ground, settings.users.height)
    best: tuple[float, Settings] | None = None
    sides = [_rounded(widest / 2**k) for k in range(1 if area else 4 if rooms is None else 6)]
    for side, within in [*((side, rooms) for side in sides), (widest, None)]:
        if best and side == widest:
            break  # the last try is outside the walls, for want of anything better
        sized = _with_error(settings, side) if fit_error else settings
        for found in islice(_candidates(ground, sized, side, within), MOST_TRIES):
            hidden = hidden_share(ground, found)
            if hidden <= HIDDEN:
                return found, []
            best = best if best and best[0] <= hidden else (hidden, found)
    if best is None:
        raise InputError(
            f"{place}: found no site with open ground in sight; set base_station.position, users.x "
            "and users.y, and users.floor if the scene has no ground"
        )
    warning = (
        f"In the best proposal, {best[0]:.1%} of the true positions are out of the station's "
        "sight. Set base_station.position, users.x and users.y, or smaller location_error.offsets"
    )
    return best[1], [warning]


def hidden_share(ground: Ground, settings: Settings) -> float:
    """Of the true positions, those that the station does not see."""
    assert settings.region and settings.base_station.position
    edge = np.full(2, 0.5 / 24)
    xy = settings.region.spread(grid_points(-edge, 1 + edge, 25)).reshape(-1, 1, 2)
    shifts, weight = _shifts(settings.location_error)
    users, free = ground.stand((xy + shifts).reshape(-1, 2), settings.users.height)
    weight = np.tile(weight, len(xy))[free]
    seen = in_sight(ground.geometry, np.array(settings.base_station.position), users[free])
    return float(weight[~seen].sum() / weight.sum()) if weight.any() else 1.0


def walled_places(ground: Ground, height: float) -> Floats | None:
    """Indoors, points between walls. None outdoors, and where there are no walls."""
    if not ground.indoor:
        return None
    users, free = ground.stand(survey_points(ground.geometry, 64), height)
    walled = ground.enclosed(users[free])
    return users[free][walled, :2] if walled.sum() > 0.01 * free.sum() else None


def _shifts(error: LocationErrorSettings) -> tuple[Floats, Floats]:
    """Displacements that stand for the error, and their weights."""
    ring = np.vstack([np.zeros(2), 2 * error.spread * AROUND[:, :2]])[: 9 if error.spread else 1]
    weight = np.outer(error.probabilities, [8.0, *[1.0] * 8][: len(ring)])
    return (np.array(error.offsets)[:, None] + ring).reshape(-1, 2), weight.ravel()


def _with_error(settings: Settings, side: float) -> Settings:
    side = min(WIDEST_AREA, *np.ptp(settings.area, axis=1)) if settings.area else side
    return settings.changed(location_error={"offsets": _rounded(side / 5)})


def _candidates(
    ground: Ground, settings: Settings, side: float, rooms: Floats | None
) -> Iterator[Settings]:
    """The best for the estimates; then others, by what they are for the true positions too."""
    position, area, height = settings.base_station.position, settings.area, settings.users.height
    centre = np.mean(area, axis=1) if area else np.array(position or _middle(ground))[:2]
    if rooms is not None and (apart := np.abs(rooms - centre).max(axis=1)).min() > 2 * side:
        centre = rooms[apart.argmin()]
    low = np.maximum(centre - 5 * side, ground.geometry.low[:2] + side / 4)
    high = np.minimum(centre + 5 * side, ground.geometry.high[:2] - side / 4)
    step = side / WINDOW
    counts = ((high - low) / step).astype(int)
    if counts.min() < WINDOW:
        return
    survey = grid_points(low, low + step * counts, tuple(counts))
    users, free = ground.stand(survey.reshape(-1, 2), height)
    outside = np.zeros(len(free), bool)
    if rooms is not None:
        outside[free] = ~ground.enclosed(users[free])
    inside = (free & ~outside).reshape(survey.shape[:2])
    sites = np.array([position]) if position else _sites(ground, users, inside, side)
    if area:
        survey = region_points(Rectangle(*area), WINDOW)
        users, free = ground.stand(survey.reshape(-1, 2), height)
        outside = np.zeros(len(free), bool)

    def windows(marked: Mask) -> Floats:
        grid = marked.reshape(survey.shape[:2])
        return sliding_window_view(grid, (WINDOW, WINDOW)).mean(axis=(2, 3)).ravel()

    def seen(site: Floats, users: Floats, free: Mask) -> Mask:
        marked = free.copy()
        marked[free] = in_sight(ground.geometry, site, users[free])
        return marked

    def chosen(index: int) -> Settings:
        site, middle = sites[index // len(middles)], middles[index % len(middles)]
        digits = 1 if side > 10 else 2
        x, y = ([round(float(at + end * side / 2), digits) for end in (-1, 1)] for at in middle)
        return settings.changed(
            base_station={"position": position or site.round(2).tolist()},
            users={} if area else {"x": x, "y": y},
        )

    middles = sliding_window_view(survey, (WINDOW, WINDOW), (0, 1)).mean(axis=(3, 4)).reshape(-1, 2)
    central = np.exp(-0.5 * ((middles - centre) ** 2).sum(axis=-1) / (5 * side) ** 2)
    score = np.zeros((len(sites), len(middles)))
    for k, site in enumerate(sites):
        distance = np.linalg.norm(middles - site[:2], axis=-1) / side
        # Close by, the area fills too wide an angle; far off, every user gets the same beam.
        fair = np.exp(-0.5 * np.log(np.maximum(distance, 0.01) / 2.5) ** 2)
        score[k] = windows(seen(site, users, free)) ** 2 * central * fair
    score[:, windows(outside) > 0.05] = 0
    if not score.any():
        return
    yield chosen(int(score.argmax()))

    score.flat[score.argmax()] = 0
    for shift in _shifts(settings.location_error)[0][:18]:
        users, free = ground.stand(survey.reshape(-1, 2) + shift, height)
        for k, site in enumerate(sites):
            score[k] *= np.exp(-200 * windows(free & ~seen(site, users, free)))
    while score.any():
        index = int(score.argmax())
        yield chosen(index)
        near = np.abs(middles - middles[index % len(middles)]).max(axis=1) < side / 5
        score[index // len(middles), near] = 0


def _for_sector(ground: Ground, settings: Settings, place: str) -> Settings:
    """The station that a rectangle would get, facing where that would lie."""
    plain = settings.changed(users={"distance": None, "sector_deg": SECTOR_DEG})
    found = propose(ground, plain, False, place)[0]
    station = {"position": found.base_station.position, "azimuth_deg": found.azimuth_deg}
    return settings.changed(base_station=station)


def _rounded(length: float) -> float:
    return float(f"{max(length, 0.01):.2g}")


def _middle(ground: Ground) -> Floats:
    """Of the buildings: most triangles are theirs, however far the ground reaches."""
    geometry = ground.geometry
    walls = geometry.triangles[np.abs(geometry.normal[:, 2]) < 0.5]
    if not len(walls):
        return (geometry.low + geometry.high) / 2
    return np.median(walls.reshape(-1, 3), axis=0) + geometry.origin


def _sites(ground: Ground, users: Floats, free: Mask, side: float) -> Floats:
    """Under the ceiling indoors. Outdoors, at the edge of a roof, or else on a mast."""
    xy = users[:, :2].round(2)
    level, cover = ground.column(xy)
    open_here = free.ravel()
    if ground.indoor:
        usable = open_here & np.isfinite(cover)
        z = cover - np.minimum(0.3, (cover - users[:, 2]) / 2)
    else:
        padded = np.pad(free, 1)
        beside = padded[2:, 1:-1] | padded[:-2, 1:-1] | padded[1:-1, 2:] | padded[1:-1, :-2]
        z = ground.top(xy) + MAST
        usable = ~open_here & beside.ravel() & (z > level + 2 * MAST) & (z < level + 2 * side)
    if not usable.any():
        usable, z = open_here & ~np.isfinite(cover), users[:, 2] + min(10.0, side / 3)
    sites = np.column_stack([xy, z])[usable]
    return sites[:: max(1, math.ceil(len(sites) / MOST_SITES))]
