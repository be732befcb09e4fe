"""From a scene and settings to an engine."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from riskbeam.scenes.backend import rt
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.reading.model import SceneModel
from riskbeam.settings import Settings
from riskbeam.simulate.engine.channels import Engine, MaterialSets
from riskbeam.simulate.engine.fast import FastEngine
from riskbeam.simulate.engine.stock import RECEIVERS, StockEngine


class Radio:
    """A Sionna scene with the experiment's base station and users' antenna."""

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
        self.transmitter = rt.Transmitter("station", list(station.position or ()), orientation)
        self.true_materials = MaterialSets.of(self.scene)

    @cached_property
    def engine(self) -> Engine:
        return ENGINES[self.settings.tracing.engine](self)

    @cached_property
    def fast(self) -> FastEngine:
        tracing = self.settings.tracing
        return FastEngine(
            self.scene,
            self.transmitter,
            max_depth=tracing.max_depth,
            refraction=tracing.refraction,
            rays=tracing.rays if tracing.engine == "fast" else None,
            geometry=self.ground.geometry,
        )

    def stock(self, **options: Any) -> StockEngine:
        tracing = self.settings.tracing
        crowded = self.ground.indoor or tracing.diffraction or tracing.diffuse_reflection
        stated = tracing.model_dump(exclude={"engine", "chunk"})
        stated["receivers"] = 1 if crowded or tracing.max_depth > 3 else RECEIVERS
        return StockEngine(self.scene, self.transmitter, **stated | options)


ENGINES: dict[str, Callable[[Radio], Engine]] = {
    "fast": lambda radio: radio.fast,
    "sionna": lambda radio: radio.stock(deterministic=True),
}
