"""From a dataset and its certificate to the summary, the figures and the report."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from riskbeam.analysis.figures import risk as figures
from riskbeam.analysis.figures.drawings import map_drawings, risk_drawings
from riskbeam.analysis.outputs import LINE_OF_SIGHT, REDRAWS, VarForm
from riskbeam.analysis.report.page import report_html
from riskbeam.analysis.studies.accuracy import accuracy
from riskbeam.analysis.studies.drives import by_drives
from riskbeam.analysis.studies.evaluation import evaluate, map_test
from riskbeam.analysis.studies.guarantee import pool_of, study_guarantee
from riskbeam.analysis.studies.line_of_sight import SightRow, line_of_sight
from riskbeam.analysis.studies.places import worst_places
from riskbeam.analysis.studies.redraws import policy_tests, redraw, risk_by_size
from riskbeam.beams.lookup import BeamMap
from riskbeam.calibration.losses.kinds import loss_tables
from riskbeam.calibration.predictors import CertifiedPredictor
from riskbeam.calibration.recipe import Inputs
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import Summary
from riskbeam.plotting.forks import in_forks
from riskbeam.plotting.style import figure_bytes
from riskbeam.progress import Reporter
from riskbeam.store.cache import cached_files
from riskbeam.store.folder import REPORT
from riskbeam.tables.csv_tables import to_csv


def analysed(
    title: str,
    inputs: Inputs,
    certificate: StoredCertificate,
    beam_map: BeamMap | None,
    reporter: Reporter,
    predictors: Mapping[str, CertifiedPredictor] = {},
) -> tuple[Summary, dict[str, bytes]]:
    """With every other file by its name, the report last."""
    (losses, training), settings = loss_tables(inputs), inputs.settings
    tables, seed, sets = losses["test"], settings.seed, settings.analysis.redraws
    evaluation = evaluate(tables, settings, certificate, reporter, predictors)
    names = losses.zones.names
    pool = pool_of(evaluation, certificate, len(names))
    planned_for, measured = None, certificate.truth == "measured"
    if evaluation.control.needs_plan:
        planned_for = training.rehearsal(pool.control, seed, pool.zone).planned_for
    beam_map = beam_map if tables.located else None
    n = {k.name: k.n for k in certificate.zones or ()}.get(names[pool.zone], certificate.n)
    with ThreadPoolExecutor(1) as aside:  # redrawing alone keeps only one core busy
        drawing_again = aside.submit(redraw, evaluation, settings.analysis, seed)
        mapped = map_test(evaluation, tables, beam_map) if beam_map else None
        study = study_guarantee(pool, n or 1, sets, seed, reporter, planned_for)
    redraws, tested, zoned = drawing_again.result(), evaluation.tested, len(names) > 1
    places = worst_places(tested, tables.positions(), inputs.masts) if tables.located else None
    summary = Summary(
        certified=certificate.certified,
        redraws=sets,
        test_size=redraws.size,
        target=certificate.target,
        policies=policy_tests(evaluation, redraws),
        beam_map=mapped,
        guarantee=replace(study, zone=names[pool.zone] if zoned else None),
        dataset_fingerprint=certificate.dataset_fingerprint,
        by_size=risk_by_size(evaluation) if certificate.most > 1 else None,
        by_drives=by_drives(losses, certificate, seed),
        accuracy=accuracy(tables, certificate) if measured else None,
        zones=tested.by_place(names, evaluation.zone) if zoned else None,
        worst_places=places.worst if places else None,
        predictors={name: each.certificate for name, each in predictors.items()} or None,
    )
    drawings, site_map = map_drawings(inputs, certificate, evaluation, tables, places, beam_map)
    drawings = risk_drawings(evaluation, redraws, certificate, summary) | drawings
    rows = ((k, name, float(each[k])) for k in range(sets) for name, each in redraws.risks.items())
    files = {REDRAWS: to_csv(("redraw", "policy", "risk"), rows).encode()}
    with (
        in_forks(lambda name: figure_bytes(name, drawings[name]), list(drawings)) as drawn,
        reporter.progress("Drawing", len(drawings)) as advance,
    ):
        for each in drawn:
            files |= each
            advance(1)
        if certificate.truth == "simulated":  # it depends on no input
            files |= cached_files("line_of_sight", line_of_sight_files)
    page = report_html(title, inputs, certificate, summary, files, site_map, predictors)
    return summary, files | {REPORT: page.encode("utf-8", "replace")}


def line_of_sight_files(var_form: VarForm = "conditional") -> dict[str, bytes]:
    rows = line_of_sight(var_form)
    table = [(f"{p:.2f}", policy, offset, round(cvar, 6)) for p, policy, offset, cvar in rows]
    drawn = figure_bytes("line_of_sight", figures.line_of_sight, rows)
    return {LINE_OF_SIGHT[0]: to_csv(SightRow._fields, table).encode(), **drawn}
