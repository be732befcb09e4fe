"""The risk place by place. A bound for all users says little of those in one street."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.calibration.oce.risks.measures import Risk
from riskbeam.calibration.zones.shapes import Rings
from riskbeam.formats.summary import PlaceTest
from riskbeam.plotting.raster import Raster

ROUND_METRES = [k * 10.0**power for power in range(-1, 8) for k in (1, 2, 5)]
ENOUGH_ROWS, FEWEST_ROWS = 150, 20  # of a place; fewer only where the test rows are few
MOST_SQUARES = 150
WORST_SQUARES = 3


class RowsUnderTest(NamedTuple):
    risk: Risk
    losses: Numbers
    sizes: Indices | None  # None for single beams
    weights: Floats | None

    def by_place(self, names: Sequence[str], place: Indices) -> tuple[PlaceTest, ...]:
        return tuple(self._of(name, np.flatnonzero(place == k)) for k, name in enumerate(names))

    def _of(self, name: str, rows: Indices) -> PlaceTest:
        if not len(rows):
            return PlaceTest(name, 0, None)
        weights = None if self.weights is None else self.weights[rows]
        size = None if self.sizes is None else float(np.average(self.sizes[rows], weights=weights))
        return PlaceTest(name, len(rows), self.risk.risk(self.losses[rows], weights), size)


class RiskByPlace(NamedTuple):
    worst: tuple[PlaceTest, ...]  # the rings around the stations and the worst squares
    raster: Raster
    risk: Floats  # of each square; NaN where it has too few rows


def worst_places(
    tested: RowsUnderTest, positions: Floats, masts: Sequence[Sequence[float]]
) -> RiskByPlace | None:
    """None if the rows are too few to be parted."""
    least, xy = int(np.clip(len(positions) // 8, FEWEST_ROWS, ENOUGH_ROWS)), positions[:, :2]
    for side in ROUND_METRES:
        raster = Raster(np.floor(xy.min(axis=0) / side) * side, xy.max(axis=0), side)
        squares, place, counts = np.unique(
            raster.index(xy), return_inverse=True, return_counts=True
        )
        full = np.flatnonzero(counts >= least)
        if counts[full].sum() >= 0.75 * len(xy) and len(full) <= MOST_SQUARES:
            break
    if not len(full) or raster.shape[0] * raster.shape[1] > 1e6:
        return None
    corners = raster.low + side * np.column_stack(np.divmod(squares[full], raster.shape[1])[::-1])
    names = [
        f"x {x:,.10g} to {x + side:,.10g}, y {y:,.10g} to {y + side:,.10g} m" for x, y in corners
    ]
    number = np.full(len(squares), -1)
    number[full] = np.arange(len(full))
    tests, grid = tested.by_place(names, number[place]), np.full(raster.shape, np.nan)
    grid.flat[squares[full]] = [each.test_risk for each in tests]

    def worst_first(some: Sequence[PlaceTest]) -> list[PlaceTest]:
        return sorted(some, key=lambda each: -(each.test_risk or 0))

    worst = worst_first(tests)[:WORST_SQUARES]
    if rings := masts and _rings(np.array(masts)[:, :2], xy, least):
        of = "the station" if len(masts) == 1 else "the nearest mast"
        names = [
            f"{name} {'of' if name.startswith('within') else 'from'} {of}" for name in rings.names
        ]
        worst += tested.by_place(names, rings.of(xy))
    return RiskByPlace(tuple(worst_first(worst)), raster, grid)


def _rings(masts: Floats, xy: Floats, least: int) -> Rings | None:
    metres, distances, before = np.sort(Rings(masts, [1]).metres(xy)), list[float](), 0
    for distance, within in zip(ROUND_METRES, np.searchsorted(metres, ROUND_METRES), strict=True):
        if min(within - before, len(metres) - within) >= least:
            distances, before = [*distances, distance], within
    return Rings(masts, distances) if distances else None
