"""From a dataset and its certificate to the summary, the figures and the report."""

from typing import Any, Literal

from riskbeam.analysis import figures, maps
from riskbeam.analysis.evaluation import evaluate
from riskbeam.analysis.guarantee import study_guarantee
from riskbeam.analysis.line_of_sight import Row, line_of_sight
from riskbeam.analysis.redraws import redraw, summarize
from riskbeam.analysis.report import CAPTIONS, report_html
from riskbeam.analysis.wording import Record
from riskbeam.drawing import figure_files, save_figure
from riskbeam.formats.beam_map import open_beam_map
from riskbeam.formats.dataset import Dataset
from riskbeam.formats.folder import ResultFolder
from riskbeam.progress import Reporter
from riskbeam.settings import Settings
from riskbeam.tables.csv_tables import to_csv

SUMMARY, REDRAWS, REPORT = "summary.json", "redraws.csv", "report.html"
FILES = (SUMMARY, REDRAWS, REPORT, *figure_files(*CAPTIONS))
LINE_OF_SIGHT = ("line_of_sight.csv", *figure_files("line_of_sight"))


def write_analysis(
    folder: ResultFolder,
    title: str,
    dataset: Dataset,
    settings: Settings,
    certificate: Record,
    reporter: Reporter,
) -> Record:
    folder.require_free(*FILES)
    beam_map = certificate["beam_map"] and open_beam_map(folder.path, allow_uncertified=True)
    evaluation = evaluate(dataset, settings, certificate, beam_map, reporter)
    size, risks = redraw(evaluation, settings)
    study = study_guarantee(evaluation, certificate["n"], settings, reporter)
    summary = {
        "format": "riskbeam-summary",
        "format_version": 1,
        "certified": certificate["certified"],
        **summarize(evaluation, size, risks),
        "guarantee": study,
        "dataset_fingerprint": certificate["dataset_fingerprint"],
    }
    drawings: dict[str, Any] = {
        "violin": (figures.violin, risks, certificate, summary),
        "upper_bound": (figures.upper_bound, certificate),
        "tail": (figures.tail, evaluation.losses, certificate),
        "bound_against_n": (figures.bound_against_n, study, certificate),
    }
    if evaluation.positions is not None:
        drawings["beam"] = (maps.chosen_beam, evaluation.positions, evaluation.beam)
        drawings["loss"] = (maps.loss, evaluation.positions, evaluation.losses["oce"])
    if plan := dataset.plan:
        drawings["site"] = (maps.site, plan, settings)

    folder.remove(*FILES)  # none may outlive the results that it shows
    folder.write_json(SUMMARY, summary)
    rows = (
        (k, name, float(each[k])) for k in range(summary["redraws"]) for name, each in risks.items()
    )
    folder.write(REDRAWS, to_csv(("redraw", "policy", "risk"), rows))
    with reporter.progress("Drawing", len(drawings)) as advance:
        for name, drawing in drawings.items():
            save_figure(folder, name, *drawing)
            advance(1)
    folder.write(
        REPORT,
        report_html(folder, title, dataset, settings, (certificate, summary), list(drawings)),
    )
    return summary


def write_line_of_sight(
    folder: ResultFolder, var_form: Literal["conditional", "marginal"] = "conditional"
) -> list[Row]:
    folder.require_free(*LINE_OF_SIGHT)
    rows = line_of_sight(var_form)
    table = [
        (f"{row.probability:.2f}", row.policy, row.offset_deg, round(row.cvar, 6)) for row in rows
    ]
    folder.write(LINE_OF_SIGHT[0], to_csv(Row._fields, table))
    save_figure(folder, "line_of_sight", figures.line_of_sight, rows)
    return rows
