"""From a scene and observations to a twin, with the tests of how good it is."""

from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError
from riskbeam.measured.fitting.arrivals import standing, traced_arrivals
from riskbeam.measured.fitting.beams.twin import fit_beams
from riskbeam.measured.fitting.levels.choosing import FitChoice, chosen
from riskbeam.measured.fitting.levels.geometry import Trial
from riskbeam.measured.fitting.levels.judging import Candidate, Judge
from riskbeam.measured.fitting.levels.model import LevelModel
from riskbeam.measured.fitting.levels.unknowns import ALL, LEVEL_ALONE, WITH_SLOPE
from riskbeam.measured.fitting.observations import Observations
from riskbeam.measured.fitting.squares import Squares
from riskbeam.measured.fitting.summing_up import summary_of, twin_of
from riskbeam.measured.fitting.testing import Comparison, FinalTests
from riskbeam.progress import Reporter
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.site import Site, load_site
from riskbeam.simulate.engine.channels import Route
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.stations import RadioCell
from riskbeam.streams import stream
from riskbeam.twins.corrections import Adjustment, Propagation
from riskbeam.twins.summary import FitSummary
from riskbeam.twins.twin import Twin

SCATTERING = 0.3  # of materials that state none; the fitted weight corrects it
IDLE = 0.01  # of a reading's power, on average
MANY_OFF = 0.05  # of the readings


@dataclass(frozen=True)
class Fit:
    experiment: Experiment  # with the heights and the materials that were found
    site: Site  # with the cells as they were found
    weights: Numbers  # of the beams, in the table's order
    twin: Twin
    summary: FitSummary
    comparison: Comparison


def with_diffuse_term(experiment: Experiment, seen: Observations) -> tuple[Experiment, Site]:
    """A twin of cells' levels has one, unless the settings or all materials say otherwise."""
    settings, tracing = experiment.settings, experiment.settings.tracing
    stated = "diffuse_reflection" in tracing.model_fields_set or tracing.engine != "fast"
    if seen.power is None and not stated:
        usual = (
            {} if "scattering" in settings.scene.model_fields_set else {"scattering": SCATTERING}
        )
        changes = {
            "tracing": tracing.model_copy(update={"diffuse_reflection": True}),
            "scene": settings.scene.model_copy(update=usual),
        }
        rough = experiment.with_settings(settings.model_copy(update=changes))
        site = load_site(rough, users=False)
        if any(each.scattering for each in site.model.materials):
            return rough, site
    return experiment, load_site(experiment, users=False)


def _without_idle_diffuse_term(
    choice: FitChoice, stated: Experiment, reporter: Reporter
) -> FitChoice:
    """Where it carries next to nothing, it would only slow every use of the twin."""
    best, experiment, paths = choice.best, choice.trial.experiment, choice.best.model.arrivals.paths
    if best.model.shares(best.fit.unknowns, best.fit.posterior.z)[Route.DIFFUSE] >= IDLE:
        return choice
    reporter.say(f"Diffuse paths carry under {IDLE:.0%} of the power, so the twin does without")
    paths = replace(paths, field=paths.field * (paths.route != Route.DIFFUSE)[:, None])
    model = replace(best.model, arrivals=replace(best.model.arrivals, paths=paths))
    settings = experiment.settings.model_copy(update={"tracing": stated.settings.tracing})
    trial = replace(choice.trial, experiment=experiment.with_settings(settings))
    return replace(choice, trial=trial, best=replace(best, model=model))


def fit_twin(
    experiment: Experiment, site: Site, seen: Observations, reporter: Reporter, stated: Experiment
) -> Fit:
    """`stated` is the experiment before `with_diffuse_term`."""
    rows, seen = seen.remembered, _in_the_scene(seen, site)
    trial, random = Trial.of(experiment, site), stream(site.settings.seed, "fit")
    weights, unaimed, beams = experiment.codebook.weights, _unaimed(experiment), None
    squares = Squares.of(seen.xy, seen.cell, seen.device, seen.level_db, random)
    if seen.power is not None:  # a sweep is listed whatever its level
        squares = replace(squares, cut_off_dbm=-np.inf)
    seen.require_places(squares.places.max() + 1, f"places that are {squares.side:.2g} m apart")
    with reporter.progress("Tracing", len(squares)) as advance:
        (arrivals,) = traced_arrivals(trial.site, squares.xy, squares.cell, advance=advance)
    model = LevelModel(site.cells, BeamPower(site.stations[0], weights), squares, arrivals)
    before = model.unfitted()
    if seen.power is None:
        choice = chosen(
            trial, Candidate(Judge(model, Propagation(), unaimed, random), model, ALL), reporter
        )
        if experiment is not stated:
            choice = _without_idle_diffuse_term(choice, stated, reporter)
    else:
        reporter.say("Fitting the array's pose, the order of its beams and the receiver's floor")
        beams = fit_beams(trial, seen, bool(unaimed), random)
        trial, weights = beams.trial, beams.fit.pose.weights
        model = replace(trial.traced(model), beams=BeamPower(trial.site.stations[0], weights))
        judge = Judge(model, beams.fit.pose.propagation, (), random)
        choice = FitChoice(
            trial, Candidate(judge, model, WITH_SLOPE if seen.has_levels else LEVEL_ALONE)
        )
    reporter.say("Testing the twin and the baseline on held-out squares")
    tests = FinalTests(choice.best, before, seen.has_levels)
    summary = summary_of(choice, tests, seen, beams)
    experiment = beams.located(choice.trial.experiment) if beams else choice.trial.experiment
    twin = twin_of(choice.best, tests, summary, seen, beams, rows, experiment.settings, random)
    fit, heard = choice.best.fit, np.unique(squares.cell)
    cells = [
        _adjusted(cell, fit.unknowns.adjustment(fit.posterior.z, k)) if k in heard else cell
        for k, cell in enumerate(choice.trial.site.cells)
    ]
    return Fit(
        experiment, choice.trial.with_cells(cells).site, weights, twin, summary, tests.comparison
    )


def _adjusted(cell: RadioCell, adjustment: Adjustment) -> RadioCell:
    return replace(cell, station=adjustment.of(cell.station))


def _in_the_scene(seen: Observations, site: Site) -> Observations:
    off = np.isnan(standing(site, seen.xy)[:, 2])
    if off.all():
        raise InputError(
            f"{seen.path}: no row is near any cell, since none lies in the scene, which spans "
            f"{site.ground.geometry.span}; check their coordinates, and scene.origin"
        )
    if off.mean() > MANY_OFF:
        told = (
            f"{off.mean():.0%} of the readings lie off the scene, which spans "
            f"{site.ground.geometry.span}. To use them, take a wider map or scene.radius"
        )
        seen = replace(seen, warnings=[*seen.warnings, told])
    return seen.without(off, "lie off the scene")


def _unaimed(experiment: Experiment) -> list[int]:
    """The cells whose direction nothing states."""
    if experiment.settings.base_station.facing_deg is not None:
        return []
    rows = experiment.cell_table.rows if experiment.cell_table else [{}]
    return [k for k, row in enumerate(rows) if "bearing" not in row]
