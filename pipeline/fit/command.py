"""`riskbeam fit`. Its table is read and checked before Sionna is loaded."""

from dataclasses import dataclass, field
from pathlib import Path

from riskbeam.assignments import Changes
from riskbeam.measured.fitting.observations import read_observations
from riskbeam.measured.leaks import rows_behind
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.pipeline.coverage.command import TRACING
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings.toml_files import as_assignments
from riskbeam.store.folder import results_folder
from riskbeam.twins.summary import FitSummary


@dataclass(frozen=True)
class FitResults:
    twin: Path  # of twin.toml, which is a SCENE
    summary: FitSummary = field(repr=False)  # as in fit.json
    report: Path
    figures: tuple[Path, ...] = field(repr=False)


def run_fit(
    scene: PathLike,
    table: PathLike,
    out: PathLike | None = None,
    settings: Changes = None,
    *,
    verbose: bool = False,
) -> FitResults:
    """As `riskbeam fit`. `table` holds positions with cells' RSRP, or with beams' powers."""
    overrides, reporter = as_assignments(settings), reporter_for(verbose)
    experiment = open_experiment(scene, overrides, TRACING)
    earlier = rows_behind(experiment, scene, overrides)
    seen = read_observations(Path(table).expanduser(), experiment, earlier)
    reporter.warn(*experiment.codebook.warnings, *seen.warnings)
    from riskbeam.pipeline.fit.stages import fit_and_write

    with results_folder(out, f"{experiment.name}_twin").held() as folder:
        return FitResults(*fit_and_write(folder, experiment, seen, reporter))
