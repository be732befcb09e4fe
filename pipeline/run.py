"""`riskbeam run`, and its stages as commands: `dataset`, `calibrate` and `figures`."""

from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from riskbeam.analysis import outputs
from riskbeam.assignments import Changes
from riskbeam.calibration.predictors import Examples, Predictors
from riskbeam.calibration.recipe import Inputs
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
    require_predictors,
    require_replaceable,
)
from riskbeam.progress import Reporter
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.experiment import Experiment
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
    predictors: Predictors | None = None,
) -> Results:
    """As `riskbeam run`: traces, calibrates and draws, each only where the result is stale.

    scene: a bundled experiment's name (munich by default), a TOML file, a Mitsuba XML file, or a
        map: OpenStreetMap, GeoJSON, a GeoPackage or a Shapefile.
    settings: values by dotted key, such as {"risk.alpha": 0.1}. None restores a default.
    figures: False stops at the certificate, as `riskbeam calibrate` does.
    verbose: prints what the command line prints.
    predictors: by name, functions `train(positions, power)` that return a function from positions
        to the beams' scores. Each is certified and drawn beside the ray-traced model.
    """
    require_predictors(predictors)
    overrides, cluster = as_assignments(settings), Cluster(workers, scheduler)
    reporter = reporter_for(verbose)
    if dataset:
        return run_on_file(Path(dataset), scene, overrides, out, figures, reporter, predictors)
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
            inputs, examples = as_traced(experiment, traced), None
            if predictors and traced.training and traced.kind.truth not in traced.training:
                examples = _traced_examples(folder, experiment, inputs, reporter)
            return finish(folder, experiment.name, inputs, figures, reporter, predictors, examples)


def _traced_examples(
    folder: ResultFolder, experiment: Experiment, inputs: Inputs, reporter: Reporter
) -> Examples:
    """A radio map's training rows are places alone. Their truth is traced once, and kept."""
    dataset, path = inputs.dataset, folder.private / "training_power.npz"
    with suppress(OSError, KeyError, ValueError, EOFError, BadZipFile), np.load(path) as kept:
        if kept["dataset"] == dataset.fingerprint:
            return Examples(kept["power"], "training rows")
    from riskbeam.simulate.site_model import training_truth  # loads Sionna

    reporter.say("Tracing the training rows, for the predictors")
    power = training_truth(experiment, dataset["training"]["true_position"], reporter)
    np.savez(path, dataset=dataset.fingerprint, power=power)
    return Examples(power, "training rows")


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
