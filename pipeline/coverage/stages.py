"""From a scene, its cells and positions to `coverage.csv`, the maps for a GIS and the report."""

import math
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from riskbeam.analysis.coverage import figures, kmz
from riskbeam.analysis.coverage.geotiff import GeoTiff
from riskbeam.analysis.coverage.layers import CoverageLayers
from riskbeam.analysis.coverage.report import (
    PARTS,
    coverage_html,
    findings,
    level_table,
    paths_in_words,
)
from riskbeam.analysis.coverage.table import CoverageTable
from riskbeam.analysis.coverage.tally import Tally
from riskbeam.analysis.map.site_map import SiteMap
from riskbeam.analysis.outputs import COVERAGE_NOTE, COVERAGE_REPORT, COVERAGE_TABLE, FIT
from riskbeam.arrays import slices
from riskbeam.formats.hdf5_reading import open_hdf5
from riskbeam.pipeline.arguments import PathLike
from riskbeam.plotting.raster import Raster
from riskbeam.progress import Reporter
from riskbeam.scenes.cell_doubts import assumed_link
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.network import CELL_REACH, metres_outside
from riskbeam.scenes.placing.cells import around
from riskbeam.scenes.placing.probing import UPRIGHT
from riskbeam.scenes.site import Site
from riskbeam.settings import Region
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.simulate.network.coverage import CoverageJob, traced_gains
from riskbeam.simulate.network.service import Reception
from riskbeam.simulate.reach import more_paths
from riskbeam.simulate.streaming.choosing import listed_positions, places_of, site_for_places
from riskbeam.simulate.streaming.places import Places, grid_over
from riskbeam.simulate.streaming.request import USUAL_SPACING, ChannelRequest, CoverageResults
from riskbeam.simulate.streaming.writing import POSITIONS
from riskbeam.store.folder import REPORT, SUMMARY, figure_files, results_folder
from riskbeam.store.staleness import CODEBOOK, FILE, Recipe

GEOTIFF, KMZ = "coverage.tif", "coverage.kmz"
USUAL_POINTS = 400_000  # the most, of a grid whose spacing is left open
BLOCK_VALUES = 1 << 17  # positions times cells that are written at a time


