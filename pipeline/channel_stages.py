"""From a scene and positions to `channels.h5`, its maps, and DeepMIMO's files."""

import json
from contextlib import closing

import numpy as np

from riskbeam.analysis.figures.channel_maps import MAPS, draw_maps, maps_of
from riskbeam.arrays import Floats
from riskbeam.formats.channel_file import CHANNELS, open_channels
from riskbeam.geodesy import EQUIRECTANGULAR, LOCAL, Frame
from riskbeam.pipeline.arguments import PathLike
from riskbeam.progress import Reporter, counted, size
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.site import Site
from riskbeam.settings import Settings
from riskbeam.simulate.earlier_datasets import former_recipes
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.simulate.reach import more_paths
from riskbeam.simulate.streaming import deepmimo
from riskbeam.simulate.streaming.choosing import (
    Listed,
    listed_positions,
    places_of,
    site_for_places,
)
from riskbeam.simulate.streaming.places import ROUNDING, Places
from riskbeam.simulate.streaming.request import ChannelRequest, ChannelResults
from riskbeam.simulate.streaming.rows import ChannelJob
from riskbeam.simulate.streaming.writing import POSITIONS, why_trace, write_channels
from riskbeam.stations import Station
from riskbeam.store.folder import ResultFolder, figure_files, results_folder
from riskbeam.store.staleness import FILE, Recipe

MUCH_DROPPED = 1e-4  # of a position's power: an error of -40 dB
ONLY_PATHS = (
    "Channels take what applies to paths from the twin: the antenna's pose and pattern, the scene, "
    "and the weight of each kind of path. Its level, its slope with distance, its background, its "
    "kriged residuals and a receiver's floor do not apply; `coverage` has those"
)


def trace_and_draw(
    experiment: Experiment,
    request: ChannelRequest,
    out: PathLike | None,
    cluster: Cluster,
    reporter: Reporter,
) -> ChannelResults:
    frequencies = request.frequencies(experiment.settings)
    paths = request.listed_paths(experiment.settings, deepmimo.USUAL_PATHS)
    figures = figure_files(*MAPS)
    exported = deepmimo.scenario_files(experiment.name) if paths else []
    with results_folder(out, experiment.name).held() as folder:
        folder.require_free(CHANNELS, *figures, *exported)
        site = site_for_places(folder, experiment, reporter)
        warned, listed = list(site.warnings), None
        reporter.warn(*[ONLY_PATHS] * bool(site.twin))
        if request.positions is not None:
            listed = listed_positions(request, site.settings.scene.frame, reporter)
            listed = listed._replace(metres=_in_earlier_frame(folder, site, listed))
        grid = (site.area, request.grid_spacing or 0.0)
        places, digest = places_of(folder, experiment, site, listed or grid, reporter)
        del listed  # a long table is not held while tracing
        if places.blocked:
            reporter.warn(
                f"{places.blocked:,} of the {places.count:,} positions lie in a building, in "
                f"furniture or under the ground. They are traced there, and marked `blocked` in "
                + CHANNELS
            )
        with closing(places):
            recipe = _recipe(experiment, site.settings, digest, frequencies, paths)
            job = ChannelJob(site, places.landmarks, frequencies, paths)
            reason = why_trace(folder, recipe, places, job)
            if reason and not _stands_as_traced(folder, experiment, recipe, places, job, reporter):
                reporter.say(f"Tracing the channels at {places.count:,} positions: {reason}")
                for each in site.stations:
                    reporter.say(
                        f"The station at {each.place} has {_antennas(each)}, and faces "
                        f"azimuth {each.azimuth_deg:g} degrees"
                    )
                warned += write_channels(folder, job, places, recipe, cluster, reporter)
            else:
                reporter.say(f"The channels in {folder.path / CHANNELS} are up to date")
        if not paths and folder.wrote(deepmimo.scenario_files(experiment.name)[-1]):
            reporter.warn("the DeepMIMO scenario is from an earlier run; add --deepmimo")
        with open_channels(folder.path) as file:
            reporter.warn(*(k for k in json.loads(file.attrs["warnings"]) if k not in warned))
            maps = maps_of(file, places.box, request.grid_spacing)
            folder.write_all(draw_maps(maps, site.plan(around=places.box)))
            if paths:
                deepmimo.write_scenario(folder, experiment.name, file, site)
                _warn_of_export(file["paths/dropped"][()], paths, site.model.origin, reporter)
            shape = file["channel"].shape
    path = folder.path / CHANNELS
    reporter.say(
        f"{path} ({size(path.stat().st_size)}) holds channels of shape {shape}. A path reaches "
        f"{maps.reached / places.count:.1%} of the positions, and "
        f"{maps.in_sight / places.count:.1%} are in line of sight"
    )
    if not maps.reached:
        reporter.warn(f"no path reaches any position. {more_paths(site.settings.tracing)}")
    scenario = deepmimo.scenario_folder(experiment.name) if paths else None
    reporter.say(f"In {folder.path}: {CHANNELS}, figures/" + (f", {scenario}/" if scenario else ""))
    drawn = tuple(folder.path / name for name in figures)
    return ChannelResults(path, places.count, drawn, folder.path / scenario if scenario else None)


