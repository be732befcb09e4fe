"""One row of a sweep for each value of a setting, then the table and the figure."""

from typing import Any

from riskbeam.analysis import figures
from riskbeam.analysis.evaluation import evaluate
from riskbeam.analysis.redraws import redraw, summarize
from riskbeam.analysis.wording import Record
from riskbeam.drawing import figure_files, save_figure
from riskbeam.formats.dataset import Dataset
from riskbeam.formats.folder import ResultFolder
from riskbeam.progress import Reporter
from riskbeam.settings import Settings
from riskbeam.tables.csv_tables import to_csv

FILES = ("sweep.csv", *figure_files("sweep"))


def sweep_row(
    dataset: Dataset, settings: Settings, certificate: Record, reporter: Reporter
) -> Record:
    evaluation = evaluate(dataset, settings, certificate, None, reporter)
    policies = summarize(evaluation, *redraw(evaluation, settings))["policies"]
    return (
        {name: certificate[name] for name in ("certified", "target", "upper_bound", "reserve")}
        | {f"{name}_risk": each["test_risk"] for name, each in policies.items()}
        | {f"{name}_violations": each["violations"] for name, each in policies.items()}
    )


def write_sweep(
    folder: ResultFolder, key: str, values: list[Any], rows: list[Record], risk: str
) -> None:
    folder.write(FILES[0], to_csv(["key", *rows[0]], [[key, *row.values()] for row in rows]))
    save_figure(folder, "sweep", figures.sweep, key, values, rows, risk)
