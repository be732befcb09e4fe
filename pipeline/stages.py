"""Runs the stages in order, each only where its result is missing or stale.

Each stage is imported when it is needed: calibration and figures never load Sionna.
"""

from dataclasses import replace
from pathlib import Path

from riskbeam.analysis import outputs
from riskbeam.analysis.painter import Painter
from riskbeam.analysis.report import wording
from riskbeam.beams.codebooks import codebook
from riskbeam.beams.limits import require_list_fits, require_model_fits
from riskbeam.beams.pixels import require_pixels_fit
from riskbeam.calibration.recipe import reading_of, why_calibrate
from riskbeam.errors import InputError
from riskbeam.formats.certificate import StoredCertificate, read_certificate
from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.formats.summary import read_summary
from riskbeam.pipeline.idle_settings import idle_settings
from riskbeam.pipeline.reruns import Request
from riskbeam.pipeline.results import Results, results_folder, results_in
from riskbeam.pipeline.run import Cluster
from riskbeam.progress import Reporter, size
from riskbeam.scenes.catalog import Experiment, open_experiment
from riskbeam.settings import TRACED, BeamSettings, Settings
from riskbeam.settings.toml_files import validated
from riskbeam.simulate.rechecking import why_outdated
from riskbeam.store.folder import BEAM_MAP, CERTIFICATE, DATASET, REPORT, SUMMARY, ResultFolder
from riskbeam.store.staleness import why_make_dataset


def run_dataset(
    scene: str | None, overrides: list[str], out: Path | None, cluster: Cluster, reporter: Reporter
) -> None:
    experiment = open_experiment(scene or "munich", overrides)
    if experiment.settings.beams != BeamSettings() or experiment.settings.link.bandwidth_hz:
        refuse_beams(experiment.settings)  # channels alone are of use even with no codebook
    with results_folder(out, experiment.name).held() as folder:
        if not scene:
            _keep_other_scene(folder, experiment.settings.scene.file)
        ensure_dataset(folder, experiment, cluster, reporter)


def run_experiment(
    request: Request, cluster: Cluster, painter: Painter | None, reporter: Reporter
) -> Results:
    """Without a painter, it ends at the certificate."""
    experiment = open_experiment(request.scene or "munich", request.overrides)
    refuse_beams(experiment.settings)
    with request.folder.held() as folder:
        _refuse_early(folder, experiment.settings, figures=painter is not None)
        if not request.scene:
            _keep_other_scene(folder, experiment.settings.scene.file)
        ensure_dataset(folder, experiment, cluster, reporter)
        with open_dataset(folder.path) as dataset:
            settings = as_traced(experiment.settings, dataset)
            results = finish(folder, experiment.name, dataset, settings, painter, reporter)
        if painter:
            request.remember(_inputs(request, experiment))
        return results


def _inputs(request: Request, experiment: Experiment) -> list[Path]:
    named = (
        Path(each).expanduser() for each in (request.scene, experiment.settings.beams.file) if each
    )
    scene = experiment.scene_file
    meshes = (mesh.path for mesh in scene.meshes.values())
    return [*filter(Path.is_file, named), *dict(scene.documents), *meshes]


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


def refuse_beams(settings: Settings) -> None:
    """What the calibration would refuse of the beams and their map, before the long work."""
    beams = len(codebook(settings))
    require_list_fits(settings.beams.shortlist, beams)
    if not settings.link.bandwidth_hz:
        samples = len(settings.location_error.offsets) * settings.model.draws
        require_model_fits(samples * settings.beam_map.neighbours, beams)
    require_pixels_fit(settings.region, settings.beam_map.cell)


def _refuse_early(folder: ResultFolder, settings: Settings, figures: bool) -> None:
    """What a later stage would refuse of the folder, before the long work."""
    if (folder.path / CERTIFICATE).exists():
        read_certificate(folder.path / CERTIFICATE)
    folder.require_free(CERTIFICATE, BEAM_MAP)
    if figures:
        outputs.redraw_size(settings.analysis.test_size, settings.samples.test)
        folder.require_free(*outputs.FILES, *outputs.LINE_OF_SIGHT)


