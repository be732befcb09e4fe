"""The site and the positions of a command that takes a table or a grid."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.geodesy import Frame, frame_for_degrees
from riskbeam.progress import Reporter
from riskbeam.scenes.checks import ground_problems, past_the_edge
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.site import Site, load_site
from riskbeam.scenes.telling import save_proposal, say_cells
from riskbeam.settings import Region
from riskbeam.simulate.streaming.places import Places, RowError, as_listed, on_a_grid
from riskbeam.simulate.streaming.request import ChannelRequest
from riskbeam.store.folder import ResultFolder
from riskbeam.store.staleness import digest_of_numbers
from riskbeam.tables.positions import Positions, read_positions


class Listed(NamedTuple):
    as_read: Floats
    metres: Floats
    table: Positions | None  # None for an array
    error: RowError | None  # None lets rows be off the map


def site_for_places(folder: ResultFolder, experiment: Experiment, reporter: Reporter) -> Site:
    """Checked, and told. Only a station is proposed, and no users."""
    site = load_site(experiment, users=False)
    say_cells(experiment, site, reporter)
    experiment.refuse_any(site.problems)
    for line in site.provenance_note:
        reporter.say(line)
    reporter.warn(*site.warnings)
    if site.proposed:
        save_proposal(folder, experiment, site.settings, reporter)
        if not (experiment.settings.area or experiment.settings.users.distance):
            facing = {"azimuth_deg": site.settings.azimuth_deg}
            alone = site.settings.changed(base_station=facing, users={"x": None, "y": None})
            return replace(site, settings=alone)
    return site


def listed_positions(request: ChannelRequest, frame: Frame | None, reporter: Reporter) -> Listed:
    if not isinstance(request.positions, Path):
        points = request.points()
        return Listed(points, points, None, lambda row, why: InputError(f"positions[{row}] {why}"))
    found = read_positions(request.positions, with_z=True, decimal=request.decimal)
    reporter.warn(*found.warnings)
    values, column = found.values, found.axes.columns[0]
    if not len(values):
        raise InputError(f"{request.positions} has a header, but no positions; add some")
    if found.axes.degrees:
        xy = frame_for_degrees(frame, request.positions).to_metres(values)
        values = np.column_stack([xy, values[:, 2:]])
    elif frame and frame.look_like_degrees(values):
        slip = frame.mistaken_for_metres(str(request.positions), values)
        reporter.warn(f"{slip}; or name the columns latitude and longitude")
    return Listed(found.values, values, found, lambda row, why: found.table.error(row, column, why))


def places_of(
    folder: ResultFolder,
    experiment: Experiment,
    site: Site,
    wanted: Listed | tuple[Region | None, float],
    reporter: Reporter,
) -> tuple[Places, str]:
    """Those listed, or a grid of some spacing over a region. With a digest of what was asked."""
    height, on_the_ground = site.settings.users.height, True
    if isinstance(wanted, Listed):
        blocks = as_listed(site.ground, wanted.metres, height, wanted.error)
        on_the_ground = wanted.metres.shape[1] == 2
        digest = digest_of_numbers(wanted.as_read, height if on_the_ground else None)
    else:
        blocks, digest = (
            on_a_grid(site.ground, *wanted, height),
            digest_of_numbers(wanted[1], height),
        )
    experiment.refuse_any(ground_problems(site.ground) * on_the_ground)
    places = Places(blocks, site.ground, folder.private)
    if places.count == places.off_the_map:
        places.close()
        raise InputError(
            f"{experiment.place}: none of the positions lies in the scene, which spans "
            f"{site.ground.geometry.span}; check their coordinates, and scene.origin"
            if places.count
            else f"{experiment.place}: no point of the grid is where a user can stand; make "
            f"--spacing smaller, or set or move the user area. {site.ground_note}"
        )
    if on_the_ground:
        reporter.say(site.ground_note_at(places.landmarks[:, :2]))
    else:
        reporter.warn(*past_the_edge(site.ground, places.box, "all the positions"))
    return places, digest
