"""The cells at one place share their paths, whatever their direction, carrier and beams."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats, Mask, Singles
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.placing.probing import UP
from riskbeam.scenes.reading.materials import Material
from riskbeam.scenes.site import Site
from riskbeam.simulate.engine.base import Engine
from riskbeam.simulate.engine.channels import (
    Carrier,
    Departures,
    MaterialSets,
    PathBatch,
    Route,
    phasors,
)
from riskbeam.simulate.engine.diffraction.over_roofs import OverRoofs
from riskbeam.simulate.engine.diffraction.profiles import ridges
from riskbeam.simulate.engine.fast import FastEngine
from riskbeam.simulate.gains import engines_for
from riskbeam.simulate.network.antennas import AimedAntenna, PathTables, angles_deg
from riskbeam.simulate.network.background import shadow_db, weighed, with_background
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.stations import RadioCell
from riskbeam.twins.twin import Twin

MOST_PORTS = 1 << 22  # paths times antennas, in a batch of paths
ASIDE = 0.02  # metres


def by_mast(cells: tuple[RadioCell, ...]) -> list[list[int]]:
    places: dict[tuple[float, ...], list[int]] = {}
    for k, cell in enumerate(cells):
        places.setdefault(cell.station.position, []).append(k)
    return list(places.values())


@dataclass(frozen=True)
class Mast:
    engine: Engine  # with the first cell's antenna
    cells: dict[int, RadioCell]  # by their numbers in the site
    materials: list[Material]  # at the scene's frequency
    over_roofs: OverRoofs | None
    ground: Ground
    twin: Twin | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the engine alone gives the first cell's channel."""
        return not (self.over_roofs or self.twin or self.cells[min(self.cells)].station.beams)

    def powers(
        self, positions: Floats, materials: MaterialSets, beams: BeamPower,
        outdoors: Mask | None = None,
    ) -> Iterator[tuple[Departures, int, Singles]]:  # fmt: skip
        """Some positions' paths, a cell's number, and its (positions, beams) local mean gains."""
        if twin := self.twin:
            metres, shadow = self.shadows(positions)
            weights = twin.values.propagation.weights(metres, shadow)
            found = (weighed(k, weights[k.rows]) for k in self.everywhere(positions, materials))
        for paths in found if twin else self._departures(positions, materials, outdoors):
            tables = PathTables(paths)
            for k, cell in self.cells.items():
                if cell.frequency_hz == self._frequencies[paths.carrier]:
                    gain = beams(self._antennas[k].sent(tables), paths.starts)
                    if twin:
                        gain = twin.corrected(
                            cell, positions[paths.rows, :2], shadow[paths.rows], gain
                        )
                    yield paths, k, gain

    def everywhere(self, positions: Floats, materials: MaterialSets) -> Iterator[Departures]:
        """With a twin's background. A place in a building counts as outdoors, since that is where
        the walker was whose position fell into it."""
        return self._departures(positions, materials, None, background=True)

    def shadows(self, positions: Floats) -> tuple[Floats, Floats]:
        """What a twin's weights depend on: the metres to each position, and its shadow in dB."""
        source = self.engine.source.position
        metres = np.linalg.norm(positions - source, axis=1)
        return metres, shadow_db(self.over_roofs, self.ground, source, positions)

    def drawn(self, draw: int) -> "Mast":
        """With other values that the twin's measurements allow."""
        assert self.twin
        values, cells = self.twin.values, dict(self.cells)
        other, fitted = values.draws[draw % len(values.draws)], list(values.cells)
        for k, cell in self.cells.items():
            if (j := self.twin.number(cell)) is not None:
                cells[k] = replace(cell, station=other.cells[j].of(cell.station))
                fitted[j] = replace(
                    fitted[j], level_db=fitted[j].level_db + other.cells[j].level_db
                )
        values = replace(values, propagation=other.propagation, cells=tuple(fitted))
        return replace(self, cells=cells, twin=replace(self.twin, values=values))

    def path_batches(
        self, positions: Floats, materials: MaterialSets, outdoors: Mask | None = None
    ) -> Iterator[PathBatch]:
        """Of a mast with one cell, under the first material set. A twin only weighs them."""
        if self.is_plain:
            yield from self.engine.path_batches(positions, materials)
            return
        ((k, cell),) = self.cells.items()
        antenna, beams = self._antennas[k], cell.station.beams
        drawn = isinstance(self.engine, FastEngine) and self.engine.effects.diffuse_reflection
        for paths in self._departures(positions, materials, outdoors):
            if self.twin:
                of_rays = self.twin.values.propagation.of_rays
                paths = weighed(paths, np.tile(of_rays, (len(paths.rows), 1)))
            sent, starts = antenna.sent(PathTables(paths)), paths.starts
            part = starts[:-1] * cell.station.antennas // MOST_PORTS
            for rows in np.split(np.arange(len(part)), np.flatnonzero(np.diff(part)) + 1):
                some = slice(starts[rows[0]], starts[rows[-1] + 1])
                toward = sent.rows[some, :3]
                steering = (
                    np.sqrt(beams.toward(*angles_deg(toward))).astype(np.complex64)
                    if beams
                    else phasors(toward @ antenna.offsets.T)
                )
                yield PathBatch(
                    paths.rows[rows],
                    starts[rows[0] : rows[-1] + 2] - some.start,
                    sent.amplitude[some, None],
                    steering,
                    paths.delay[some],
                    paths.line_of_sight[rows],
                    paths.route[some] == Route.DIFFUSE if drawn else None,
                )

    @cached_property
    def _antennas(self) -> dict[int, AimedAntenna]:
        return {k: AimedAntenna(cell.station) for k, cell in self.cells.items()}

    @cached_property
    def _frequencies(self) -> list[float]:
        return sorted({each.frequency_hz for each in self.cells.values()})

    @cached_property
    def _factors(self) -> list[Floats]:
        """For each carrier, (2, materials): its values over those at the scene's frequency."""

        def values(materials: list[Material]) -> Floats:
            return np.reshape([(k.permittivity, k.conductivity) for k in materials], (-1, 2)).T

        usual = values(self.materials)
        others = (values([each.at(k) for each in self.materials]) for k in self._frequencies)
        return [each / np.where(usual > 0, usual, 1) for each in others]

    def _departures(
        self, positions: Floats, materials: MaterialSets, outdoors: Mask | None,
        background: bool = False,
    ) -> Iterator[Departures]:  # fmt: skip
        carriers = [
            Carrier(hz, MaterialSets(materials.permittivity * a, materials.conductivity * b))
            for hz, (a, b) in zip(self._frequencies, self._factors, strict=True)
        ]
        outdoors = np.ones(len(positions), bool) if outdoors is None else outdoors
        # Straight under an antenna, its polarization and the user's have no direction.
        toward = positions - self.engine.source.position
        turn = np.radians(self.cells[min(self.cells)].station.azimuth_deg)
        beneath = np.hypot(toward[:, :1], toward[:, 1:2]) < ASIDE / 2
        aside = beneath * np.array([np.cos(turn), np.sin(turn), 0]) * ASIDE
        for paths in self.engine.departures(positions + aside, carriers):
            rows, hertz = paths.rows, self._frequencies[paths.carrier]
            users = toward[rows] + aside[rows]
            if self.over_roofs:
                above = self.engine.world.geometry.cast(positions[rows], UP).distance
                paths = self.over_roofs.added(
                    paths, users, outdoors[rows], np.isfinite(above), hertz
                )
            if background:
                paths = with_background(paths, users, hertz)
            if paths.starts[-1]:
                yield paths.reached()


