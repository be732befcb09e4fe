"""From a scene to the spots, their files and map, and a forecast."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.analysis.survey import wording
from riskbeam.analysis.survey.figures import WALK, walk_map
from riskbeam.analysis.survey.files import SPOTS, walk_files, walk_names
from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.measured.survey import bounds, drawing, forecast
from riskbeam.measured.survey.records import (
    ACCEPTANCE_FILE,
    SURVEY_FILE,
    Survey,
    Terms,
    read_acceptance,
    read_survey,
)
from riskbeam.measured.survey.route import short_walk
from riskbeam.pipeline.survey.accept import OUTPUTS
from riskbeam.pipeline.survey.notes import keep_buildings, noted_sweeps, was_walked
from riskbeam.progress import Reporter, counted
from riskbeam.scenes.building.kinds import scene_name
from riskbeam.scenes.checks import ground_problems
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.network import CELL_REACH
from riskbeam.scenes.placing.cells import around
from riskbeam.scenes.site import Site, load_site
from riskbeam.scenes.telling import say_cells
from riskbeam.settings import Region
from riskbeam.settings.regions import loops
from riskbeam.simulate.streaming.choosing import listed_positions, places_of
from riskbeam.simulate.streaming.places import whole_scene
from riskbeam.simulate.streaming.request import ChannelRequest
from riskbeam.store.folder import ResultFolder, figure_files
from riskbeam.streams import stream

NO_CRITERIA = (
    "neither acceptance.rsrp_dbm nor acceptance.sinr_db is set, so these spots serve `measured "
    "--survey` alone. For `accept`, set them now and draw again: they cannot be added later"
)


class Area(NamedTuple):
    draw: Callable[[int, np.random.Generator], Floats]
    words: str
    region: Region | None  # None for listed places


def draw_and_write(
    folder: ResultFolder,
    experiment: Experiment,
    count: int,
    request: ChannelRequest,
    reporter: Reporter,
) -> tuple[Floats, float | None, float | None, int | None]:
    outputs = [*walk_names(SPOTS), *figure_files(WALK)]
    folder.require_free(SURVEY_FILE, *outputs)
    site = load_site(experiment, users=False)
    say_cells(experiment, site, reporter)
    experiment.refuse_any(site.problems + ground_problems(site.ground))
    reporter.warn(*site.warnings)
    if request.positions is None:
        area = _where_users_stand(experiment, site, reporter)
    else:
        area = _listed(folder, experiment, site, request, reporter)
    survey = _beside_earlier(folder, _drawn(experiment, site, area, count), reporter)

    plan = site.plan(around=np.vstack([survey.xy, area.region.box if area.region else survey.xy]))
    files = walk_files(SPOTS, survey, np.arange(count))
    drawn = walk_map(survey, (plan.corners, plan.building_height))
    folder.remove(*outputs)
    keep_buildings(folder, plan.corners, plan.building_height)
    folder.write_json(SURVEY_FILE, survey.as_json(), None)
    folder.write_all({**files, **drawn})

    found = _forecast(folder, experiment, site, area, survey, reporter)
    if not survey.frame:
        reporter.say("There is no GPX file, since scene.origin does not say where the scene lies.")
    reporter.say(f"\nIn {folder.path}: {', '.join([*files, 'figures/', SURVEY_FILE])}")
    return survey.xy, *found


def _where_users_stand(experiment: Experiment, site: Site, reporter: Reporter) -> Area:
    if site.proposed:  # a made-up station says nothing of the area
        region = experiment.settings.region or whole_scene(site.ground)
    else:
        region = site.area or around(site.stations, site.ground, CELL_REACH)
    if not experiment.settings.region:
        reporter.warn(
            f"no area is set, so the spots come from {region}. Each must be reached: set "
            "users.area, or list the places that can be with --positions"
        )
    some, square_metres = drawing.from_area(region, site.stand, 1000, stream(0, "spots"))
    reporter.say(site.ground_note_at(some))
    size = f"{float(f'{square_metres:.2g}'):,.10g} m²"
    return Area(
        lambda count, luck: drawing.from_area(region, site.stand, count, luck)[0],
        f"about {size} of {'floor' if site.ground.indoor else 'ground outdoors'}, within {region}",
        region,
    )


def _listed(
    folder: ResultFolder,
    experiment: Experiment,
    site: Site,
    request: ChannelRequest,
    reporter: Reporter,
) -> Area:
    listed = listed_positions(request, site.settings.scene.frame, reporter)
    if not np.isfinite(xy := listed.metres[:, :2]).all():
        raise InputError("positions must be finite numbers")
    xy = xy.round(3) + 0.0 if listed.table and listed.table.axes.degrees else xy
    places, _ = places_of(
        folder, experiment, site, listed._replace(metres=xy, error=None), reporter
    )
    places.close()
    for count, doubt in (
        (places.off_the_map, "lie off the scene"),
        (places.blocked, "lie in a building or in furniture"),
        (len(xy) - len(np.unique(xy, axis=0)), "repeat the x and y of another"),
    ):
        if count:
            reporter.warn(f"{count:,} of the {len(xy):,} positions {doubt}; all are drawn alike")
    source = f" in {listed.table.table.path.name}" if listed.table else ""
    return Area(
        partial(drawing.from_rows, xy), f"the {counted(len(xy), 'place')} listed{source}", None
    )


def _title(experiment: Experiment, site: Site) -> str:
    """Every twin has the same names for its files, so it goes by the map that it was made of."""
    if experiment.name != "twin":
        return experiment.name
    return scene_name(Path(site.model.about.partition(",")[0] or experiment.settings.scene.file))


def _drawn(experiment: Experiment, site: Site, area: Area, count: int) -> Survey:
    settings, frame, table = experiment.settings, site.settings.scene.frame, experiment.cell_table
    twin = site.twin.digest if site.twin else None
    spots = area.draw(count, drawing.luck_of(settings, count, twin or ""))
    borders = [each.round(3).tolist() for each in loops(area.region)] if area.region else []
    return Survey(
        title=_title(experiment, site),
        drawn=datetime.date.today().isoformat(),
        seed=settings.seed,
        terms=Terms(**settings.acceptance.model_dump(), delta=settings.risk.delta),
        area=area.words,
        listed=not area.region,
        origin=frame.origin if frame else None,
        projection=frame.projection if frame else None,
        measured=settings.measured.model_dump(mode="json", exclude_defaults=True),
        twin=twin,
        credit=site.model.credit,
        cells=() if site.proposed else site.records,
        labels=tuple(map(tuple, table.labels)) if table else None,
        borders=tuple(tuple(map(tuple, each)) for each in borders),
        spots=tuple(map(tuple, spots[short_walk(spots)].tolist())),
    )


def _beside_earlier(folder: ResultFolder, new: Survey, reporter: Reporter) -> Survey:
    """The same draw keeps its date and its numbers, and one that was walked is never replaced."""
    earlier = read_survey(folder.path) if (folder.path / SURVEY_FILE).exists() else None
    found = read_acceptance(folder)
    walked = bool(found and found.readings) or bool(noted_sweeps(folder.path))
    if not walked and was_walked(new.draw):
        reporter.warn(
            "these very spots were walked before, since a seed gives the same ones each time. If "
            "the network was mended after that walk, they prove nothing: draw with --set seed=N"
        )
    if earlier and _same_draw(earlier, new):
        reporter.say(f"These are the spots that were drawn on {earlier.drawn}")
        kept = {"drawn": earlier.drawn, "spots": earlier.spots, "twin": earlier.twin}
        return earlier if walked else replace(new, **kept)  # type: ignore[arg-type]
    if walked and (earlier or (found and found.draw != new.draw)):
        raise InputError(
            f"{folder.path} holds a survey that was walked, with other terms or spots. Those "
            "cannot change after the draw; for a new survey, choose another --out and seed"
        )
    if earlier:
        reporter.warn(f"new spots replace those drawn on {earlier.drawn}, whose walk cannot count")
        folder.remove(*OUTPUTS)
        (folder.private / ACCEPTANCE_FILE).unlink(missing_ok=True)
    return new


def _same_draw(one: Survey, other: Survey) -> bool:
    """But for another processor's rounding."""
    alike = (one.terms, one.frame, len(one.spots)) == (other.terms, other.frame, len(other.spots))
    return alike and np.allclose(np.sort(one.xy, axis=0), np.sort(other.xy, axis=0), 0, 0.011)


