"""The paths to the measured places, traced once. Any antenna and weights then cost milliseconds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import speed_of_light

from riskbeam.arrays import Floats, Indices, Mask, Singles, joined, ranges
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.site import Site
from riskbeam.simulate.engine.channels import Departures, MaterialSets, Route
from riskbeam.simulate.engine.diffraction.over_roofs import OverRoofs, free_space, with_paths
from riskbeam.simulate.engine.diffraction.profiles import NEAREST
from riskbeam.simulate.network.antennas import AimedAntenna, PathTables, angles_deg
from riskbeam.simulate.network.background import in_sight, shadow_db, with_background
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.simulate.network.masts import Masts, by_mast
from riskbeam.simulate.streaming.places import as_listed
from riskbeam.stations import Station

STRONG = 0.01  # of a position's power
BINS = {True: (1, 0.5), False: (10, 4)}  # degrees across and down, in which paths count as one
_OF_PATHS = ("field", "departure", "arrival", "delay", "route")


@dataclass(frozen=True)
class Arrivals:
    """For each row, its cell's paths by route, with the background."""

    paths: Departures
    metres: Floats  # from the mast
    shadow_db: Floats

    def __getitem__(self, rows: Indices | Mask) -> "Arrivals":
        paths = self.paths
        start, stop = paths.starts[:-1][rows], paths.starts[1:][rows]
        taken = ranges(start, stop)[1]
        paths = replace(
            paths,
            rows=np.arange(len(start)),
            starts=np.append(0, np.cumsum(stop - start)),
            line_of_sight=paths.line_of_sight[rows],
            **{name: getattr(paths, name)[taken] for name in _OF_PATHS},
        )
        return Arrivals(paths, self.metres[rows], self.shadow_db[rows])

    @classmethod
    def gathered(cls, parts: Iterable[tuple[Indices, "Arrivals"]]) -> "Arrivals":
        """Each part comes with the rows that it is for."""
        rows, found = zip(*parts, strict=True)
        counts, direct, metres, shadow, *of_paths = joined(
            (
                *(np.diff(each.paths.starts), each.paths.line_of_sight),
                *(each.metres, each.shadow_db),
                *(getattr(each.paths, name) for name in _OF_PATHS),
            )
            for each in found
        )
        starts = np.append(0, np.cumsum(counts))
        whole = cls(
            Departures(0, np.arange(len(counts)), starts, direct, *of_paths), metres, shadow
        )
        return whole[np.argsort(np.concatenate(rows))]

    def from_nearby(self, shift: Floats) -> "Arrivals":
        """If the mast moved a little. A ray still leaves toward the user, or its mirror image."""
        metres = self.paths.delay[:, None] * speed_of_light
        toward = self.paths.departure * metres - shift
        now = np.maximum(np.linalg.norm(toward, axis=1, keepdims=True), NEAREST)
        field = (self.paths.field * metres / now).astype(np.complex64)
        return replace(self, paths=replace(self.paths, departure=toward / now, field=field))


class RouteGains:
    """Of the rows of one cell."""

    def __init__(self, arrivals: Arrivals) -> None:
        paths = arrivals.paths
        self._tables, groups = PathTables(paths), paths.owner * len(Route) + paths.route
        self._starts = np.searchsorted(groups, np.arange(len(paths.rows) * len(Route) + 1))

    def __call__(self, station: Station, beams: BeamPower) -> Singles:
        """(rows, routes, beams)."""
        gains = beams(AimedAntenna(station).sent(self._tables), self._starts)
        return gains.reshape(-1, len(Route), beams.beams)


def standing(site: Site, xy: Floats) -> Floats:
    """(n, 3), as `coverage` places them. z is NaN off the scene."""
    return np.vstack([k for k, _ in as_listed(site.ground, xy, site.settings.users.height, None)])


def traced_arrivals(
    site: Site,
    xy: Floats,
    cell: Indices,
    materials: Sequence[MaterialSets | None] = (None,),
    advance: Callable[[int], None] = lambda rows: None,
) -> list[Arrivals]:
    """For each set of materials; None stands for the scene's own."""
    positions, parts = standing(site, xy), [list[tuple[Indices, Arrivals]]() for _ in materials]
    masts = Masts(site, positions[:0], one_at_a_time=True)
    for number, cells in enumerate(by_mast(site.cells)):
        if (heard := np.isin(cell, cells)).any():
            masts[number].engine.prepare(positions[heard])
        for k in np.unique(cell[heard]).tolist():
            mast, rows = replace(masts[number], cells={k: site.cells[k]}), np.flatnonzero(cell == k)
            metres, shadow = mast.shadows(positions[rows])
            for found, each in zip(parts, materials, strict=True):
                for paths in mast.everywhere(positions[rows], each or masts.world.materials):
                    some = paths.rows
                    found.append((rows[some], Arrivals(_merged(paths), metres[some], shadow[some])))
            advance(len(rows))
    return list(map(Arrivals.gathered, parts))


def direct_arrivals(
    way: OverRoofs | None, ground: Ground, source: Floats, positions: Floats, frequency: float
) -> Arrivals:
    """The line of sight, the way over roofs and the background: all that needs no search."""
    users, n = positions - source, len(positions)
    metres, seen = (
        np.maximum(np.linalg.norm(users, axis=1), NEAREST),
        in_sight(ground, source, users),
    )
    nowhere = np.zeros((0, 3), np.float32)
    none = (np.zeros((0, 2), np.complex64), nowhere, nowhere, nowhere[:, 0], np.zeros(0, np.uint8))
    paths = Departures(0, np.arange(n), np.zeros(n + 1, np.intp), seen, *none)
    power = free_space(metres, frequency)
    paths = with_paths(paths, seen, Route.DIRECT, power, metres, (users, -users), frequency)
    if way:
        paths = way.added(paths, users, np.ones(n, bool), np.zeros(n, bool), frequency)
    paths = with_background(paths, users, frequency)
    return Arrivals(paths, metres, shadow_db(way, ground, source, positions))


def _merged(paths: Departures) -> Departures:
    """Of the paths that leave alike on one route, the strongest takes the power of all."""
    owner, power = paths.owner, np.square(np.abs(paths.field), dtype=float).sum(axis=1)
    rays = np.bincount(owner, power * (paths.route != Route.BACKGROUND))
    strong = power > STRONG * rays[owner]
    key = (owner * len(Route) + paths.route) * 2 + strong
    for k, angle in enumerate(angles_deg(paths.departure)):
        key = key * 1000 + np.rint(angle / np.where(strong, BINS[True][k], BINS[False][k])) + 400
    order = np.lexsort((-power, key))
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    kept, total = order[first], np.add.reduceat(power[order], first)
    found = {name: getattr(paths, name)[kept] for name in _OF_PATHS}
    found["field"] *= np.sqrt(total / np.maximum(power[kept], 1e-300))[:, None].astype(np.float32)
    starts = np.searchsorted(owner[kept], np.arange(len(paths.rows) + 1))
    return replace(paths, starts=starts, **found)
