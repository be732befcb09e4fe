"""`riskbeam run`, and its stages as commands: `dataset`, `calibrate` and `figures`."""

from pathlib import Path

from riskbeam.analysis import outputs
from riskbeam.assignments import Changes
from riskbeam.calibration.settings import require_known
from riskbeam.errors import InputError
from riskbeam.formats.dataset import open_dataset
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.pipeline.given_dataset import run_on_file
from riskbeam.pipeline.results import Results
from riskbeam.pipeline.stages import (
    as_traced,
    ensure_dataset,
    finish,
    refuse_early,
    require_replaceable,
)
from riskbeam.progress import Reporter
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings import BeamSettings
from riskbeam.settings.toml_files import as_assignments
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.store.folder import DATASET, ResultFolder, results_folder


def run_dataset(
    scene: str | None, overrides: list[str], out: Path | None, cluster: Cluster, reporter: Reporter
) -> None:
    experiment = open_experiment(scene or "munich", overrides)
    require_known(experiment.settings.risk, experiment.place)
    if experiment.settings.beams != BeamSettings() or experiment.traced_codebook:
        refuse_early(experiment)  # channels alone are of use even with no codebook
        reporter.warn(*experiment.codebook.warnings)
    with results_folder(out, experiment.name).held() as folder:
        if not scene:
            _keep_other_scene(folder, experiment.settings.scene.file)
        ensure_dataset(folder, experiment, cluster, reporter)


def run(
    scene: PathLike | None = None,
    out: PathLike | None = None,
    settings: Changes = None,
    *,
    figures: bool = True,
    dataset: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = False,
) -> Results:
    """As `riskbeam run`: traces, calibrates and draws, each only where the result is stale.

    scene: a bundled experiment's name (munich by default), a TOML file, a Mitsuba XML file, or a
        map: OpenStreetMap, GeoJSON, a GeoPackage or a Shapefile.
    settings: values by dotted key, such as {"risk.alpha": 0.1}. None restores a default.
    figures: False stops at the certificate, as `riskbeam calibrate` does.
    verbose: prints what the command line prints.
    """
    overrides, cluster = as_assignments(settings), Cluster(workers, scheduler)
    reporter = reporter_for(verbose)
    if dataset:
        return run_on_file(Path(dataset), scene, overrides, out, figures, reporter)
    experiment = open_experiment(scene or "munich", overrides)
    refuse_early(experiment)
    with results_folder(out, experiment.name).held() as folder:
        require_replaceable(folder, figures)
        if figures:
            given = experiment.settings
            outputs.redraw_size(given.analysis.test_size, given.samples.test)
        if not scene:
            _keep_other_scene(folder, experiment.settings.scene.file)
        ensure_dataset(folder, experiment, cluster, reporter)
        with open_dataset(folder.path) as traced:
            return finish(folder, experiment.name, as_traced(experiment, traced), figures, reporter)


def _keep_other_scene(folder: ResultFolder, default: str) -> None:
    """A forgotten SCENE must not replace hours of tracing with Munich."""
    if (folder.path / DATASET).is_file():
        with open_dataset(folder.path) as dataset:
            held = dataset.attribute("source") or dataset.settings.get("scene", {}).get("file")
        if held and held != default:
            raise InputError(
                f"{folder.path} holds the dataset of {held}, but no SCENE was given; name the "
                f"SCENE, or use that dataset as it is with --dataset {dataset.path}"
            )
