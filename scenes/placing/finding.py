"""Which ground a scene has: its map's, the one that the user names, or a guess."""

from dataclasses import replace

import numpy as np

from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing import probing
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.placing.mapped import MappedGround
from riskbeam.scenes.placing.probing import surface_above
from riskbeam.scenes.reading.model import SceneModel
from riskbeam.settings import Settings


def find_ground(model: SceneModel, settings: Settings) -> Ground:
    geometry, floor, indoor = model.geometry(), settings.users.floor, settings.scene.indoor
    if model.ground:
        vertices, faces = model.ground
        sheet = Geometry(vertices[faces], np.zeros(len(faces), int), model.origin)
        if model.about and not (indoor or settings.users.ground):
            return MappedGround(geometry, None, False, sheet, named=True)
        return Ground(geometry, None, indoor, sheet, named=True)
    if floor is None:
        mast = next((each.position for each in settings.stations), None)
        return Ground.guessed(geometry, indoor, mast)
    bounded = Ground(geometry, floor, indoor)
    lowest = surface_above(geometry, probing.survey_points(geometry, 32))
    has_ground = np.isfinite(lowest.z).mean() >= 0.5
    if has_ground and settings.region:
        level, _ = bounded.column(probing.region_points(settings.region, 32).reshape(-1, 2))
        has_ground = np.isfinite(level).mean() >= 0.02
    if not has_ground:
        return replace(bounded, boundless=True, declared_indoor=bool(indoor))
    # However densely a city is built, the floor is that of its streets.
    return replace(bounded, declared_indoor=bool(indoor)) if bounded.groundless else bounded
