"""Gains in memory: from a scene, stations, positions and materials to what each beam delivers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from riskbeam.arrays import Floats, Mask, Numbers, Singles
from riskbeam.scenes.backend import rt
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.reading.model import SceneModel
from riskbeam.settings import TracingSettings
from riskbeam.simulate.engine.base import Effects, Engine, Source, planar_array
from riskbeam.simulate.engine.channels import MaterialSets, PathBatch
from riskbeam.simulate.engine.fast import FastEngine
from riskbeam.simulate.engine.stock import StockEngine
from riskbeam.simulate.engine.world import World
from riskbeam.simulate.network.antennas import station_array
from riskbeam.simulate.path_sums import beam_sums
from riskbeam.stations import Station

ENGINES: dict[str, type[Engine]] = {"fast": FastEngine, "sionna": StockEngine}


class Sender(Protocol):
    def path_batches(self, positions: Floats, materials: MaterialSets) -> Iterator[PathBatch]: ...


@dataclass(frozen=True)
class Gains:
    """A station with fewer beams or antennas than the others has zeros for the rest."""

    power: Singles  # (n, stations, beams): received over sent, as the mean over the band
    channel: Numbers  # (n, stations, antennas), at the carrier
    path_count: Numbers  # (n, stations)
    line_of_sight: Mask  # (n, stations)


def engines_for(
    model: SceneModel,
    ground: Ground,
    stations: Sequence[Station],
    tracing: TracingSettings,
    seed: int = 0,
) -> list[Engine]:
    """One for each station, all in one Sionna scene. Each keeps its search for later calls."""
    world, engines = World(model.sionna_scene(), model.origin, ground.geometry), []
    effects = Effects(
        **tracing.model_dump(exclude={"engine", "chunk", "over_roofs"}),
        seed=seed,
        indoor=ground.indoor,
    )
    kind = ENGINES[tracing.engine]
    for each in stations:
        position = np.array(each.position, float)
        facing = np.radians([each.azimuth_deg, each.downtilt_deg, 0]).tolist()
        transmitter = rt.Transmitter("station", (position - model.origin).tolist(), facing)
        arrays = (station_array(each), planar_array())
        engines.append(kind(world, Source(transmitter, position, arrays), effects))
    return engines


def as_fast(engine: Engine) -> FastEngine:
    """For a quick look, whichever engine traces the results."""
    if isinstance(engine, FastEngine):
        return engine
    return FastEngine(engine.world, engine.source, replace(engine.effects, rays=None))


def gains(
    engines: Sequence[Sender],
    positions: Floats,
    materials: MaterialSets,
    beams: Sequence[Numbers],
    bandwidth_hz: float = 0.0,
) -> Gains:
    """Under the first material set. `beams` has each station's (beams, antennas) weights."""
    shape, (most, antennas) = (len(positions), len(engines)), np.max([*map(np.shape, beams)], 0)
    found = Gains(
        np.zeros((*shape, most), np.float32),
        np.zeros((*shape, antennas), np.complex64),
        np.zeros(shape, np.int32),
        np.zeros(shape, bool),
    )
    for k, (engine, own) in enumerate(zip(engines, beams, strict=True)):
        weights = np.ascontiguousarray(own.conj().T)
        for batch in engine.path_batches(positions, materials):
            found.path_count[batch.rows, k] = np.diff(batch.starts)
            found.line_of_sight[batch.rows, k] = batch.line_of_sight
            channel, power = beam_sums(batch, weights, bandwidth_hz)
            found.channel[batch.rows, k, : len(weights)] = channel
            found.power[batch.rows, k, : len(own)] = power
    return found