def predict_and_draw(
    experiment: Experiment,
    request: ChannelRequest,
    out: PathLike | None,
    cluster: Cluster,
    reporter: Reporter,
) -> CoverageResults:
    with results_folder(out, experiment.name).held() as folder, ExitStack() as stack:
        report = COVERAGE_REPORT if folder.lists(SUMMARY) or folder.lists(FIT) else REPORT
        drawn = figure_files(*figures.CAPTIONS)
        folder.require_free(COVERAGE_TABLE, GEOTIFF, KMZ, report, *drawn)
        site = site_for_places(folder, experiment, reporter)
        settings, names = site.settings, [each.name for each in site.cells]
        table = stack.enter_context(closing(CoverageTable(folder.private, names, bool(site.twin))))
        region, spacing, frame = None, None, settings.scene.frame
        if request.positions is None:
            region = site.area or around(site.stations, site.ground, CELL_REACH)
            spacing = request.spacing or _usual_spacing(region)
            reporter.say(f"The grid has a spacing of {spacing:g} m, over {region}")
            places, digest = places_of(folder, experiment, site, (region, spacing), reporter)
        else:
            listed = listed_positions(request, frame, reporter)._replace(error=None)
            places, digest = places_of(folder, experiment, site, listed, reporter)
            table.keep_own_columns(listed.table)
            del listed  # a long table is not held while tracing
        stack.enter_context(closing(places))
        reporter.warn(*(warnings := _doubts(site, places)))
        reporter.say(f"Paths: {paths_in_words(site)}")
        job = CoverageJob(site, places.landmarks, experiment.codebook)
        recipe = _recipe(experiment, site, digest, places)
        path, of_check = traced_gains(folder, job, places, recipe, cluster, reporter)
        job = replace(job)  # without its engines, whose memory serves the writing

        tally = Tally(Raster.around(places.box, places.count, spacing), len(names))
        reception = Reception(site.cells, settings.link.noise_mw, settings.network.load)
        tiff, grid = None, (region, spacing) if region and spacing else None
        layers = CoverageLayers(grid, places.count, names, len(experiment.codebook))
        if region and spacing:
            tiff = GeoTiff(folder.private, *grid_over(region, spacing), spacing, frame, names)
        with open_hdf5(path) as file, reporter.progress("Writing", places.count) as advance:
            for rows in slices(places.count, BLOCK_VALUES // (len(names) + 8)):
                gains, (positions, blocked) = job.gains(file, rows), places.read(rows)
                service = reception(gains.best, gains.mean).rounded()
                beams = gains.beams[np.arange(len(positions)), service.best_cell]
                table.add(positions, frame, service, beams, gains.margin)
                tally.add(positions, blocked, service)
                layers.add(positions, blocked, service, beams[:, 0], gains.margin)
                if tiff:
                    tiff.add(positions, service)
                advance(len(positions))
        if not tally.reached:
            reporter.warn(f"no path reaches any position. {more_paths(settings.tracing)}")

        plan, credit = site.plan(around=places.box), site.model.credit
        files = figures.draw(tally, plan, names, credit)
        measured = site.twin.rows.xy if site.twin else None
        site_map = SiteMap(layers.finished(), plan, frame, credit, measured)
        warnings = [*site.warnings, *warnings, *of_check]
        page = coverage_html(experiment.name, site, tally, spacing, warnings, files, site_map)
        made = {COVERAGE_TABLE: table.finished()}
        if tiff:
            made[GEOTIFF] = tiff.finished(credit)
            if frame:
                files[KMZ] = kmz.kmz_of(made[GEOTIFF], experiment.name, site, frame)
        # None may outlive the table that it shows.
        folder.remove(GEOTIFF, KMZ, report, COVERAGE_REPORT, *drawn)
        for name, temporary in made.items():
            folder.put(name, temporary)
        folder.write_all(files | {report: page.encode("utf-8", "replace")})
        noted = {"values": tally.summary, "settings": settings.flat(*PARTS)}
        folder.note(COVERAGE_NOTE, noted | {FILE + COVERAGE_TABLE: folder.digest(COVERAGE_TABLE)})
    reporter.table(level_table(tally))
    listing = [*made, *[KMZ] * (KMZ in files), "figures/", report]
    reporter.say("\n".join([*findings(tally, site), f"In {folder.path}: {', '.join(listing)}"]))
    return CoverageResults(
        folder.path / COVERAGE_TABLE,
        places.count,
        tally.reached,
        tally.rsrp.worst_mean,
        tally.sinr.worst_mean,
        folder.path / GEOTIFF if GEOTIFF in listing else None,
        folder.path / KMZ if KMZ in listing else None,
        folder.path / report,
        tuple(folder.path / name for name in drawn),
    )


def _usual_spacing(region: Region) -> float:
    """2, 5, 10, 20, 50 metres and so on; less for a room."""
    span = np.ptp(region.box, axis=0)
    least = max(min(USUAL_SPACING, span.max() / 100), math.sqrt(span.prod() / USUAL_POINTS))
    return next(
        k * 10.0**power for power in range(-2, 9) for k in (1, 2, 5) if k * 10.0**power >= least
    )


def _doubts(site: Site, places: Places) -> list[str]:
    stated = site.network or site.twin
    found = [] if stated else list(assumed_link(site.settings, site.cells, site.cells))
    geometry = site.ground.geometry
    walls = geometry.triangles[np.abs(geometry.normal[:, 2]) < UPRIGHT].reshape(-1, 3)
    if site.model.about and len(walls):
        built = (np.array([walls.min(axis=0), walls.max(axis=0)]) + geometry.origin)[:, :2]
        if (bare := (metres_outside(built, places.landmarks[:, :2]) > 100).mean()) > 0.1:
            found.append(
                f"{bare:.0%} of the area lies beyond the map's buildings. The ground there counts "
                "as open, so RSRP may be too high; take a wider map, or set users.area"
            )
    of_all = f"of the {places.count:,} positions"
    if places.off_the_map:
        found.append(
            f"{places.off_the_map:,} {of_all} lie off the scene, which spans "
            f"{site.ground.geometry.span}, and are left blank"
        )
    if places.blocked:
        there = "taken as outdoors" if site.twin else "blank unless a ray gets there"
        found.append(
            f"{places.blocked:,} {of_all} lie in a building, in furniture or under the ground. "
            f"They are {there}, and are left out of the figures"
        )
    if site.twin and (far := site.twin.untested(places.landmarks[:, :2]).mean()) > 0.1:
        found.append(
            f"{far:.0%} of the area lies over {site.twin.values.tested_m:.0f} m from every "
            "reading. The twin and its intervals were not tested so far away"
        )
    return found


def _recipe(experiment: Experiment, site: Site, digest: str, places: Places) -> Recipe:
    """Of the gains alone: `link` and `network.load` apply to those afterwards."""
    settings, book = site.settings, experiment.codebook
    shaping = ("scene.", "materials", "base_station.", "users.", "tracing.", FILE)
    recipe = {k: v for k, v in experiment.site_recipe(settings).items() if k.startswith(shaping)}
    recipe |= {CODEBOOK: book.digest} if book.digest else experiment.steering
    return recipe | {
        POSITIONS: f"{digest} {places.count}",
        "scene": settings.scene.placing,
        "beams.shortlist": settings.beams.shortlist,
    }
