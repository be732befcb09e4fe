"""From a scene and positions to `channels.h5`, its maps, and DeepMIMO's files."""

import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from riskbeam.analysis.figures.channel_maps import MAPS, draw_maps, maps_of
from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.formats.channel_file import CHANNELS, open_channels
from riskbeam.geodesy import EQUIRECTANGULAR, LOCAL, Frame
from riskbeam.pipeline.arguments import PathLike
from riskbeam.progress import Reporter, size
from riskbeam.scenes.catalog import Experiment
from riskbeam.scenes.checks import ground_problems, past_the_edge
from riskbeam.scenes.site import Site, load_site, save_proposal
from riskbeam.settings import Settings
from riskbeam.simulate.coverage import more_paths
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.simulate.streaming import deepmimo
from riskbeam.simulate.streaming.places import ROUNDING, Places, RowError, as_listed, on_a_grid
from riskbeam.simulate.streaming.request import ChannelRequest, ChannelResults
from riskbeam.simulate.streaming.rows import ChannelJob
from riskbeam.simulate.streaming.writing import POSITIONS, why_trace, write_channels
from riskbeam.store.folder import ResultFolder, figure_files, results_folder
from riskbeam.store.staleness import FILE, Recipe, digest_of_numbers
from riskbeam.tables.positions import read_positions

MUCH_DROPPED = 1e-4  # of a position's power: an error of -40 dB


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
        site = load_site(experiment, users=False)
        experiment.refuse_any(site.problems)
        for line in site.provenance_note:
            reporter.say(line)
        warned = list(site.warnings)
        reporter.warn(*warned)
        if site.proposed:
            save_proposal(folder, experiment, site.settings, reporter)
            if not (experiment.settings.area or experiment.settings.users.distance):
                facing = {"azimuth_deg": site.settings.azimuth_deg}  # only the station is wanted
                alone = site.settings.changed(base_station=facing, users={"x": None, "y": None})
                site = replace(site, settings=alone)
        places, digest = _places(folder, experiment, site, request, reporter)
        with closing(places):
            recipe = _recipe(experiment, site.settings, digest, frequencies, paths)
            job = ChannelJob(site, frequencies, paths, places.landmarks)
            if reason := why_trace(folder, recipe, places, job):
                reporter.say(f"Tracing the channels at {places.count:,} positions: {reason}")
                for each in site.stations:
                    reporter.say(
                        f"The station at {each.place} has {each.columns} x {each.rows} antennas of "
                        f"the pattern {each.pattern}, and faces azimuth {each.azimuth_deg:g}"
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


def _places(
    folder: ResultFolder,
    experiment: Experiment,
    site: Site,
    request: ChannelRequest,
    reporter: Reporter,
) -> tuple[Places, str]:
    """With a digest of what they were made from."""
    height, on_the_ground = site.settings.users.height, True
    if spacing := request.grid_spacing:
        experiment.refuse_any(ground_problems(site.ground))
        blocks = on_a_grid(site.ground, site.settings.region, spacing, height)
        digest = digest_of_numbers(spacing, height)
    else:
        read, given, error = _listed(folder, request, site.settings, reporter)
        blocks, on_the_ground = as_listed(site.ground, given, height, error), given.shape[1] == 2
        experiment.refuse_any(ground_problems(site.ground) * on_the_ground)
        digest = digest_of_numbers(read, height if on_the_ground else None)
    places = Places(blocks, site.ground, folder.private)
    if not places.count:
        places.close()
        raise InputError(
            f"{experiment.place}: no point of the grid is where a user can stand; make --spacing "
            f"smaller, or set or move the user area. {site.ground_note}"
        )
    if on_the_ground:
        reporter.say(site.ground_note_at(places.landmarks[:, :2]))
    else:
        reporter.warn(*past_the_edge(site.ground, places.box, "all the positions"))
    if places.blocked:
        reporter.warn(
            f"{places.blocked:,} of the {places.count:,} positions lie in a building, in furniture "
            f"or under the ground. They are traced there, and marked `blocked` in {CHANNELS}"
        )
    return places, digest


def _listed(
    folder: ResultFolder, request: ChannelRequest, settings: Settings, reporter: Reporter
) -> tuple[Floats, Floats, RowError]:
    """As they were read, and in metres."""
    if not isinstance(request.positions, Path):
        points = request.points()
        return points, points, lambda row, cause: InputError(f"positions[{row}] {cause}")
    found = read_positions(request.positions, with_z=True, decimal=request.decimal)
    reporter.warn(*found.warnings)
    values, frame = found.values, settings.scene.frame
    if not len(values):
        raise InputError(f"{request.positions} has a header, but no positions; add some")
    if found.axes.degrees:
        if not frame:
            raise InputError(
                f"{request.positions} gives latitude and longitude; set scene.origin = [lat, lon] "
                "to say where the scene's x = y = 0 lies"
            )
        values = np.column_stack([_in_metres(folder, frame, values), values[:, 2:]])
    elif frame and frame.look_like_degrees(values):
        slip = frame.mistaken_for_metres(str(request.positions), values)
        reporter.warn(f"{slip}; or name the columns latitude and longitude")
    column = found.axes.columns[0]
    return found.values, values, lambda row, cause: found.table.error(row, column, cause)


def _in_metres(folder: ResultFolder, frame: Frame, degrees: Floats) -> Floats:
    """Channels that an earlier release traced at these degrees keep its frame."""
    if frame.projection == LOCAL and folder.wrote(CHANNELS):
        earlier = Frame(frame.origin, EQUIRECTANGULAR).to_metres(degrees)
        with open_channels(folder.path) as file:
            stored = file["position"]
            if len(stored) == len(earlier) and np.allclose(stored[:, :2], earlier, 0, ROUNDING[0]):
                return earlier
    return frame.to_metres(degrees)


def _recipe(
    experiment: Experiment, settings: Settings, positions: str, tones: Floats | None, paths: int
) -> Recipe:
    shaping = ("scene.", "materials", "base_station.", "tracing.", FILE)
    return {k: v for k, v in experiment.site_recipe(settings).items() if k.startswith(shaping)} | {
        POSITIONS: positions,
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