def _forecast(
    folder: ResultFolder,
    experiment: Experiment,
    site: Site,
    area: Area,
    survey: Survey,
    reporter: Reporter,
) -> tuple[float | None, float | None, int | None]:
    terms, n, shares = survey.terms, len(survey.spots), None
    if terms.has_criteria and not site.proposed and site.settings.tracing.engine == "fast":
        luck = stream(survey.seed, "spots")
        xy = area.draw(forecast.PLACES, luck)
        shares = forecast.possible_shares(
            site, experiment.codebook, xy, terms, luck, folder.private, reporter
        )
    reporter.say(wording.drawn(survey))
    reporter.say(
        "If you later repair the network where spots failed, draw new ones with another seed."
    )
    reporter.warn(*wording.repeats(survey))
    if not terms.has_criteria:
        reporter.warn(NO_CRITERIA)
        return None, None, None
    possible = bounds.passes_needed(n, terms.share, terms.delta) <= n
    (reporter.say if possible else reporter.warn)(wording.what_it_takes(survey))
    reporter.table(wording.chance_table(survey))
    if shares is None:
        reporter.say("A forecast needs the scene's stations, and the fast engine.")
        return None, None, None
    reporter.say("\n".join(wording.forecast(survey, shares, bool(site.twin))))
    chance = float(bounds.chance_of_acceptance(shares, n, terms.share, terms.delta))
    needed = bounds.spots_that_will_do(shares, terms.share, terms.delta)
    return float(np.median(shares)), chance, needed
