"""`riskbeam compare`: the results of several folders in one table and one figure."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from riskbeam.analysis.compare.runs import read_runs
from riskbeam.analysis.compare.table import caveats, rows_of, text_table
from riskbeam.errors import InputError
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.store.folder import figure_files, results_folder
from riskbeam.tables.csv_tables import to_csv

TABLE, FIGURES = "compare.csv", figure_files("compare")


@dataclass(frozen=True)
class CompareResults:
    path: Path  # of compare.csv
    rows: tuple[dict[str, Any], ...] = field(repr=False)  # as in that table
    figures: tuple[Path, ...] = field(repr=False)


def run_compare(
    folders: Iterable[PathLike], out: PathLike | None = None, *, verbose: bool = False
) -> CompareResults:
    """As `riskbeam compare`. It changes nothing in the folders."""
    listed = list(folders) if isinstance(folders, Iterable) else [None]
    if isinstance(folders, str) or not all(isinstance(k, str | os.PathLike) for k in listed):
        raise InputError('folders must be a list of paths, such as ["results/a", "results/b"]')
    runs, reporter = read_runs([Path(each).expanduser() for each in listed]), reporter_for(verbose)
    reporter.warn(*(warning for each in runs for warning in each.warnings))
    from riskbeam.analysis.compare.figure import side_by_side  # Matplotlib is slow to import
    from riskbeam.plotting.style import figure_bytes

    rows = rows_of(runs)
    with results_folder(out, "compare").held() as folder:
        folder.require_free(TABLE, *FIGURES)
        table = to_csv(list(rows[0]), (list(row.values()) for row in rows))
        folder.write_all({TABLE: table, **figure_bytes("compare", side_by_side, rows)})
    reporter.table(text_table(runs))
    reporter.say("\n".join([*caveats(runs), f"In {folder.path}: {TABLE}, figures/"]))
    drawn = tuple(folder.path / name for name in FIGURES)
    return CompareResults(folder.path / TABLE, tuple(rows), drawn)
