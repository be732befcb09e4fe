"""The figures that a results folder holds: of a certificate, of coverage and of a twin."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from riskbeam.analysis.outputs import ANALYSIS_NOTE, COVERAGE_NOTE, COVERAGE_TABLE, FIT
from riskbeam.analysis.report.wording import risk_name, says_nothing, unit
from riskbeam.errors import InputError
from riskbeam.formats.certificate import read_certificate
from riskbeam.formats.summary import read_summary
from riskbeam.store.folder import CERTIFICATE, SUMMARY, ResultFolder, digest
from riskbeam.store.staleness import FILE
from riskbeam.twins.summary import read_fit

MOST_RUNS = 60


@dataclass
class ComparedRun:
    name: str
    values: dict[str, Any] = field(default_factory=dict)  # by the columns of compare.csv
    settings: dict[str, Any] = field(default_factory=dict)  # as far as they are known
    warnings: list[str] = field(default_factory=list)


def read_runs(folders: Sequence[Path]) -> list[ComparedRun]:
    if not 0 < len(folders) <= MOST_RUNS:
        raise InputError(f"{len(folders):,} folders were given; compare 1 to {MOST_RUNS}")
    whole = [Path(os.path.abspath(each)) for each in folders]  # noqa: PTH100  (links keep their names)
    for path, count in Counter(whole).items():
        if count > 1:
            raise InputError(f"{path} was given {count} times; name each folder once")
    runs = []
    for path, name in zip(folders, _names(whole), strict=True):
        if not path.is_dir():
            raise InputError(f"{path} is no folder; give the folders that hold the results")
        runs.append(run := ComparedRun(name))
        for add in (_add_certificate, _add_coverage, _add_twin):
            add(run, ResultFolder(path))
        if not run.values:
            raise InputError(
                "; ".join(run.warnings)
                or f"{path} holds no {CERTIFICATE}, {COVERAGE_TABLE} or {FIT}; give a folder that "
                "`run`, `calibrate`, `measured`, `coverage` or `fit` wrote"
            )
    return runs


def _names(paths: Sequence[Path]) -> list[str]:
    """The shortest ends that tell all of them apart."""
    for parts in range(1, max(len(each.parts) for each in paths) + 1):
        names = [str(Path(*each.parts[-parts:])) for each in paths]
        if len(set(names)) == len(names):
            break
    return names


def _note_on(folder: ResultFolder, note: str, file: str) -> dict[str, Any] | None:
    """If it was taken of the file that is there now."""
    found = next(iter(folder.noted(note)), {})
    return found if found.get(FILE + file) == digest(folder.path / file) else None


def _add_certificate(run: ComparedRun, folder: ResultFolder) -> None:
    if not (folder.path / CERTIFICATE).is_file():
        return
    found = read_certificate(folder.path / CERTIFICATE)
    run.settings = dict(found.recipe)
    run.values |= {
        "certified": found.certified,
        "risk": risk_name(found) + (" in dB" if unit(found) else " of the capacity gap"),
        "target": found.target,
        "upper_bound": None if says_nothing(found.upper_bound, found) else found.upper_bound,
        "delta": found.delta,
        "samples": found.n,
        "mean_size": found.mean_size if found.most > 1 else None,
        "served": found.served and found.served.share,
        "ground_truth": found.truth,
        "failed_assumption": found.failed_assumption,
    }
    if found.failed_assumption:
        run.warnings.append(
            f"in {folder.path}, the assumption of {found.failed_assumption} fails, so its bound "
            "may be false"
        )
    if not (folder.path / SUMMARY).is_file():
        return
    if (note := _note_on(folder, ANALYSIS_NOTE, CERTIFICATE)) and folder.wrote(SUMMARY):
        run.values["test_risk"] = read_summary(folder.path / SUMMARY).policies["oce"].test_risk
        run.settings = note
    else:
        run.warnings.append(
            f"{folder.path / SUMMARY} may be of another certificate, so its test risk is left "
            "out; run `figures` or `measured` on that folder again"
        )


def _add_coverage(run: ComparedRun, folder: ResultFolder) -> None:
    if not (folder.path / COVERAGE_TABLE).is_file():
        return
    if note := _note_on(folder, COVERAGE_NOTE, COVERAGE_TABLE):
        run.values |= note["values"]
        run.settings = note["settings"] | run.settings
    else:
        run.warnings.append(
            f"the figures of {folder.path / COVERAGE_TABLE} are not on record, or it was changed; "
            "run `coverage` again for them"
        )


def _add_twin(run: ComparedRun, folder: ResultFolder) -> None:
    if (folder.path / FIT).is_file() and (found := read_fit(folder.path / FIT)).has_levels:
        run.values |= {"rmse_db": found.rmse_db.fitted, "baseline_rmse_db": found.rmse_db.baseline}
