"""An experiment's scene, loaded, completed by a proposal, and checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import binary_dilation

from riskbeam.antennas.beam_patterns import BeamPatterns
from riskbeam.antennas.cuts import Cuts
from riskbeam.arrays import Floats, Mask
from riskbeam.errors import InputError
from riskbeam.formats.network import CellRecord
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.scenes import checks
from riskbeam.scenes.cell_doubts import antenna_warnings, table_doubts, twin_doubts, twin_problems
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.network import equipped, radio_cell
from riskbeam.scenes.placing import cells
from riskbeam.scenes.placing.finding import find_ground
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.placing.note import ground_note
from riskbeam.scenes.placing.probing import grid_points, region_points, survey_points
from riskbeam.scenes.placing.proposal import propose
from riskbeam.scenes.reading.materials import band_problems
from riskbeam.scenes.reading.model import SceneModel, load_model
from riskbeam.settings import Region, Settings
from riskbeam.stations import RadioCell, Station

if TYPE_CHECKING:
    from riskbeam.twins.twin import Twin


@dataclass(frozen=True)
class Site:
    model: SceneModel
    ground: Ground
    settings: Settings  # with the proposal, where there is one
    proposed: bool
    problems: list[str]  # that forbid a run
    warnings: list[str]
    cuts: Cuts | None = None  # of the base station's antenna
    beams: BeamPatterns | None = None
    network: tuple[RadioCell, ...] = ()
    twin: "Twin | None" = None

    def __reduce__(self) -> tuple[Callable[..., "Site"], tuple[object, ...]]:
        """For a worker, which finds the ground again: Mitsuba's tree cannot be pickled."""
        radio = (self.cuts, self.beams, self.network, self.twin)
        return _checked_elsewhere, (self.model, self.settings, *radio)

    @cached_property
    def stations(self) -> tuple[Station, ...]:
        own = (equipped(each, self.cuts, self.beams) for each in self.settings.stations)
        return (*own, *(each.station for each in self.network))

    @cached_property
    def cells(self) -> tuple[RadioCell, ...]:
        """Without a network, the base station is the one."""
        return self.network or tuple(radio_cell(each, {}, self.settings) for each in self.stations)

    @property
    def records(self) -> tuple[CellRecord, ...]:
        """With a twin, each cell has the power with which it is heard."""
        more = (self.twin.level_db(each) if self.twin else 0 for each in self.cells)
        return tuple(map(CellRecord.of, self.cells, more))

    @property
    def over_roofs(self) -> bool:
        """Whether the way over roofs is added. A room has none."""
        return self.settings.tracing.over_roofs and not self.ground.indoor

    @property
    def area(self) -> Region | None:
        """Of the users' estimated positions."""
        return self.settings.region

    @cached_property
    def ground_note(self) -> str:
        """A sentence on what was taken for the ground."""
        xy = region_points(self.area, 32) if self.area else survey_points(self.ground.geometry, 32)
        return self.ground_note_at(xy.reshape(-1, 2))

    def ground_note_at(self, xy: Floats) -> str:
        names = [each.name for each in self.model.materials]
        return ground_note(self.ground, xy, self.settings.users.height, names)

    @property
    def provenance(self) -> dict[str, str]:
        """What a map's scene was made of, whose data those are, and what a twin was fitted to."""
        stated = {"map": self.model.about, "credit": self.model.credit}
        stated["twin"] = self.twin.values.about if self.twin else ""
        return {name: text for name, text in stated.items() if text}

    @property
    def provenance_note(self) -> list[str]:
        return [f"{name.title()}: {text}" for name, text in self.provenance.items()]

    def stand(self, xy: Floats) -> tuple[Floats, Mask]:
        """From (..., 2): (n, 3) positions, NaN off the map, and whether a user may be there."""
        return self.ground.stand(xy.reshape(-1, 2), self.settings.users.height)

    def plan(self, pixels: int = 400, around: Floats | None = None) -> SitePlan:
        """Around the stations and the users, or the stations and other points."""
        geometry, masts = self.ground.geometry, [each.position[:2] for each in self.stations]
        margin = 0.04 * (geometry.high - geometry.low)[:2].max()
        low, high = geometry.low[:2] - margin, geometry.high[:2] + margin
        if masts and around is not None:
            points = np.vstack([around, *masts])
            margin = max(0.08 * np.ptp(points, axis=0).max(), 1.0)
            half = np.maximum(np.ptp(points, axis=0), 6 * margin) / 2 + margin
            low, high = (points.min(0) + points.max(0)) / 2 + [-half, half]
        elif masts and self.area:
            points = np.vstack([self.area.box, *masts])
            middle, half = (points.min(0) + points.max(0)) / 2, np.ptp(points, axis=0).max()
            low = np.minimum(low, points.min(0) - margin)
            high = np.maximum(high, points.max(0) + margin)
            if (high - low).max() > 3 * half:  # too wide to show whole
                low, high = middle - half, middle + half
        xy, tall = grid_points(low, high, pixels).reshape(-1, 2), self.settings.users.height
        level, cover = self.ground.column(xy)
        if self.ground.indoor:  # furniture, but not the ceiling
            heights = np.where(cover - level < tall, cover, level) - level
        else:
            heights = self.ground.top(xy) - level
        # Seen from above, a wall has no width: feel for it at the users' height.
        cut = np.column_stack([xy, np.nan_to_num(level, nan=geometry.low[2]) + tall])
        reach = 1.5 * (high - low).max() / pixels
        built = (heights > tall).reshape(pixels, -1)  # whose own walls need no rim
        apart = ~binary_dilation(built, np.ones((5, 5), bool)).ravel()
        for direction in np.vstack([np.eye(3)[:2], -np.eye(3)[:2]]):
            wall = apart & np.isfinite(geometry.cast(cut, direction, reach).distance)
            heights[wall] = np.fmax(heights[wall], tall)
        corners = np.array([low, high])
        sectors = self.records if self.network else ()
        return SitePlan(self.stations, self.area, corners, heights.reshape(pixels, -1), sectors)


