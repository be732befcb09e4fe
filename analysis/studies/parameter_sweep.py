"""A parameter sweep: one result for each value of a setting, and their tables."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from riskbeam.analysis.report.result_tables import TextTable
from riskbeam.analysis.report.wording import POLICIES, shown_bound
from riskbeam.analysis.studies.evaluation import evaluate
from riskbeam.analysis.studies.redraws import policy_tests, redraw
from riskbeam.calibration.losses.kinds import loss_tables
from riskbeam.calibration.recipe import Inputs
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import PolicyTest
from riskbeam.progress import Reporter
from riskbeam.tables.csv_tables import to_csv


class ParameterResult(NamedTuple):
    value: str
    certificate: StoredCertificate
    policies: Mapping[str, PolicyTest]


def tested(
    value: str, inputs: Inputs, certificate: StoredCertificate, reporter: Reporter
) -> ParameterResult:
    settings = inputs.settings
    evaluation = evaluate(loss_tables(inputs)[0]["test"], settings, certificate, reporter)
    redraws = redraw(evaluation, settings.analysis, settings.seed)
    return ParameterResult(value, certificate, policy_tests(evaluation, redraws))


def sweep_csv(key: str, rows: Sequence[ParameterResult]) -> str:
    columns: dict[str, list[object]] = {"key": [key] * len(rows)}
    columns["value"] = [row.value for row in rows]
    for name in ("certified", "target", "upper_bound", "reserve"):
        columns[name] = [getattr(row.certificate, name) for row in rows]
    for suffix, figure in (("risk", "test_risk"), ("violations", "violations")):
        for name in policies_in(rows):
            tests = [row.policies.get(name) for row in rows]
            columns[f"{name}_{suffix}"] = [getattr(each, figure, "") for each in tests]
    if any(row.certificate.choice for row in rows):
        columns["mean_size"] = [row.certificate.mean_size for row in rows]
        columns["served"] = [getattr(row.certificate.served, "share", "") for row in rows]
    return to_csv(list(columns), zip(*columns.values(), strict=True))


def sweep_table(key: str, rows: Sequence[ParameterResult]) -> TextTable:
    names, lists = policies_in(rows), any(row.certificate.most > 1 for row in rows)
    table = [[key, "certified", "bound", *["beams"] * lists, *names]]
    for value, found, tests in rows:
        risks = [f"{tests[name].test_risk:.3f}" if name in tests else "" for name in names]
        verdict = ["yes" if found.certified else "no", shown_bound(found.upper_bound, found)]
        table.append([value, *verdict, *[f"{found.mean_size:.2f}"] * lists, *risks])
    return table


def policies_in(rows: Sequence[ParameterResult]) -> list[str]:
    return [name for name in POLICIES if any(name in row.policies for row in rows)]
