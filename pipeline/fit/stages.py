"""From a scene and observations to a twin's folder, `fit.json` and the report."""

import json
from pathlib import Path

from riskbeam.analysis.fit import figures, wording
from riskbeam.analysis.fit.layers import fit_layers
from riskbeam.analysis.fit.report import fit_html
from riskbeam.analysis.map.site_map import SiteMap
from riskbeam.analysis.outputs import COVERAGE_TABLE, FIT, FIT_REPORT
from riskbeam.measured.fitting.fit import fit_twin, with_diffuse_term
from riskbeam.measured.fitting.observations import Observations
from riskbeam.pipeline.fit.twin_files import TWIN, named_files, replace_twin, twin_files
from riskbeam.progress import Reporter
from riskbeam.scenes.checks import ground_problems
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.telling import say_cells
from riskbeam.store.folder import REPORT, SUMMARY, ResultFolder, figure_files
from riskbeam.twins.summary import FitSummary


def fit_and_write(
    folder: ResultFolder, experiment: Experiment, seen: Observations, reporter: Reporter
) -> tuple[Path, FitSummary, Path, tuple[Path, ...]]:
    report = FIT_REPORT if folder.lists(SUMMARY) or folder.lists(COVERAGE_TABLE) else REPORT
    drawn = figure_files(*figures.CAPTIONS)
    folder.require_free(TWIN, FIT, report, *drawn)
    stated, named = experiment, named_files(experiment)
    experiment, site = with_diffuse_term(stated, seen)
    say_cells(experiment, site, reporter)
    experiment.refuse_any(site.problems + ground_problems(site.ground))
    reporter.warn(*site.warnings)
    fit = fit_twin(experiment, site, seen, reporter, stated)
    summary, names = fit.summary, [each.name for each in site.cells]

    plan = fit.site.plan(around=fit.comparison.xy)
    shown = (fit.comparison, plan, names, site.model.credit, seen.absolute)
    files = figures.draw(*shown) if seen.has_levels else {}
    layers = fit_layers(fit.comparison, names, seen, summary.square_m)
    site_map = SiteMap(layers, plan, site.settings.scene.frame, site.model.credit)
    page = fit_html(experiment.name, fit, [*site.warnings, *summary.warnings], files, site_map)
    record = json.dumps(summary.as_json(), indent=2, allow_nan=False) + "\n"
    replace_twin(folder, twin_files(fit, site, named), stale=(FIT, report, FIT_REPORT, *drawn))
    folder.write_all({FIT: record, **files, report: page})

    reporter.warn(*(each for each in summary.warnings if each not in seen.warnings))
    reporter.say("\n" + wording.readings(summary))
    for table in (wording.step_table, wording.error_table, wording.beam_table):
        if rows := table(summary):
            reporter.table(rows)
    reporter.say("\n".join([*wording.found(summary), "", *wording.verdict(summary)]))
    reporter.say(f"\nIn {folder.path}: {TWIN}, {FIT}, figures/, {report}")
    pictures = tuple(folder.path / name for name in drawn if name in files)
    return folder.path / TWIN, summary, folder.path / report, pictures
