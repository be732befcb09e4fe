"""The spots of a survey: independent draws, with replacement."""

import hashlib
from collections.abc import Callable

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.errors import InputError
from riskbeam.settings import Region, Settings
from riskbeam.settings.regions import loops
from riskbeam.streams import stream

BATCH, MOST_BATCHES = 8192, 250

Standing = Callable[[Floats], tuple[Floats, Mask]]  # as `Site.stand`


def luck_of(settings: Settings, count: int, twin: str = "") -> np.random.Generator:
    """Other terms or another twin get other spots, so that neither can have been made to suit a
    walk that is done."""
    terms = repr([count, settings.risk.delta, *settings.acceptance.model_dump().values()]) + twin
    number = int.from_bytes(hashlib.sha256(terms.encode()).digest()[:4])
    return stream(settings.seed, "spots", 1 + number)


def from_rows(places: Floats, count: int, luck: np.random.Generator) -> Floats:
    return places[luck.integers(len(places), size=count)]


def from_area(
    region: Region, stand: Standing, count: int, luck: np.random.Generator
) -> tuple[Floats, float]:
    """(count, 2), evenly wherever a user can stand; and an estimate of that area in m²."""
    found = np.zeros((0, 2))
    for batches in range(1, MOST_BATCHES + 1):
        xy = region.spread(luck.random((BATCH, 2))).round(2) + 0.0
        found = np.vstack([found, xy[stand(xy)[1]]])
        if len(found) >= count:
            return found[:count], _square_metres(region) * len(found) / (BATCH * batches)
        if batches >= 4 and len(found) / batches < 0.5 * count / MOST_BATCHES:
            break
    raise InputError(
        f"a user can stand in next to none of the area ({region}); set users.area, or list the "
        "places with --positions"
    )


def _square_metres(region: Region) -> float:
    corners = [each - region.box[0] for each in loops(region)]
    return (
        float(sum(x @ np.roll(y, -1) - y @ np.roll(x, -1) for x, y in map(np.transpose, corners)))
        / 2
    )
