"""From a scene and settings to an engine."""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from riskbeam.scenes.backend import rt
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.reading.model import SceneModel
from riskbeam.settings import Settings
from riskbeam.simulate.engine.channels import Engine, MaterialSets
from riskbeam.simulate.engine.fast import Effects, FastEngine
from riskbeam.simulate.engine.stock import RECEIVERS, StockEngine
from riskbeam.simulate.engine.world import World


class Radio:
    """A Sionna scene with the experiment's base station and users' antenna.

    The scene lies around its own origin; the engines take positions in the world's frame.
    """

    def __init__(self, model: SceneModel, ground: Ground, settings: Settings) -> None:
        self.ground, self.settings, station = ground, settings, settings.base_station
        self.scene = model.sionna_scene()
        self.scene.tx_array = rt.PlanarArray(
            num_rows=station.rows,
            num_cols=station.antennas,
            pattern=station.pattern,
            polarization="V",
        )
        self.scene.rx_array = rt.PlanarArray(
            num_rows=1, num_cols=1, pattern="iso", polarization="V"
        )
        orientation = np.radians([settings.azimuth_deg, station.downtilt_deg, 0]).tolist()
        self._origin, self._source = ground.geometry.origin, np.array(station.position, float)
        in_scene = (self._source - self._origin).tolist()
        self.transmitter = rt.Transmitter("station", in_scene, orientation)
        self.scene.add(self.transmitter)
        self.true_materials = MaterialSets.of(self.scene)
        self.material_names = [each.name for each in model.materials]

    @cached_property
    def engine(self) -> Engine:
        return ENGINES[self.settings.tracing.engine](self)

    @cached_property
    def fast(self) -> FastEngine:
        world = World(self.scene, self._origin, self.ground.geometry)
        return FastEngine(world, self.transmitter, self._source, self._effects, self._rays)

    @property
    def _effects(self) -> Effects:
        return Effects(*(getattr(self.settings.tracing, each.name) for each in fields(Effects)))

    @property
    def _rays(self) -> int | None:
        return self.settings.tracing.rays if self.settings.tracing.engine == "fast" else None

    def stock(self, **options: Any) -> StockEngine:
        tracing = self.settings.tracing
        crowded = self.ground.indoor or tracing.diffraction or tracing.diffuse_reflection
        stated = tracing.model_dump(exclude={"engine", "chunk"})
        stated["receivers"] = 1 if crowded or tracing.max_depth > 3 else RECEIVERS
        return StockEngine(self.scene, self.transmitter, origin=self._origin, **stated | options)


ENGINES: dict[str, Callable[[Radio], Engine]] = {
    "fast": lambda radio: radio.fast,
    "sionna": lambda radio: radio.stock(deterministic=True),
}
