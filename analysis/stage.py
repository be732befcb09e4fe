"""From a dataset and its certificate to the summary, the figures and the report."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from riskbeam.analysis.figures.drawings import place_drawings, risk_drawings
from riskbeam.analysis.outputs import (
    FILES,
    REDRAWS,
    line_of_sight_files,
    line_of_sight_is_current,
    note_analysis,
)
from riskbeam.analysis.painter import Painter
from riskbeam.analysis.report.page import report_html
from riskbeam.analysis.studies.accuracy import accuracy, drive_drawings
from riskbeam.analysis.studies.drives import by_drives
from riskbeam.analysis.studies.evaluation import evaluate, evaluate_map
from riskbeam.analysis.studies.guarantee import study_guarantee
from riskbeam.analysis.studies.redraws import map_test, policy_tests, redraw, risk_by_size
from riskbeam.calibration.losses.tables import Losses
from riskbeam.calibration.losses.training import Training
from riskbeam.calibration.oce.risk_control import PLANNED
from riskbeam.formats.beam_map import open_beam_map
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.dataset import Dataset
from riskbeam.formats.summary import Summary
from riskbeam.plotting.style import figure_bytes
from riskbeam.progress import Reporter
from riskbeam.settings import Settings
from riskbeam.store.folder import REPORT, SUMMARY, ResultFolder
from riskbeam.tables.csv_tables import to_csv


def write_analysis(
    folder: ResultFolder,
    title: str,
    dataset: Dataset,
    settings: Settings,
    certificate: StoredCertificate,
    painter: Painter,
    reporter: Reporter,
) -> Summary:
    folder.require_free(*FILES)
    wanted = certificate.truth == "simulated" and not line_of_sight_is_current(folder)
    if wanted and not painter.unfinished:
        painter.add(line_of_sight_files)
    losses, seed, sets = Losses(dataset, settings), settings.seed, settings.analysis.redraws
    tables = losses["test"]
    evaluation = evaluate(tables, settings, certificate, reporter)
    planned_for, beam_map, measured = None, None, certificate.truth == "measured"
    if certificate.bound == PLANNED:
        training = Training(losses, settings.beam_map.neighbours)
        planned_for = training.rehearsal(evaluation.control, seed).planned_for
    if certificate.beam_map and tables.located:
        beam_map = open_beam_map(folder.path, allow_uncertified=True)
    with ThreadPoolExecutor(1) as aside:  # redrawing alone keeps only one core busy
        drawing_again = aside.submit(redraw, evaluation, settings.analysis, seed)
        mapped = map_test(evaluation, evaluate_map(tables, beam_map)) if beam_map else None
        study = study_guarantee(evaluation, certificate.n, sets, seed, reporter, planned_for)
    redraws = drawing_again.result()
    summary = Summary(
        certified=certificate.certified,
        redraws=sets,
        test_size=redraws.size,
        target=certificate.target,
        policies=policy_tests(evaluation, redraws),
        beam_map=mapped,
        guarantee=study,
        dataset_fingerprint=certificate.dataset_fingerprint,
        by_size=risk_by_size(evaluation) if certificate.most > 1 else None,
        by_drives=by_drives(losses, certificate, seed),
        accuracy=accuracy(tables, certificate) if measured else None,
    )
    drawings = risk_drawings(evaluation, redraws, certificate, summary)
    drawings |= place_drawings(evaluation, tables, settings)
    drawings |= drive_drawings(losses, beam_map, settings) if measured else {}
    for name, drawing in drawings.items():
        painter.add(partial(figure_bytes, name, drawing))

    folder.remove(*FILES)  # none may outlive the results that it shows
    folder.write_json(SUMMARY, summary.as_json())
    rows = ((k, name, float(each[k])) for k in range(sets) for name, each in redraws.risks.items())
    folder.write(REDRAWS, to_csv(("redraw", "policy", "risk"), rows))
    with reporter.progress("Drawing", painter.unfinished) as advance:
        for files in painter.finished():
            for name, content in files.items():
                folder.write(name, content)
            advance(1)
    page = report_html(folder, title, dataset, settings, (certificate, summary), list(drawings))
    folder.write(REPORT, page)
    note_analysis(folder, title, settings)
    return summary