def _stands_as_traced(
    folder: ResultFolder, experiment: Experiment, recipe: Recipe, places: Places, job: ChannelJob,
    reporter: Reporter,
) -> bool:  # fmt: skip
    """With what an earlier release chose by itself. No seed shaped those."""
    if not folder.wrote(CHANNELS):
        return False
    with open_channels(folder.path) as file:
        stored = json.loads(file.attrs["settings"])
    for former, told in former_recipes(experiment, recipe | {"seed": None}, stored):
        if not why_trace(folder, former, places, job):
            reporter.say(told)
            return True
    return False


def _in_earlier_frame(folder: ResultFolder, site: Site, listed: Listed) -> Floats:
    """Channels that an earlier release traced at these degrees keep its frame."""
    frame, degrees = site.settings.scene.frame, listed.table and listed.table.axes.degrees
    if degrees and frame and frame.projection == LOCAL and folder.wrote(CHANNELS):
        earlier = Frame(frame.origin, EQUIRECTANGULAR).to_metres(listed.as_read)
        with open_channels(folder.path) as file:
            stored = file["position"]
            if len(stored) == len(earlier) and np.allclose(stored[:, :2], earlier, 0, ROUNDING[0]):
                return np.column_stack([earlier, listed.metres[:, 2:]])
    return listed.metres


def _antennas(station: Station) -> str:
    if station.cuts or station.beams:
        return station.antenna_in_words
    antennas = f"{counted(station.rows, 'row')} of {counted(station.columns, 'antenna')}"
    return f"{antennas} with the pattern {station.pattern}"


def _recipe(
    experiment: Experiment, settings: Settings, positions: str, tones: Floats | None, paths: int
) -> Recipe:
    shaping = ("scene.", "materials", "base_station.", "tracing.", FILE)
    tracing = settings.tracing
    return {k: v for k, v in experiment.site_recipe(settings).items() if k.startswith(shaping)} | {
        POSITIONS: positions,
        "seed": settings.seed if tracing.diffuse_reflection and tracing.engine == "fast" else None,
        "base_station.azimuth_deg": settings.azimuth_deg,
        "link.bandwidth_hz": settings.link.bandwidth_hz,
        "--subcarriers": None if tones is None else len(tones),
        "--paths": paths or None,
    }


def _warn_of_export(dropped: Floats, paths: int, origin: Floats, reporter: Reporter) -> None:
    if many := np.count_nonzero(dropped > MUCH_DROPPED):
        reporter.warn(
            f"DeepMIMO gets the {paths} strongest paths. At {many:,} positions the others carry "
            f"more than {MUCH_DROPPED:.2%} of the power, and up to {dropped.max():.2%}. Raise "
            "--paths, and max_paths and num_paths in DeepMIMO"
        )
    if origin.any():
        reporter.say(f"DeepMIMO's coordinates count from {origin.tolist()} on the map")