class Masts:
    """Those of a site. Each searches for its paths when it is first asked for."""

    def __init__(self, site: Site, searched: Floats, one_at_a_time: bool = False) -> None:
        """`searched` is (n, 3), all over the area. With `one_at_a_time`, a mast's search is
        forgotten for the next one's, so that memory does not grow with the network."""
        self._site, self._searched, self._forgets = site, searched, one_at_a_time
        self._groups, self._ready = by_mast(site.cells), dict[int, Mast]()
        stations = [site.stations[group[0]] for group in self._groups]
        self._engines = engines_for(
            site.model, site.ground, stations, site.settings.tracing, site.settings.seed
        )
        self.world = self._engines[0].world

    def __len__(self) -> int:
        return len(self._groups)

    def __getitem__(self, k: int) -> Mast:
        if k not in self._ready:
            self._ready = {} if self._forgets else self._ready
            site, unused = self._site, self._engines[k]
            engine = type(unused)(unused.world, unused.source, unused.effects)
            engine.prepare(self._searched)
            cells = {number: site.cells[number] for number in self._groups[k]}
            way, materials = self.way_from(engine.source.position), site.model.materials
            self._ready[k] = Mast(engine, cells, materials, way, site.ground, site.twin)
        return self._ready[k]

    def shadows_db(self, positions: Floats) -> list[Floats]:
        """For each cell, as `Mast.shadows` has them. It needs no search."""
        found = dict[int, Floats]()
        for group, engine in zip(self._groups, self._engines, strict=True):
            source = engine.source.position
            own = shadow_db(self.way_from(source), self._site.ground, source, positions)
            found |= dict.fromkeys(group, own)
        return [found[k] for k in range(len(found))]

    def way_from(self, source: Floats) -> OverRoofs | None:
        if not self._site.over_roofs:
            return None
        return OverRoofs(*self._ridges, source - self.world.origin)

    @cached_property
    def _ridges(self) -> tuple[Singles, Singles]:
        """Of the whole scene, and of its ground."""
        world = self.world
        terrain = self._site.ground.is_part(world.geometry.triangles + world.origin)
        return ridges(world, np.ones_like(terrain)), ridges(world, terrain)