def _checked_elsewhere(model: SceneModel, settings: Settings, *radio: Any) -> Site:
    return Site(model, find_ground(model, settings), settings, False, [], [], *radio)


def load_site(experiment: Experiment, users: bool = True) -> Site:
    """Without `users`, their area and error are neither checked nor, given a station, proposed."""
    settings, listed = experiment.settings, experiment.network
    model = load_model(experiment.scene_file, settings, experiment.place)
    ground = find_ground(model, settings)
    geometry = ground.geometry
    network, problems, warnings = cells.on_the_ground(listed, ground, model)
    stations, area = (*settings.stations, *(each.station for each in network)), settings.region
    if model.meshes and not len(geometry.triangles):
        raise InputError(f"{experiment.place}: no triangle of the scene has any area; check it")
    placed = stations and (not users or (area and settings.users.floor is not None))
    if not (model.meshes or placed):
        raise InputError(
            f"{experiment.scene_file.path} has no shapes. Export it again with its meshes; or, for "
            "free space, set base_station.position, the users' area and users.floor"
        )
    problems = list(checks.orientation_problems(geometry, settings)) or problems
    if not problems and (users or not stations or (listed and any(listed.above_ground))):
        problems += checks.ground_problems(ground)
    if not problems and not ground.in_doubt:
        for station in stations:
            problems += checks.station_problems(ground, station)
        if area and users:
            problems += checks.area_problems(ground, area, settings.users.height)
    proposed = not problems and not (stations and (area or not users))
    if not problems and (users or proposed):
        fit_error = experiment.bare and "offsets" not in settings.location_error.model_fields_set
        if network:
            settings = cells.with_users(settings, stations, ground)
        else:
            settings, warnings = propose(ground, settings, fit_error, experiment.place)
        if users and not area and settings.region:
            problems += checks.area_problems(ground, settings.region, settings.users.height)
        problems += checks.error_problems(ground, settings) if users and not problems else []
    problems += band_problems(model.materials, model.frequency)
    problems += checks.radio_problems(model.materials, settings)
    radio = (experiment.cuts, experiment.beam_patterns, network, experiment.twin)
    site = Site(model, ground, settings, proposed, problems, [], *radio)
    warnings += checks.likely_slips(ground, settings, () if network else site.stations)
    warnings += table_doubts(table, network, settings) if (table := experiment.cell_table) else ()
    warnings += antenna_warnings(site.cells)
    if twin := experiment.twin:
        problems += twin_problems(twin, len(experiment.codebook))
        warnings += twin_doubts(twin, site.cells, settings)
    return replace(site, warnings=[*experiment.slips, *model.warnings, *warnings])
