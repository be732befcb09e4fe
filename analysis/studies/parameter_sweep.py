"""One row of a sweep for each value of a setting, then the table and the figure."""

from collections.abc import Sequence

from riskbeam.analysis.figures import risk as figures
from riskbeam.analysis.outputs import ParameterResult
from riskbeam.analysis.report.result_tables import TextTable
from riskbeam.analysis.report.wording import POLICIES, shown_bound
from riskbeam.analysis.studies.evaluation import evaluate
from riskbeam.analysis.studies.redraws import policy_tests, redraw
from riskbeam.calibration.losses.tables import Losses
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.dataset import Dataset
from riskbeam.plotting.style import save_figure
from riskbeam.progress import Reporter
from riskbeam.settings import Settings
from riskbeam.store.folder import ResultFolder, figure_files
from riskbeam.tables.csv_tables import to_csv

FILES = ("sweep.csv", *figure_files("sweep"))


def sweep_row(
    value: str,
    dataset: Dataset,
    settings: Settings,
    certificate: StoredCertificate,
    reporter: Reporter,
) -> ParameterResult:
    evaluation = evaluate(Losses(dataset, settings)["test"], settings, certificate, reporter)
    redraws = redraw(evaluation, settings.analysis, settings.seed)
    return ParameterResult(value, certificate, policy_tests(evaluation, redraws))


def write_sweep(
    folder: ResultFolder, key: str, values: Sequence[object], rows: Sequence[ParameterResult]
) -> None:
    columns: dict[str, list[object]] = {"key": [key] * len(rows)}
    columns["value"] = [row.value for row in rows]
    for name in ("certified", "target", "upper_bound", "reserve"):
        columns[name] = [getattr(row.certificate, name) for row in rows]
    for suffix, figure in (("risk", "test_risk"), ("violations", "violations")):
        for name in _policies(rows):
            tests = [row.policies.get(name) for row in rows]
            columns[f"{name}_{suffix}"] = [getattr(each, figure, "") for each in tests]
    if any(row.certificate.choice for row in rows):
        columns["mean_size"] = [row.certificate.mean_size for row in rows]
        columns["served"] = [getattr(row.certificate.served, "share", "") for row in rows]
    folder.write(FILES[0], to_csv(list(columns), zip(*columns.values(), strict=True)))
    save_figure(folder, "sweep", figures.sweep, key, values, rows)


def sweep_table(key: str, rows: Sequence[ParameterResult]) -> TextTable:
    names, lists = _policies(rows), any(row.certificate.most > 1 for row in rows)
    table = [[key, "certified", "bound", *["beams"] * lists, *names]]
    for value, found, tests in rows:
        risks = [f"{tests[name].test_risk:.3f}" if name in tests else "" for name in names]
        verdict = ["yes" if found.certified else "no", shown_bound(found.upper_bound, found)]
        table.append([value, *verdict, *[f"{found.mean_size:.2f}"] * lists, *risks])
    return table


def _policies(rows: Sequence[ParameterResult]) -> list[str]:
    return [name for name in POLICIES if any(name in row.policies for row in rows)]