def ensure_dataset(
    folder: ResultFolder, experiment: Experiment, cluster: Cluster, reporter: Reporter
) -> None:
    path, reason = folder.path / DATASET, why_make_dataset(folder, experiment.recipe())
    stock = _with_former_engine(experiment) if reason else None
    if stock and why_make_dataset(folder, stock.recipe()) is None:
        reporter.say('The sionna engine traced the dataset; tracing.engine = "fast" traces anew')
        experiment, reason = stock, None
    reason = reason or why_outdated(folder, experiment)
    if reason is None:
        reporter.say(f"The dataset {path} is up to date")
        return
    reporter.say(f"Making the dataset: {reason}")
    from riskbeam.simulate.stage import make_dataset

    make_dataset(folder, experiment, reporter, cluster.workers, cluster.scheduler)
    with open_dataset(path) as dataset:
        if check := dataset.attribute("check"):
            reporter.say(wording.stock_check(check))
        silent = sum(int((dataset[k]["path_count"] == 0).sum()) for k in ("calibration", "test"))
        reporter.say(
            f"Wrote {path} ({size(path.stat().st_size)}): {len(dataset.calibration):,} calibration "
            f"and {len(dataset.test):,} test samples, {silent:,} of them with no path"
        )


def _with_former_engine(experiment: Experiment) -> Experiment | None:
    """Diffraction once chose the sionna engine, and the datasets traced so still stand."""
    tracing = experiment.settings.tracing
    if not tracing.diffraction or "engine" in tracing.model_fields_set:
        return None
    former = {"tracing": tracing.model_copy(update={"engine": "sionna"})}
    return replace(experiment, settings=experiment.settings.model_copy(update=former))


def as_traced(settings: Settings, dataset: Dataset) -> Settings:
    """With the site as it was proposed and traced."""
    stored = {name: dataset.settings[name] for name in TRACED}
    stored["scene"] = stored["scene"] | {"origin": settings.scene.origin}  # it traces nothing
    return validated(settings.model_dump() | stored, dataset.path)


def ensure_certificate(
    folder: ResultFolder, dataset: Dataset, settings: Settings, reporter: Reporter
) -> StoredCertificate:
    reason = why_calibrate(folder, dataset, settings)
    if reason is None:
        reporter.say(f"The certificate {folder.path / CERTIFICATE} is up to date")
        stored = read_certificate(folder.path / CERTIFICATE)
        if stored.reading != (reading := reading_of(dataset, settings)):
            reporter.say("It now notes how the monitor reads new sweeps")
            stored = replace(stored, reading=reading)
            folder.write_json(CERTIFICATE, stored.as_json())
        return stored
    reporter.say(f"Making the certificate: {reason}")
    from riskbeam.calibration.stage import write_certificate

    try:
        return write_certificate(folder, dataset, settings, reporter)
    finally:
        if not (folder.path / CERTIFICATE).exists():  # no report may outlive its certificate
            folder.remove(*outputs.FILES)


def finish(
    folder: ResultFolder,
    title: str,
    dataset: Dataset,
    settings: Settings,
    painter: Painter | None,
    reporter: Reporter,
) -> Results:
    """Without a painter, it ends at the certificate."""
    for warning in idle_settings(dataset, settings):
        reporter.warn(warning)
    earlier = read_certificate(folder.path / CERTIFICATE) if folder.wrote(CERTIFICATE) else None
    certificate, summary = ensure_certificate(folder, dataset, settings, reporter), None
    if painter is None:
        same = earlier and replace(earlier, reading=certificate.reading) == certificate
        if not same and folder.wrote(REPORT):
            reporter.warn("the figures and the report show the earlier certificate; run `figures`")
    elif outputs.analysis_is_current(folder, title, settings):
        reporter.say(f"The figures and the report {folder.path / REPORT} are up to date")
        summary = read_summary(folder.path / SUMMARY)
    else:
        from riskbeam.analysis.stage import write_analysis

        summary = write_analysis(folder, title, dataset, settings, certificate, painter, reporter)
    return results_in(folder, certificate, summary)
